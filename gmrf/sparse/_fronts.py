"""Constrained Gaussians on one pattern, factored one at a time in dense blocks.

Lanes multiply a factor's memory and suit small ones. Once a factor is large, BLAS is faster.
"""

import math
from collections.abc import Callable

import numpy as np

from gmrf._types import Floats, Ints
from gmrf.sparse import _frontal, _supernodal
from gmrf.sparse._ordering import Ordering
from gmrf.sparse._pattern import Pattern

_WIDEST = 512  # columns in a supernode


class Fronts(Pattern):
    """A pattern whose panels are supernodes, stored by columns."""

    by_columns = True

    def __init__(self, ordering: Ordering) -> None:
        super().__init__(ordering)
        self.tallest = int(np.diff(self.row_start).max(initial=0))

    def factor(self, L: Floats, check: Callable[[], None]) -> float:
        """In place. Return minus half the log-determinant, or NaN if there is no factor."""
        if _frontal.factor(self, L, check):
            return -float(np.log(L[self.diagonal]).sum())
        L[:] = math.nan
        return math.nan

    def solve(self, L: Floats, x: Floats, transpose: bool) -> Floats:
        """Overwrite x, of shape (n, ...), with L^-1 x, or with L^-T x."""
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

    def _within(self, panel: Ints, row: Ints, column: Ints) -> Ints:
        return row + column * (self.row_start[panel + 1] - self.row_start[panel])
