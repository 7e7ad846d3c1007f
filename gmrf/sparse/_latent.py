"""The form that every operation on a field keeps: the first coordinates of a sparse Gaussian."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gmrf._matrices import diagonal, empty, identity, selection
from gmrf._memory import check_room
from gmrf._types import Bools, Floats, Ints, Sparse
from gmrf.sparse._blocks import check_dense, orthonormal, product, svd, unit_rows
from gmrf.sparse._cholesky import NotPositiveDefiniteError
from gmrf.sparse._pinned import Pinned
from gmrf.sparse._solver import Solver
from gmrf.sparse._support import Support

_LONGEST_ROW = 300  # that may become a dense block of the precision


@dataclass(frozen=True, eq=False)
class Latent:
    """u has density proportional to exp(-u'Qu / 2) where C u = 0. The field is u[:size].

    The other coordinates are hidden. They keep Q sparse where the field's own precision is dense,
    as for a sum. The columns of `N` span the null space of Q. For `gauge`, see Support.

    Conditioning returns the new Latent with the change in the field's mean.
    """

    Q: Sparse
    size: int
    C: Sparse
    N: Sparse
    backend: str
    gauge: Sparse | None = None

    @classmethod
    def of(cls, Q: Sparse, N: Sparse | None, backend: str) -> "Latent":
        n = Q.shape[0]
        return cls(sp.csr_array(Q), n, empty(0, n), empty(n, 0) if N is None else N, backend)

    @property
    def total(self) -> int:
        return int(self.Q.shape[0])

    @property
    def is_markov(self) -> bool:
        """Whether Q alone gives the field's conditionals."""
        return self.size == self.total and self.C.shape[0] == 0

    @cached_property
    def null(self) -> Sparse:
        return sp.csr_array(orthonormal(self.N))

    @cached_property
    def support(self) -> Support:
        return Support(self.C, self.null, self.size, self.gauge)

    @cached_property
    def pinned(self) -> Pinned:
        return Pinned(self.Q, self.null, self.backend)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.pinned, self.support)

    @cached_property
    def smallest_sd(self) -> float:
        """Of a coordinate given the others."""
        return float((self.Q.diagonal().max() or np.inf) ** -0.5)

    def factor_now(self, labels: pd.Index | None) -> None:
        """So that a bad precision is refused at once, with its node's label."""
        try:
            vars(self).update(pinned=Pinned(self.Q, self.null, self.backend, users=True))
        except NotPositiveDefiniteError as error:
            label = None if labels is None else labels[error._position]
            raise NotPositiveDefiniteError._at(error._position, label) from None

    def showing(self, size: int) -> "Latent":
        """With the first hidden coordinates as part of the field."""
        return replace(self, size=size)

    def widen(self, matrix: Sparse) -> Sparse:
        """A map from the field, as a map from u."""
        return sp.hstack([matrix, empty(matrix.shape[0], self.total - self.size)], format="csr")

    def reordered(self, order: Ints, size: int) -> "Latent":
        """With the coordinates u[order]."""
        gauge = None if self.gauge is None else self.gauge[:, order]
        Q, N = self.Q[order][:, order], sp.csr_array(self.N)[order]
        return Latent(Q, size, self.C[:, order], N, self.backend, gauge)

    def without(self, known: Ints) -> tuple["Latent", Sparse, Sparse]:
        """The rest given u[known] = d, and the maps from d to its linear term and to its C u."""
        rest = np.delete(np.arange(self.total), known)
        rows, C = self.Q[rest], self.support.constraints
        N = product(self.null[rest], svd(self.null[known]).null)
        latent = Latent(rows[:, rest], self.size - len(known), C[:, rest], N, self.backend)
        return latent, -rows[:, known], -C[:, known]

    def given(self, known: Ints, d: Floats, mean: Floats) -> tuple["Latent", Floats]:
        latent, linear, target = self.without(known)
        return latent, latent._shift(linear @ d, target @ d, slack(mean, d, self.smallest_sd))

    def constrain(self, A: Sparse, e: Floats, mean: Floats) -> tuple["Latent", Floats]:
        rows, lengths = unit_rows(self.widen(A))
        old = self.support.constraints
        latent = replace(self, C=sp.vstack([old, rows], format="csr"), gauge=None)
        vars(latent).update(null=self.null, pinned=self.pinned)  # the factor is shared
        target = np.concatenate([np.zeros(old.shape[0]), e / lengths])
        allowed = slack(mean, target, self.smallest_sd)
        return latent, latent._shift(np.zeros(self.total), target, allowed)

    def observe(self, A: Sparse, y: Floats, W: Sparse) -> tuple["Latent", Floats]:
        A = self.widen(A)
        long = self._long_rows(A)
        N = product(self.null, svd(product(unit_rows(A[~long])[0], self.null)).null)
        latent, residual, lengths = self._penalize(A, W, long, N, self.size, None)
        target = np.concatenate([np.zeros(self.support.constraints.shape[0]), y[long] / lengths])
        return latent, latent._shift(residual.T @ (W @ np.where(long, 0, y)), target, np.inf)

    def joint(self, A: Sparse, W: Sparse) -> "Latent":
        """The field x, then y = A x + noise of precision W."""
        A, m = self.widen(A), A.shape[0]
        long, flat = self._long_rows(A), empty(m, m)
        both = self.beside(Latent(flat, m, empty(0, m), empty(m, 0), self.backend))
        at = np.delete(np.arange(both.total), self.size + np.arange(m))
        x, y = selection(at, both.total), selection(self.size + np.arange(m), both.total)
        N = sp.hstack([(x.T + y.T @ diagonal(~long) @ A) @ self.null, y[long].T], format="csr")
        return both._penalize(y - A @ x, W, long, N, both.size, self.support.gauge @ x)[0]

    def beside(self, other: "Latent") -> "Latent":
        """The two fields, independent, one after the other."""
        a, b = self.support, other.support
        Q, C, N, gauge = (
            sp.block_diag(pair, format="csr")
            for pair in [
                (self.Q, other.Q),
                (a.constraints, b.constraints),
                (self.null, other.null),
                (a.gauge, b.gauge),
            ]
        )
        hidden = np.concatenate([np.arange(x.total) >= x.size for x in (self, other)])
        backend = other.backend if self.backend == "auto" else self.backend
        both = Latent(Q, 0, C, N, backend, gauge)
        return both.reordered(np.argsort(hidden, kind="stable"), self.size + other.size)

    def kron(self, other: "Latent") -> "Latent":
        check_entries(float(self.Q.nnz) * other.Q.nnz)
        first, second = identity(self.total), identity(other.total)

        def both_ways(a: Sparse, b: Sparse) -> Sparse:
            return sp.vstack([sp.kron(a, second, "csr"), sp.kron(first, b, "csr")], format="csr")

        a, b = self.support, other.support
        plain = self.gauge is None and other.gauge is None
        hidden = np.logical_or.outer(*(np.arange(x.total) >= x.size for x in (self, other)))
        latent = Latent(
            sp.kron(self.Q, other.Q, "csr"),
            self.size * other.size,
            both_ways(a.constraints, b.constraints),
            both_ways(self.null.T, other.null.T).T,
            other.backend if self.backend == "auto" else self.backend,
            None if plain else both_ways(a.gauge, b.gauge),
        )
        if not hidden.any():
            return latent
        return latent.reordered(np.argsort(hidden.ravel(), kind="stable"), latent.size)

    def image(self, M: Sparse) -> "Latent":
        """The field y = M x.

        Where a row has a column to itself, y takes the place of that coordinate: its largest
        such entry, or the last of equal ones. Any other y is new, flat, and tied by a constraint.
        The coordinates that remain are hidden, in their old order.
        """
        M, m = self.widen(M), M.shape[0]
        M.eliminate_zeros()
        entries = M.tocoo()
        size = np.abs(entries.data)
        fit = np.bincount(entries.col, minlength=self.total)[entries.col] == 1
        fit &= ~self._long_rows(M)[entries.row] & (size > 1e-4 * unit_rows(M)[1][entries.row])
        best = np.flatnonzero(fit)[np.lexsort((entries.col[fit], size[fit]))][::-1]
        rows, first = np.unique(entries.row[best], return_index=True)
        pivots, weights = entries.col[best[first]], entries.data[best[first]]
        kept = selection(np.delete(np.arange(self.total), pivots), self.total)
        total = m + kept.shape[0]
        y, T = selection(np.arange(m), total), kept.T @ selection(np.arange(m, total), total)
        T = T + selection(pivots, self.total).T @ diagonal(1 / weights) @ (y - M @ T)[rows]
        tied = np.delete(np.arange(m), rows)
        replaced = diagonal(np.bincount(rows, minlength=m)) @ M
        N = sp.hstack([sp.vstack([replaced, kept]) @ self.null, y[tied].T], format="csr")
        return self._substitute(sp.csr_array(T), N, m, y[tied] - M[tied] @ T)

    def preimage(self, K: Sparse, mean: Floats) -> tuple["Latent", Floats]:
        """The field y for which K y = x, and its mean."""
        check_dense(*self.null.shape)
        try:
            solve = splu(sp.csc_array(K)).solve
        except (RuntimeError, ValueError):
            raise ValueError("With inverse=True, matrix must be square and invertible.") from None
        N = self.null.toarray()
        if N.size:
            N[: self.size] = solve(N[: self.size])
        T = sp.block_diag([K, identity(self.total - self.size)], format="csr")
        return self._substitute(T, sp.csr_array(N), self.size, empty(0, self.total)), solve(mean)

    def _substitute(self, T: Sparse, N: Sparse, size: int, ties: Sparse) -> "Latent":
        """In the coordinates v of u = T v, with null space N and the further constraints `ties`."""
        C = unit_rows(sp.vstack([self.support.constraints @ T, ties]))[0]
        return Latent(congruent(self.Q, T), size, C, N, self.backend, self.support.gauge @ T)

    def _long_rows(self, A: Sparse) -> Bools:
        """The rows that cost less as a constraint than as a dense block of the precision."""
        lengths = np.diff(A.indptr).astype(float)
        long = lengths > _LONGEST_ROW
        return long & (np.square(lengths[long]).sum() > 2.0 * long.sum() * self.total)

    def _penalize(
        self, A: Sparse, W: Sparse, long: Bools, N: Sparse, size: int, gauge: Sparse | None
    ) -> tuple["Latent", Sparse, Floats]:
        """Multiply the density by exp(-r'Wr / 2), for r = A u. The r of a long row is a new hidden
        coordinate, tied by a constraint. Returns the map to r too, and the ties' lengths."""
        old = selection(np.arange(self.total), self.total + int(long.sum()))
        new = selection(np.arange(self.total, old.shape[1]), old.shape[1])
        residual = diagonal(~long) @ A @ old + selection(np.flatnonzero(long), len(long)).T @ new
        ties, lengths = unit_rows(A[long] @ old - new)
        latent = Latent(
            sp.block_diag([self.Q, empty(len(lengths), len(lengths))], format="csr")
            + congruent(W, residual),
            size,
            sp.vstack([self.support.constraints @ old, ties], format="csr"),
            old.T @ N,
            self.backend,
            None if gauge is None else gauge @ old,
        )
        return latent, residual, lengths

    def _shift(self, b: Floats, e: Floats, allowed: Floats | float) -> Floats:
        if self.support.contradiction(e) > allowed:
            raise ValueError(
                "These values contradict the field's constraints, or each other: no point "
                "satisfies them all. Drop the redundant ones, or use observe() to allow for noise."
            )
        return self.solver.mode(b[:, None], e[:, None])[: self.size, 0]


def slack(mean: Floats, departure: Floats, sd: float) -> Floats:
    """By how much rounding may break a constraint, for each column of `departure`."""
    return 1e-8 * (np.linalg.norm(departure, axis=0) + sd) + 1e-12 * np.linalg.norm(mean)


def congruent(Q: Sparse, T: Sparse) -> Sparse:
    """T'QT, exactly symmetric."""
    T = sp.csr_array(T)
    lengths = np.diff(T.indptr).astype(float)
    check_entries(min(lengths @ (Q.astype(bool) @ lengths), float(T.shape[1]) ** 2))
    out = T.T @ (Q @ T)
    return sp.csr_array((out + out.T) / 2)


def check_entries(count: float) -> None:
    check_room(
        100 * count,
        f"A precision of about {count:,.0f} entries",
        "Use sparser matrices or fewer nodes.",
    )
