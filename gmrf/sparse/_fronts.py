"""Constrained Gaussians on one pattern, factored one at a time in dense blocks.

Lanes multiply a factor's memory and suit small ones. Once a factor is large, blocks are faster.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf import _simd
from gmrf._types import Floats, Ints
from gmrf.sparse import _frontal, _supernodal
from gmrf.sparse._ordering import Ordering
from gmrf.sparse._pattern import Pattern

_WIDEST = 256  # columns in a supernode


class Fronts(Pattern):
    """A pattern whose panels are supernodes, stored by columns."""

    by_columns = True

    def __init__(self, ordering: Ordering) -> None:
        super().__init__(ordering)
        self.tallest = int(np.diff(self.row_start).max(initial=0))
        self.widest = int(self._width.max(initial=0))
        self.most_targets = int(np.bincount(self.updates[::3]).max(initial=0))  # of one's update

    def factor(self, L: Floats, check: Callable[[], None]) -> float:
        """In place. Return minus half the log-determinant, or NaN if there is no factor."""
        if (_strips() or _frontal).factor(self, L, check):
            return -float(np.log(L[self.diagonal]).sum())
        L[:] = math.nan
        return math.nan

    def solve(self, L: Floats, x: Floats, transpose: bool) -> Floats:
        """Overwrite x, of shape (n, ...), with L^-1 x, or with L^-T x."""
        if x.size == len(x) and (strips := _strips()):
            strips.solve(self, L, x.reshape(-1), transpose)
        else:
            _frontal.solve(self, L, x.reshape(len(x), -1), transpose)
        return x

    def solve_rows(self, L: Floats, rows: Floats) -> None:
        """Overwrite each run of n values with its solution by L, in one pass over L."""
        rows = rows.reshape(-1, self.n)
        rows[:] = self.solve(L, rows.T.copy(), False).T

    def invert(self, L: Floats, S: Floats) -> None:
        """Fill S with the inverse of L L' on the pattern."""
        heights, panel = np.diff(self.row_start)[self.panel_of], self.panel_of
        skipped = np.arange(self.n) - self.first[panel]
        runs = np.column_stack([skipped, heights - skipped]).ravel()
        lower = np.repeat(np.tile([False, True], self.n), runs)
        start = np.concatenate([[0], np.cumsum(heights - skipped)]).astype(np.intp)
        shift = np.repeat(self.row_start[panel] + skipped - start[:-1], heights - skipped)
        rows, values = self.rows[shift + np.arange(len(shift))], L[lower]
        _supernodal.invert(start, rows, values)
        S[lower] = values

    def _panel_starts(self, parent: Ints, counts: Ints) -> Ints:
        return _frontal.supernode_starts(parent, counts, _WIDEST)

    def _arrange(self, ordering: Ordering) -> tuple[Ints, Ints, tuple[Ints, Ints]]:
        """A supernode is dense, so its own order is free. Sorted by the first node that they are
        linked to, the rows that one subtree updates lie mostly in runs."""
        start, index = ordering.lower
        lower = sp.csr_array((np.ones(len(index), bool), index, start), shape=(self.n, self.n))
        earliest, linked = np.arange(self.n), np.diff(start) > 0
        earliest[linked] = index[start[:-1][linked]]
        moved = np.lexsort([earliest, np.searchsorted(self.first, np.arange(self.n), "right")])
        order, lower = ordering.order[moved], lower[moved]
        place = np.argsort(order).astype(np.intc)
        return order, place, (lower.indptr.astype(np.intp), lower.indices.astype(np.intc))

    def _within(self, panel: Ints, row: Ints, column: Ints) -> Ints:
        return row + column * (self.row_start[panel + 1] - self.row_start[panel])


def _strips() -> Any:
    """The widest build of _strips.pyx; or None, if it is too narrow to beat BLAS."""
    build = _simd.choose_build(max(_simd.LANES.values()))
    return _simd.load("gmrf.sparse._strips", build) if _simd.LANES[build] >= 4 else None
