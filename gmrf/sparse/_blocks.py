"""Dense algebra on a sparse matrix, one connected block of rows and columns at a time.

A null space or a set of constraints is a few dense vectors, or one short vector for each of
thousands of islands. Taken by blocks, both cost time linear in their entries.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from gmrf._matrices import diagonal
from gmrf._memory import memory_limit
from gmrf._types import Bools, Floats, Ints, Sparse

NEGLIGIBLE = 1e-11  # a singular value, of a matrix whose rows or columns had length 1
_MOST_COLUMNS = 3000  # of one block


@dataclass(frozen=True)
class SVD:
    """matrix = left @ diag(values) @ right.T, and the columns of `null` complete `right`."""

    left: Sparse
    values: Floats
    right: Sparse
    null: Sparse

    @property
    def log_volume(self) -> float:
        """The log pseudo-determinant of matrix.T @ matrix."""
        return float(2 * np.log(self.values).sum())

    def pseudo_inverse(self) -> Sparse:
        return product(self.right @ diagonal(1 / self.values), self.left.T)


def svd(matrix: Sparse, tolerance: float = NEGLIGIBLE) -> SVD:
    """For a matrix whose blocks have few columns."""
    m, k = matrix.shape
    lefts, rights, nulls = [sp.csc_array((m, 0))], [sp.csc_array((k, 0))], [sp.csc_array((k, 0))]
    values = [np.empty(0)]
    for rows, columns, stack in _stacks(matrix):
        padding = max(columns.shape[1] - rows.shape[1], 0)
        u, s, vt = np.linalg.svd(np.pad(stack, [(0, 0), (0, padding), (0, 0)]), full_matrices=False)
        kept = s > tolerance
        lefts.append(_columns(u[:, : rows.shape[1]].swapaxes(1, 2), rows, kept, m))
        rights.append(_columns(vt, columns, kept, k))
        nulls.append(_columns(vt, columns, ~kept, k))
        values.append(s[kept])
    left, right, null = (sp.hstack(parts, format="csc") for parts in (lefts, rights, nulls))
    return SVD(left, np.concatenate(values), right, null)


def orthonormal(matrix: Sparse) -> Sparse:
    """Orthonormal columns with the same span."""
    return svd(unit_rows(matrix.T)[0].T).left


def pivot_rows(matrix: Sparse) -> Ints:
    """One row for each of the independent columns, such that they make an invertible matrix."""
    chosen = [np.empty(0, int)]
    for rows, columns, stack in _stacks(matrix):
        if (k := columns.shape[1]) == 1:
            best = np.abs(stack).argmax(axis=1)
        else:
            best = np.array([qr(block.T, mode="r", pivoting=True)[1][:k] for block in stack])
        chosen.append(np.take_along_axis(rows, best, axis=1).ravel())
    return np.concatenate(chosen)


def unit_rows(matrix: Sparse) -> tuple[Sparse, Floats]:
    """The rows scaled to length 1, and their lengths. A zero row counts as having length 1."""
    matrix = sp.csr_array(matrix)
    lengths = np.sqrt(matrix.power(2).sum(axis=1))
    lengths[lengths == 0] = 1
    return diagonal(1 / lengths) @ matrix, lengths


def product(a: Sparse, b: Sparse) -> Sparse:
    """a @ b, by dense algebra where both are mostly full."""
    if min(a.nnz, b.nnz) and all(4 * x.nnz > x.shape[0] * x.shape[1] for x in (a, b)):
        return sp.csr_array(a.toarray() @ b.toarray())
    return sp.csr_array(a @ b)


def label_blocks(matrix: Sparse) -> tuple[Ints, Ints]:
    """The block of each row and of each column."""
    (m, k), rows = matrix.shape, sp.csr_array(matrix)
    starts = np.pad(rows.indptr, (0, k), mode="edge")
    links = sp.csr_array((np.ones(rows.nnz), rows.indices + m, starts), shape=(m + k, m + k))
    labels = connected_components(links, directed=False)[1]
    return labels[:m], labels[m:]


def rank_within(labels: Ints) -> Ints:
    """For each item, how many earlier ones have its label."""
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    ranks = np.empty(len(labels), np.intp)
    ranks[order] = np.arange(len(labels)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def check_dense(rows: int, columns: int) -> None:
    if columns > _MOST_COLUMNS or 100 * rows * columns > memory_limit():
        raise MemoryError(
            f"This needs a dense array of {rows:,} x {columns:,}: there are too many linked "
            "constraints, flat directions or rows of a map. Fix nodes with given(), replace "
            "constraints by precise observations, or describe a map by its sparse inverse."
        )


def _stacks(matrix: Sparse) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The blocks of each shape: their rows (block, r), columns (block, c) and values."""
    if matrix.shape[1] == 0:
        return
    entries = sp.csr_array(matrix, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    used = np.flatnonzero(np.diff(entries.indptr))
    entries = entries[used].tocoo()
    of_row, of_column = label_blocks(entries)
    widths = np.bincount(of_column)
    heights = np.bincount(of_row, minlength=len(widths))
    shapes, kind = np.unique(np.c_[heights, widths], axis=0, return_inverse=True)
    kind = kind.ravel()
    place, row_at, column_at = rank_within(kind), rank_within(of_row), rank_within(of_column)
    groups = (_grouped(kind[b], len(shapes)) for b in (of_row, of_column, of_row[entries.row]))
    for (r, c), count, i, j, e in zip(shapes.tolist(), np.bincount(kind), *groups, strict=True):
        check_dense(max(r, c) * int(count), c)
        rows, columns = np.empty((count, r), np.intp), np.empty((count, c), np.intp)
        rows[place[of_row[i]], row_at[i]] = used[i]
        columns[place[of_column[j]], column_at[j]] = j
        stack, i, j = np.zeros((count, r, c)), entries.row[e], entries.col[e]
        stack[place[of_row[i]], row_at[i], column_at[j]] = entries.data[e]
        yield rows, columns, stack


def _grouped(labels: Ints, count: int) -> list[Ints]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def _columns(vectors: Floats, positions: Ints, kept: Bools, n: int) -> Sparse:
    """The kept ones of `vectors`, of shape (block, vector, entry), as columns of length n."""
    block, _ = np.nonzero(kept)
    starts = np.arange(len(block) + 1) * positions.shape[1]
    values = vectors[kept].ravel()
    return sp.csc_array((values, positions[block].ravel(), starts), shape=(n, len(block)))
