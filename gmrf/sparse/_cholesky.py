"""One interface to the Cholesky factorization, over two back ends."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._checks import check_choice, show
from gmrf._matrices import as_array, as_square, asymmetric_entry
from gmrf._types import Floats, Ints, Sparse
from gmrf.sparse import _cholmod
from gmrf.sparse._native import NativeAnalysis

# CHOLMOD is faster from about this many stored entries, or multiplications in a factorization.
_MANY_ENTRIES = 100_000
_MANY_MULTIPLICATIONS = 3e8


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """A matrix has a pivot that is negative, or zero to within rounding."""

    _position = 0

    @classmethod
    def _at(cls, position: int, label: Any = None) -> "NotPositiveDefiniteError":
        error = cls(
            "Q is not positive definite: it is indefinite or numerically singular at node "
            f"{show(position if label is None else label)}. An intrinsic precision (ICAR, random "
            "walk) is singular by design: give all of its null space to GMRF(Q, null_space=...)."
        )
        error._position = position
        return error


class Cholesky:
    """The factorization of a sparse symmetric positive definite Q. Made by `cholesky`.

    Arguments and results are in the node order of Q.
    """

    def __init__(self, lower: Sparse, backend: str) -> None:
        self._analysis = _analyze(lower, backend)
        self._factor(lower)

    @property
    def backend(self) -> str:
        """`"native"` or `"cholmod"`."""
        return self._analysis.name

    def __repr__(self) -> str:
        return f"<Cholesky factor of {self._lower.shape[0]:,} nodes, {self.backend} back end>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Cholesky, (self._lower, self.backend)  # a worker process factors it again

    def logdet(self) -> float:
        """The log of the determinant of Q."""
        return float(np.log(self._numeric.pivots).sum())

    def solve(self, b: Any) -> Floats:
        """Q^-1 b, for b of shape (n,) or (n, k)."""
        values = as_array(b.toarray() if sp.issparse(b) else b, "b")
        n = self._lower.shape[0]
        if values.dtype.kind not in "biuf":
            raise TypeError(f"b must hold real numbers, not {values.dtype}.")
        if values.ndim not in (1, 2) or len(values) != n:
            raise ValueError(f"b must have shape ({n},) or ({n}, k), not {values.shape}.")
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise ValueError(f"b must be finite, but row {row} is not.")
        if values.size == 0:
            return np.empty(values.shape)
        return self._numeric.solve(values.reshape(n, -1).astype(float)).reshape(values.shape)

    def inverse_diagonal(self) -> Floats:
        """The diagonal of Q^-1, by the Takahashi recursions; no dense inverse is formed."""
        nodes = np.arange(self._lower.shape[0])
        return self._inverse_entries(nodes, nodes)

    def refactor(self, Q: Any) -> "Cholesky":
        """Factor new values in place, reusing the analysis, and return this object.

        The nonzeros of Q must lie among the stored entries of the first matrix. After an error
        the object still holds the previous factor.
        """
        new, old = _lower_triangle(Q), self._lower
        if new.shape != old.shape:
            raise ValueError(f"Q has shape {new.shape}, but the analysis is for {old.shape}.")
        if not (
            np.array_equal(new.indptr, old.indptr) and np.array_equal(new.indices, old.indices)
        ):
            new = _spread(new, old)
        self._factor(new)
        return self

    def _color(self, noise: Floats) -> Floats:
        """Columns with covariance Q^-1, from standard normal ones."""
        return self._numeric.color(noise)

    def _inverse_entries(self, rows: Ints, columns: Ints) -> Floats:
        """Entries of Q^-1, with NaN for those off the factor's pattern."""
        return self._numeric.inverse_entries(rows, columns)

    def _factor(self, lower: Sparse) -> None:
        numeric = self._analysis.factor(lower)
        # Rounding alone leaves a singular matrix a pivot of about n eps times the diagonal.
        noise = 4 * lower.shape[0] * np.finfo(float).eps * lower.diagonal()[numeric.order]
        failed = np.flatnonzero(~(numeric.pivots > noise))
        if len(failed):
            raise NotPositiveDefiniteError._at(numeric.order[failed[0]])
        self._lower, self._numeric = lower, numeric


def cholesky(Q: Any, *, backend: str = "auto") -> Cholesky:
    """Factor a sparse symmetric positive definite matrix.

    Parameters
    ----------
    Q : sparse array or array_like of shape (n, n)
        Both triangles. Nothing is added to its diagonal.
    backend : {"auto", "cholmod", "native"}
        "auto" takes CHOLMOD for large matrices, if it is installed.

    Raises
    ------
    NotPositiveDefiniteError
        Names the node at which the factorization broke down.
    """
    check_backend(backend)
    return Cholesky(_lower_triangle(Q), backend)


def _analyze(lower: Sparse, backend: str) -> NativeAnalysis | _cholmod.CholmodAnalysis:
    auto = backend == "auto"
    if backend == "cholmod" or (auto and lower.nnz >= _MANY_ENTRIES and _has_cholmod()):
        return _cholmod.CholmodAnalysis(lower)
    native = NativeAnalysis(lower)
    if auto and native.pattern.multiplications >= _MANY_MULTIPLICATIONS and _has_cholmod():
        return _cholmod.CholmodAnalysis(lower)
    return native


def _has_cholmod() -> bool:
    try:
        _cholmod.library()
    except ImportError:
        return False
    return True


def check_backend(backend: Any) -> str:
    return check_choice(backend, "backend", ("auto", "cholmod", "native"))


def check_symmetric(Q: Sparse, name: str = "Q") -> None:
    if pair := asymmetric_entry(Q, np.sqrt(np.abs(Q.diagonal()))):
        i, j = pair
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {Q[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {Q[j, i]:.12g}. Pass both triangles."
        )


def factor_symmetric(Q: Sparse, backend: str) -> Cholesky:
    """`cholesky`, for a CSR array that is known to be symmetric."""
    return Cholesky(_triangle(Q), backend)


def _lower_triangle(Q: Any) -> Sparse:
    matrix = as_square(Q, "Q")
    check_symmetric(matrix)
    return _triangle(matrix)


def _triangle(Q: Sparse) -> Sparse:
    """The lower triangle by columns, which is the upper one by rows."""
    Q.sum_duplicates()
    if not np.isfinite(Q.data).all():
        raise OverflowError("The precision overflows. Rescale the field or its observations.")
    if (zero := Q.diagonal() <= 0).any():
        raise NotPositiveDefiniteError._at(int(np.argmax(zero)))
    kept = Q.indices >= np.repeat(np.arange(Q.shape[0], dtype=Q.indices.dtype), np.diff(Q.indptr))
    starts = np.zeros_like(Q.indptr)
    np.cumsum(np.add.reduceat(kept, Q.indptr[:-1], dtype=starts.dtype), out=starts[1:])
    return sp.csc_array((Q.data[kept], Q.indices[kept], starts), shape=Q.shape)


def _spread(new: Sparse, old: Sparse) -> Sparse:
    """The values of `new` on the pattern of `old`."""
    n = old.shape[0]

    def keys(matrix: Sparse) -> Ints:
        return np.asarray(np.repeat(np.arange(n), np.diff(matrix.indptr)) * n + matrix.indices)

    new.eliminate_zeros()
    wanted, known = keys(new), keys(old)
    at = np.searchsorted(known, wanted)  # in range, since both end with entry (n - 1, n - 1)
    outside = wanted[known[at] != wanted]
    if len(outside):
        raise ValueError(
            f"Q[{outside[0] % n}, {outside[0] // n}] is outside the pattern that was analyzed. "
            "Call cholesky(Q) for a new pattern."
        )
    out = old.copy()
    out.data[:] = 0
    out.data[at] = new.data
    return out
