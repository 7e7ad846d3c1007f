"""A Gaussian Markov random field as a value."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator

from gmrf._checks import check_count, check_flag, check_number, listing
from gmrf._labels import as_labels, order_of
from gmrf._matrices import diagonal, selection, shape_of
from gmrf._memory import check_room
from gmrf._types import Floats, Sparse
from gmrf.graph import Graph
from gmrf.random._seeding import Seed, as_generator
from gmrf.sparse import _arguments as read
from gmrf.sparse._cholesky import check_backend, check_symmetric
from gmrf.sparse._conversions import invert_covariance, join_conditionals
from gmrf.sparse._latent import Latent
from gmrf.sparse._laws import Factored, Image, Kronecker, Law, Sum
from gmrf.sparse._rows import Rows, read_given

Labels = Iterable[Hashable] | None


class GMRF:
    """The Gaussian with density proportional to exp(-(x - mean)' precision (x - mean) / 2).

    It is immutable: conditioning and algebra give new fields. Results are arrays in the order of
    `nodes`. A Series, dict or DataFrame among the arguments joins to the nodes by label.

    Parameters
    ----------
    precision : sparse array, array_like or DataFrame of shape (n, n)
        Symmetric, and positive definite but for `null_space`. It is factored here.
    mean : float or array_like of shape (n,)
    null_space : array_like or sparse array of shape (n,) or (n, k), optional
        Columns that span all the directions which the precision maps to zero. The field is then
        intrinsic: flat along them, until conditioning determines them. Draws, variances and
        densities are those of the part orthogonal to them.
    nodes : iterable, optional
        Labels. The default is a DataFrame's index, or 0 to n - 1.
    backend : {"auto", "cholmod", "native"}
        For this field and all that come from it.
    """

    __slots__ = ("_labels", "_law", "_mean")
    __array_ufunc__ = None  # so that array + field is a field
    __pandas_priority__ = 5000

    def __init__(
        self,
        precision: Any,
        mean: Any = 0,
        *,
        null_space: Any = None,
        nodes: Labels = None,
        backend: str = "auto",
    ) -> None:
        Q, self._labels = read.read_square(precision, nodes, "precision")
        self._mean = read.read_vector(mean, _or_range(self._labels, Q.shape[0]), "mean")
        check_symmetric(Q)
        N = read.read_null_space(null_space, Q, self.nodes)
        self._law: Law = Factored(Latent.of(Q, N, check_backend(backend)))
        self._law.latent.factor_now(self._labels)

    @classmethod
    def _of(cls, law: Law, labels: pd.Index | None, mean: Floats | None = None) -> "GMRF":
        field = object.__new__(cls)
        field._law, field._labels = law, labels
        field._mean = np.zeros(law.size) if mean is None else mean
        return field

    @classmethod
    def canonical(
        cls,
        precision: Any,
        b: Any,
        *,
        null_space: Any = None,
        nodes: Labels = None,
        backend: str = "auto",
    ) -> "GMRF":
        """The field with density proportional to exp(b'x - x' precision x / 2)."""
        field = cls(precision, null_space=null_space, nodes=nodes, backend=backend)
        b = read.read_vector(b, field.nodes, "b")
        if np.linalg.norm(field._law.latent.null.T @ b) > 1e-8 * np.linalg.norm(b):
            raise ValueError(
                "b must be orthogonal to the null space, or the density grows without bound "
                "along it. For an ICAR field, b must sum to zero on each piece."
            )
        return field + field._law.times(b[:, None])[:, 0]

    @classmethod
    def from_covariance(
        cls,
        covariance: Any,
        mean: Any = 0,
        *,
        tolerance: float = 1e-10,
        nodes: Labels = None,
        backend: str = "auto",
    ) -> "GMRF":
        """The field with this covariance matrix, which is inverted densely.

        Partial correlations under `tolerance` are taken for rounding error, and set to zero.
        """
        if not 0 <= check_number(tolerance, "tolerance") < 1:
            raise ValueError(f"tolerance must be at least 0 and under 1, not {tolerance}.")
        S, labels = read.read_square(covariance, nodes, "covariance")
        Q = invert_covariance(S, tolerance, _or_range(labels, S.shape[0]))
        return cls(Q, mean, nodes=labels, backend=backend)

    @classmethod
    def from_conditionals(
        cls,
        M: Any,
        C: Any,
        mean: Any = 0,
        *,
        null_space: Any = None,
        nodes: Labels = None,
        backend: str = "auto",
    ) -> "GMRF":
        """The field in which x[i], given the rest, is N(mean[i] + C[i] @ (x - mean), M[i]).

        M is a number, a vector or a diagonal matrix. C[i, j] / M[i] must be symmetric.
        """
        C, labels = read.read_square(C, nodes, "C")
        if sp.issparse(M) or len(shape_of(M, "M")) == 2:
            M, own = read.read_square(M, None, "M")
            if M.count_nonzero() > np.count_nonzero(M.diagonal()):
                raise ValueError("M must be diagonal: it holds the conditional variances.")
            M = M.diagonal() if own is None else pd.Series(M.diagonal(), own)
        index = _or_range(labels, C.shape[0])
        Q = join_conditionals(read.read_vector(M, index, "M", positive=True), C, index)
        return cls(Q, mean, null_space=null_space, nodes=labels, backend=backend)

    # What it is

    @property
    def nodes(self) -> pd.Index:
        """The labels. Conditioning keeps those of the nodes that remain."""
        return _or_range(self._labels, len(self)).copy()

    @property
    def mean(self) -> Floats:
        return self._mean.copy()

    @property
    def precision(self) -> Any:
        """A sparse array or, where it would be dense, as for a sum, a SciPy LinearOperator.

        With constraints, it holds for departures from the mean that obey them.
        """
        latent, n = self._law.latent, len(self)
        if latent.total == n:
            return latent.Q.copy()

        def times(d: Floats) -> Floats:
            return self._law.density.times(np.asarray(d, float).reshape(n, -1))

        return LinearOperator((n, n), times, times, times, float, times)

    @property
    def null_space(self) -> Sparse:
        """Orthonormal columns, in a sparse array, that span the directions that are still flat."""
        return sp.csr_array(self._law.latent.support.visible_flat.left, copy=True)

    @property
    def rank(self) -> int:
        """The number of directions that are neither constrained nor flat."""
        return self._law.rank()

    def __len__(self) -> int:
        return len(self._mean)

    def __repr__(self) -> str:
        return f"<GMRF on {len(self):,} nodes>"

    def sample(self, size: int | None = None, *, rng: Seed = None) -> Floats:
        """Exact, independent draws, with shape (size, n), or (n,) without `size`."""
        count, law = 1 if size is None else check_count(size, "size", 0), self._law
        check_room(10 * count * len(self), f"{count:,} draws", "Take fewer at a time.")
        generator, out = as_generator(rng), np.empty((count, len(self)))
        step = max(16, 2**22 // law.noise_size)
        for part in (out[start : start + step] for start in range(0, count, step)):
            noise = generator.standard_normal((len(part), law.noise_size))
            np.add(law.color(noise.T).T, self._mean, out=part)
        return out[0] if size is None else out

    def logdet(self) -> float:
        """log det(precision), over the `rank` directions that are neither constrained nor flat."""
        return self._law.logdet()

    def logpdf(self, values: Any) -> Any:
        """The log density at a point of shape (n,), or at each row of an array (k, n).

        It is with respect to volume on the constraints' subspace, and -inf off it. It does not
        change along the null space.
        """
        points = read.read_points(values, self.nodes, "values")
        constant = self.logdet() - self.rank * math.log(2 * math.pi)
        if points.size == 0:
            return np.empty(0)
        out = (constant - self._law.energy(np.atleast_2d(points - self._mean).T, self._mean)) / 2
        return out if points.ndim == 2 else float(out[0])

    def variance(self) -> Floats:
        """The marginal variances, by selected inversion."""
        return self._law.variance.copy()

    def neighbor_covariance(self, pairs: Any = None) -> Sparse:
        """A sparse array of the variances and of the covariances between neighbors.

        Neighbors are the nonzeros of the precision, or else of `pairs`: a Graph or a matrix.
        """
        if pairs is None:
            if self._law.latent.total > len(self):
                raise ValueError(
                    "This field's precision is dense, so every node is a neighbor. Pass the "
                    "pairs that you want, as a Graph or a sparse matrix."
                )
            pairs = self._law.latent.Q
        graph = isinstance(pairs, Graph)
        links, labels = read.read_square(
            pairs.adjacency if graph else pairs, pairs.nodes if graph else None, "pairs"
        )
        if links.shape[0] != len(self):
            raise ValueError(f"pairs has {links.shape[0]} nodes, and the field {len(self)}.")
        if labels is not None:
            order = read.meet(labels, self._labels, len(self), "pairs")
            links = links[order][:, order]
        lower = sp.tril(abs(links) + abs(links).T + diagonal(np.ones(len(self))), format="coo")
        lower.data = self._law.entries(lower.row, lower.col)
        return sp.csr_array(lower + sp.tril(lower, -1).T)

    def covariance(self, nodes: Any = None) -> Floats:
        """The dense covariance matrix of these nodes, or of all. It costs one solve a node."""
        n = len(self)
        at = np.arange(n) if nodes is None else read.find(nodes, self.nodes)
        check_room(20 * len(at) ** 2, "These covariances", "Try neighbor_covariance().")
        out, step = np.empty((len(at), len(at))), max(8, 2**22 // self._law.noise_size)
        for start in range(0, len(at), step):
            units = selection(at[start : start + step], n).T.toarray()
            out[:, start : start + step] = self._law.times(units)[at]
        return (out + out.T) / 2

    def selector(self, nodes: Any) -> Sparse:
        """The matrix A for which A @ x is x at these nodes, which may repeat, or at a mask."""
        return selection(read.find(nodes, self.nodes, repeats=True), len(self))

    # One node given all the others

    def conditional_mean(self, values: Any) -> Floats:
        """For each node, its mean when the others have these values, of shape (n,) or (k, n)."""
        departures = read.read_points(values, self.nodes, "values") - self._mean
        return self._mean + (self.conditionals()[1] @ departures.T).T

    def conditional_variance(self) -> Floats:
        """For each node, its variance given all the others."""
        return self.conditionals()[0]

    def partial_correlation(self) -> Sparse:
        """Of each pair given all other nodes, as a sparse array with a zero diagonal."""
        M, C = self.conditionals()
        return diagonal(M**-0.5) @ C @ diagonal(M**0.5)

    def conditionals(self) -> tuple[Floats, Sparse]:
        """The vector M and the sparse C of `from_conditionals`."""
        latent = self._law.latent
        if not latent.is_markov:
            raise ValueError(
                "This field has no sparse conditionals: a constraint, a sum, a marginal or a "
                "long row of observations links all its nodes. Use given() for one node."
            )
        own = latent.Q.diagonal()
        if (own == 0).any():
            raise ValueError(f"Given the others, {listing(self.nodes[own == 0])} is still flat.")
        return 1 / own, diagonal(1 / own) @ (diagonal(own) - latent.Q)

    # Conditioning

    def given(self, nodes: Any, values: Any = None) -> "GMRF":
        """The other nodes, given these. A Series or a dict can stand for both arguments."""
        labels = self.nodes
        known, values = read_given(nodes, values, labels)
        if len(known) == len(self):
            raise ValueError("Every node is given, so no field is left. Use logpdf().")
        latent, shift = self._law.latent.given(known, values - self._mean[known], self._mean)
        return self._of(
            Factored(latent), labels.delete(known), np.delete(self._mean, known) + shift
        )

    def observe(self, A: Any, y: Any, precision: Any) -> "GMRF":
        """Given y ~ N(A x, 1 / precision), for a precision that is a number, vector or matrix.

        A Series or dict joins to the index of a DataFrame A, or to the nodes that A selects. A
        table's column goes by position, and is refused if its row numbers could be those nodes.
        """
        A, labels = read.read_map(A, self.nodes, "A")
        rows = Rows(A, labels, self.nodes)
        gap = rows.values(y, "y") - A @ self._mean
        latent, shift = self._law.latent.observe(A, gap, rows.noise(precision))
        return self._of(Factored(latent), self._labels, self._mean + shift)

    def constrain(self, A: Any, e: Any = 0) -> "GMRF":
        """Given A x = e. Each row costs one solve and a dense vector, but no new factorization."""
        A, labels = read.read_map(A, self.nodes, "A")
        gap = Rows(A, labels, self.nodes).values(e, "e") - A @ self._mean
        latent, shift = self._law.latent.constrain(A, gap, self._mean)
        return self._of(Factored(latent), self._labels, self._mean + shift)

    def given_sum(self, other: "GMRF", total: Any) -> "GMRF":
        """This field, given that it and the independent `other` add up to `total`."""
        both = self + _check_field(other)
        d = read.read_vector(total, both.nodes, "total") - both._mean
        pair = both._law.latent.showing(2 * len(self))
        latent, shift = pair.given(np.arange(len(self)), d, both._mean)
        return self._of(Factored(latent), both._labels, self._mean + shift)

    # Algebra

    def marginal(self, nodes: Any) -> "GMRF":
        """The field at these nodes, with the others integrated out."""
        at = read.find(nodes, self.nodes)
        if len(at) == 0:
            raise ValueError("A field needs at least one node.")
        return self._of(Image(self._law, selection(at, len(self))), self.nodes[at], self._mean[at])

    def transform(
        self, matrix: Any, shift: Any = 0, *, inverse: bool = False, nodes: Labels = None
    ) -> "GMRF":
        """The field matrix @ x + shift or, with `inverse`, solve(matrix, x) + shift.

        The precision stays sparse for a scaling or a permutation, and for any sparse matrix with
        `inverse`. The new labels are `nodes`, or a DataFrame's index; else they are 0 to m - 1,
        or the old ones with `inverse`.
        """
        inverse = check_flag(inverse, "inverse")
        M, labels = read.read_map(matrix, self.nodes, "matrix", None if inverse else nodes)
        if M.shape[0] == 0:
            raise ValueError("matrix has no rows.")
        law: Law
        if inverse:
            if labels is not None:
                M = M[order_of(labels, self.nodes, "The index of matrix")]
            latent, mean = self._law.latent.preimage(M, self._mean)
            law = Factored(latent)
            labels = self._labels if nodes is None else read.read_labels(nodes, law.size)
        else:
            law, mean = Image(self._law, M), M @ self._mean
        return self._of(law, labels, mean) + shift

    def joint(self, A: Any, precision: Any, shift: Any = 0, *, nodes: Labels = None) -> "GMRF":
        """The field of x followed by y, where y given x is N(A x + shift, 1 / precision).

        `nodes`, or a DataFrame's index, labels y. Else y is numbered on from x if x has no
        labels, and is ("y", 0), ("y", 1) and so on if it has.
        """
        A, own = read.read_map(A, self.nodes, "A", nodes)
        n, m, rows = len(self), A.shape[0], Rows(A, own, self.nodes)
        mean = A @ self._mean + rows.values(shift, "shift")
        W, labels = rows.noise(precision), None
        if own is not None or self._labels is not None:
            new = [("y", k) for k in range(m)] if own is None else own
            labels = read.read_labels([*self.nodes, *new], n + m)
        law = Factored(self._law.latent.joint(A, W))
        return self._of(law, labels, np.concatenate([self._mean, mean]))

    def kron(self, other: "GMRF") -> "GMRF":
        """The separable field whose covariance is the Kronecker product of the two.

        The pair (i, j) is at position i * len(other) + j. If either has labels, it has both.
        """
        for field in (self, _check_field(other)):
            if np.abs(field._mean).max() > 1e-8 * field._law.latent.smallest_sd:
                raise ValueError("kron needs means of zero. Take x - x.mean, and add a mean after.")
        labels = None
        if self._labels is not None or other._labels is not None:
            labels = pd.MultiIndex.from_product([as_labels(x.nodes) for x in (self, other)])
        return self._of(Kronecker(self._law, other._law), labels)

    def scaled(self) -> "GMRF":
        """Rescaled about its mean, so that in each connected component the geometric mean of the
        variances is 1 (Sørbye and Rue, 2014)."""
        variance, latent = self._law.variance, self._law.latent
        if (constant := variance <= 1e-14 * latent.smallest_sd**2).any():
            raise ValueError(f"{listing(self.nodes[constant])} has no variance to scale.")
        piece = connected_components(latent.Q.astype(bool), directed=False)[1][: len(self)]
        typical = np.bincount(piece, np.log(variance))[piece] / np.bincount(piece)[piece]
        return self._of(Image(self._law, diagonal(np.exp(-typical / 2))), self._labels, self._mean)

    def __add__(self, other: Any) -> "GMRF":
        """The sum with an independent field, or a shift."""
        if not isinstance(other, GMRF):
            shift = read.read_vector(other, self.nodes, "The shift")
            return self._of(self._law, self._labels, self._mean + shift)
        if len(other) != len(self):
            raise ValueError(f"Cannot add fields of {len(self)} and {len(other)} nodes.")
        order = read.meet(other._labels, self._labels, len(self), "The second field")
        if (np.diff(order) != 1).any():  # joined by label, so the first one's nodes hold
            other = other.transform(selection(order, len(self)))
        labels = other._labels if self._labels is None else self._labels
        return self._of(Sum(self._law, other._law), labels, self._mean + other._mean)

    def __mul__(self, factor: Any) -> "GMRF":
        """Each node times a number."""
        w = read.read_vector(factor, self.nodes, "The factor")
        return self._of(Image(self._law, diagonal(w)), self._labels, w * self._mean)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: Any) -> "GMRF":
        w = read.read_vector(divisor, self.nodes, "The divisor")
        if (w == 0).any():
            raise ZeroDivisionError(f"The divisor is zero at {listing(self.nodes[w == 0])}.")
        return self * (1 / w)

    def __neg__(self) -> "GMRF":
        return self * -1

    def __sub__(self, other: Any) -> "GMRF":
        if not isinstance(other, GMRF):
            other = read.read_vector(other, self.nodes, "The shift")
        return self + -other

    def __rsub__(self, other: Any) -> "GMRF":
        return -self + other


def _or_range(labels: pd.Index | None, n: int) -> pd.Index:
    return pd.RangeIndex(n) if labels is None else labels


def _check_field(other: Any) -> GMRF:
    if not isinstance(other, GMRF):
        raise TypeError(f"other must be a GMRF, not {type(other).__name__}.")
    return other
