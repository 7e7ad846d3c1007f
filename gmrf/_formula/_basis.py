"""Well-conditioned coordinates for the columns of a design matrix."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gmrf._types import Bools, Floats, Ints, Sparse

_MOST_BLOCKS = 100


class ConditionedBasis:
    """X @ transform = design, whose columns have a root mean square of 1, or are zero.

    Mostly nonzero columns are made orthogonal, so that a covariate far from zero costs no
    accuracy. Sparse ones, such as indicators, are only scaled. Where X falls into a few blocks,
    each is treated by itself.
    """

    def __init__(self, X: Sparse) -> None:
        X = sp.csc_array(X)
        m = X.shape[0]
        rms = np.sqrt(X.power(2).sum(axis=0) / max(m, 1))
        self._rms = rms = np.where(rms > 0, rms, 1)
        self.transform, self.inverse = np.diag(1 / rms), np.diag(rms)
        self.design = X.astype(float)
        self.design.data *= np.repeat(1 / rms, np.diff(X.indptr))
        self.design.eliminate_zeros()
        for rows, dense in _dense_groups(X):
            root = np.sqrt(m)
            columns = self.design[:, dense].toarray()
            u, s, vt = np.linalg.svd(columns if rows.all() else columns[rows], full_matrices=False)
            spanned = s > 1e-12 * s[0]
            s = np.where(spanned, s / root, 1)
            self.transform[np.ix_(dense, dense)] = vt.T / s / rms[dense, None]
            self.inverse[np.ix_(dense, dense)] = s[:, None] * vt * rms[dense]
            u *= spanned * root
            self.design = _replaced(self.design, rows, dense, u)
        self.gram = self.weighted_gram(None) / max(m, 1)

    def weighted_gram(self, weights: Floats | None) -> Floats:
        """design' diag(weights) design, as an array."""
        if _mostly_filled(self.design):
            columns = self.design.toarray().T
            return (columns if weights is None else columns * weights) @ columns.T
        weighted = self.design if weights is None else sp.diags_array(weights) @ self.design
        return (self.design.T @ weighted).toarray().reshape(self.transform.shape)

    @cached_property
    def null_space(self) -> Floats:
        """Orthonormal columns that span the coordinates which `design` maps to zero."""
        values, vectors = np.linalg.eigh(self.gram)
        return vectors[:, values < 1e-11]

    def involved(self, directions: Floats) -> Bools:
        """Which columns of X take part in any of these directions of the coordinates."""
        share = np.abs(self._rms[:, None] * (self.transform @ directions))
        return np.asarray((share > 1e-6 * share.max(axis=0, initial=0)).any(axis=1))

    @property
    def full_rank_gram(self) -> Floats:
        return self.gram + self.null_space @ self.null_space.T

    def leverages(self) -> Floats:
        """The diagonal of the projection on the columns' span."""
        rows = self.design.toarray() if _mostly_filled(self.design) else self.design.tocsr()
        inverse = np.linalg.inv(self.full_rank_gram) / max(rows.shape[0], 1)
        step = 1 + 2**22 // max(len(inverse), 1)
        blocks = (rows[start : start + step] for start in range(0, rows.shape[0], step))
        return np.concatenate([np.empty(0), *((b * (b @ inverse)).sum(axis=1) for b in blocks)])

    def least_squares(self, y: Floats) -> Floats:
        """The shortest coordinates that bring `design` closest to y."""
        return np.linalg.solve(self.full_rank_gram, self.design.T @ y / max(len(y), 1))


def _mostly_filled(X: Sparse) -> bool:
    """Then it takes no more room as an array, whose products are far quicker."""
    return bool(3 * X.nnz > 2 * X.shape[0] * X.shape[1])


def _replaced(X: Sparse, rows: Bools, columns: Ints, values: Floats) -> Sparse:
    """X, in which these columns have the values at these rows, and are otherwise zero."""
    index = np.intc if max(values.size, len(rows)) < 2**31 else np.intp
    at = np.tile(np.flatnonzero(rows).astype(index), len(columns))
    starts = len(values) * np.arange(len(columns) + 1, dtype=index)
    new = sp.csc_array((values.ravel("F"), at, starts), shape=(len(rows), len(columns)))
    new.eliminate_zeros()
    others = np.delete(np.arange(X.shape[1]), columns)
    if len(others) == 0:
        return new
    joined = sp.hstack([new, X[:, others]], format="csc")
    return joined[:, np.argsort(np.concatenate([columns, others]))]


def _dense_groups(X: Sparse) -> list[tuple[Bools, Ints]]:
    """For each block that has several: its rows, and the columns that fill most of them."""
    (m, p), filled = X.shape, np.diff(X.indptr)
    blocks = [(np.ones(m, dtype=bool), np.ones(p, dtype=bool))]
    if p > 1 and filled.max() < m:
        used = X.astype(bool)
        count, block = connected_components(used.T @ used, directed=False)
        if count <= _MOST_BLOCKS:
            blocks = [(used @ (block == k), block == k) for k in range(count)]
    groups = [(rows, np.flatnonzero(own & (filled > rows.sum() / 2))) for rows, own in blocks]
    return [(rows, dense) for rows, dense in groups if 1 < len(dense) <= rows.sum()]
