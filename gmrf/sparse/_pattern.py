"""Symbolic analysis: the layout of a factor, found once for a pattern."""

import numpy as np
import scipy.sparse as sp

from gmrf._memory import check_room
from gmrf._types import Ints, Sparse
from gmrf.sparse import _symbolic
from gmrf.sparse._matrix_sum import MatrixSum
from gmrf.sparse._ordering import Ordering


class Pattern:
    """Where the factor of any matrix with the stored entries of `matrix` keeps its values.

    `order[k]` is the node eliminated k-th, and `place` is its inverse. The other arrays describe
    the panels, as `_panels.pxi` reads them.
    """

    by_columns = False  # within a panel

    def __init__(self, matrix: Sparse | Ordering) -> None:
        ordering = matrix if isinstance(matrix, Ordering) else Ordering(matrix)
        self.n = n = len(ordering.order)
        parent, counts = ordering.parent, ordering.counts
        self.multiplications = ordering.multiplications
        self.first = self._panel_starts(parent, counts)
        self.order, self.place, (start, index) = self._arrange(ordering)
        self._width = width = np.diff(self.first).astype(np.intp)
        height = counts[self.first[1:] - 1] + width - 1
        panels = np.arange(len(width), dtype=np.intc)
        self.panel_of = np.repeat(panels, width)
        self.row_start = _starts(height)
        self.value_start = _starts(height * width)
        self.size = int(self.value_start[-1])
        self.largest_panel = int(np.max(height * width, initial=0))
        self.rows = _symbolic.panel_rows(
            start, index, parent, self.first, self.panel_of, self.row_start
        )
        owner = np.repeat(panels, height)
        self._keys = owner.astype(np.int64) * n + self.rows
        self.update_start, self.updates = self._list_updates(owner)
        self.diagonal = self.slots(self.order, self.order)

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """Where the entries (rows, columns), or their mirror images, are stored; else -1."""
        a, b = self.place[rows], self.place[columns]
        i, j = np.maximum(a, b), np.minimum(a, b)
        panel = self.panel_of[j]
        keys = panel.astype(np.int64) * self.n + i
        row = np.searchsorted(self._keys, keys)
        within = self._within(panel, row - self.row_start[panel], j - self.first[panel])
        return np.where(self._keys[row] == keys, self.value_start[panel] + within, -1)

    def store(self, matrices: MatrixSum) -> Sparse:
        """A row for each matrix, with its lower triangle's values at their slots."""
        if self.size + self.n >= 2**31:
            raise MemoryError(f"A Cholesky factor of {self.size:,} entries is too large.")
        lower = matrices.row >= matrices.column
        at = matrices.matrix[lower], self.slots(matrices.row[lower], matrices.column[lower])
        return sp.csr_array((matrices.value[lower], at), shape=(matrices.count, self.size))

    def reorder(self, matrix: Sparse) -> Sparse:
        """A map from the nodes, as one from the nodes in elimination order."""
        matrix = sp.csr_array(matrix)
        out = sp.csr_array(
            (matrix.data.copy(), self.place[matrix.indices], matrix.indptr.copy()),
            shape=matrix.shape,
        )
        out.eliminate_zeros()
        out.sum_duplicates()
        return out

    def pair_slots(self, A: Sparse) -> Ints:
        """Where the terms of A'A are stored, for a sorted CSR matrix in elimination order."""
        out = np.empty(count_pairs(A, 4), np.intc)
        _symbolic.pair_slots(self, A.indptr.astype(np.intp), A.indices.astype(np.intc), out)
        return out

    def _panel_starts(self, parent: Ints, counts: Ints) -> Ints:
        return _symbolic.panel_starts(parent, counts)

    def _arrange(self, ordering: Ordering) -> tuple[Ints, Ints, tuple[Ints, Ints]]:
        """The order, its inverse, and the earlier nodes that each is linked to. Nodes may trade
        places within a panel."""
        return ordering.order, ordering.place, ordering.lower

    def _within(self, panel: Ints, row: Ints, column: Ints) -> Ints:
        """Where a panel keeps the entry at these of its own rows and columns."""
        return row * self._width[panel] + column

    def _list_updates(self, owner: Ints) -> tuple[Ints, Ints]:
        """For each panel, the runs of earlier panels' rows that fall among its columns."""
        target = self.panel_of[self.rows]
        new = np.ones(len(owner) + 1, dtype=bool)
        new[1:-1] = (owner[1:] != owner[:-1]) | (target[1:] != target[:-1])
        edges = np.flatnonzero(new)
        below = target[edges[:-1]] != owner[edges[:-1]]
        begin, hits = edges[:-1][below], np.diff(edges)[below]
        triples = np.column_stack([owner[begin], begin - self.row_start[owner[begin]], hits])
        triples = triples[np.argsort(target[begin], kind="stable")]
        per_panel = np.bincount(target[begin], minlength=len(self._width))
        return _starts(per_panel), triples.astype(np.intc).ravel()


def count_pairs(A: Sparse, bytes_each: int) -> int:
    """Of an entry with itself or a later one in its row. There must be room for them."""
    lengths = np.diff(A.indptr).astype(np.intp)
    pairs = int((lengths * (lengths + 1)).sum() // 2)
    what = f"The {pairs:,} pairs of entries in the design's rows"
    check_room(bytes_each * pairs, what, "Use fewer covariates, or pool rows that are alike.")
    return pairs


def row_pairs(A: Sparse) -> tuple[Ints, Ints]:
    """Those pairs, as places in A's entries, in the order of `pair_slots`."""
    pairs = np.arange(count_pairs(A, 40))
    counts = np.repeat(A.indptr[1:], np.diff(A.indptr)) - np.arange(A.nnz)
    first = np.repeat(np.arange(A.nnz), counts)
    return first, first + pairs - np.repeat(counts.cumsum() - counts, counts)


def _starts(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.intp)]).astype(np.intp)
