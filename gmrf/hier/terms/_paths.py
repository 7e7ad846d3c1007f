"""Paths in time beyond their nodes, given the nodes. The precision is the first hyperparameter.

Each law is that of one process, so it does not depend on which other times are asked for.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.linalg.lapack import dtbtrs

from gmrf._matrices import empty, identity
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier.terms._extension import Extension, Parts
from gmrf.sparse._native import factor_with_room

FARTHEST = 10**6  # steps beyond the nodes
_MOST_PARTS = 500  # of a gap: the condition number grows as their fourth power


class Recursion(Extension):
    """At whole steps before node 0 or after node n - 1. `law` gives the a and the sd for which
    a[0] x[t] + a[1] x[t - 1] + ... is noise at precision 1, forward and backward in time."""

    def __init__(
        self, steps: Ints, n: int, law: Callable[[Sequence[float]], tuple[Floats, float]]
    ) -> None:
        (self._steps, self.at), self._n, self._law = np.unique(steps, return_inverse=True), n, law

    def conditional_draw(self, values: Sequence[float], fields: Floats, rng: Generator) -> Parts:
        (a, sd), steps, copies = self._law(values[1:]), self._steps, len(fields)
        out, p = np.empty((2 * copies, len(steps))), len(a) - 1
        for known, ahead in [(fields, steps - self._n), (fields[:, ::-1], -1 - steps)]:
            if not (on_side := ahead >= 0).any():
                continue
            count = ahead.max() + 1
            shocks = np.zeros((2 * copies, max(count, p)))
            for lag in range(1, p + 1):
                shocks[:copies, :lag] -= a[lag] * known[:, -lag:]
            shocks[copies:, :count] = sd * values[0] ** -0.5 * rng.standard_normal((copies, count))
            band = np.repeat(a[None], shocks.shape[1], axis=0).T
            out[:, on_side] = dtbtrs(band, shocks.T, uplo="L")[0].T[:, ahead[on_side]]
        return out[:copies], out[copies:]


class Bridge(Extension):
    """Brownian motion with the variance `rate` in unit time, through the nodes at `times`."""

    def __init__(self, wanted: Floats, times: Floats, period: float | None, rate: float) -> None:
        wanted, self.at = np.unique(wanted, return_inverse=True)
        n, times = len(times), times if period is None else np.append(times, period)
        line = _interpolation(np.clip(wanted, 0, times[-1]), times)
        self._mean = line @ identity(n)[np.arange(len(times)) % n]
        # The departure is a free motion, less the line through its own values at the nodes.
        used = np.unique(line.indices)
        both, place = np.unique(np.concatenate([wanted, times[used]]), return_inverse=True)
        pick = identity(len(both))[place]
        self._departure = pick[: len(wanted)] - line[:, used] @ pick[len(wanted) :]
        self._sd = np.sqrt(rate * np.diff(both, prepend=both[0]))

    def conditional_draw(self, values: Sequence[float], fields: Floats, rng: Generator) -> Parts:
        free = np.cumsum(self._sd * rng.standard_normal((len(fields), len(self._sd))), axis=1)
        return (self._mean @ fields.T).T, (self._departure @ free.T).T * values[0] ** -0.5


def usual_step(times: Floats, period: float | None) -> float:
    """The smallest gap if the others are its multiples, and else the median gap."""
    gaps = np.diff(times if period is None else np.append(times, period))
    span, multiples = gaps.sum(), gaps / gaps.min()
    if (
        multiples.sum() <= 2000 + 10 * len(gaps)
        and np.abs(multiples - multiples.round()).max() < 0.01
    ):
        return float(span / multiples.round().sum())
    return float(max(np.median(gaps), span / 2000))


class Bends(Extension):
    """A walk of order 2 with further nodes, a usual step apart, in its gaps and beyond its ends.
    It is straight between them, as in Lindgren and Rue (2008). A change of slope has the variance
    `rate` times the mean of the two gaps."""

    def __init__(self, wanted: Floats, times: Floats, period: float | None, rate: float) -> None:
        wanted, self.at = np.unique(wanted, return_inverse=True)
        self._step, self._rate, n = usual_step(times, period), rate, len(times)
        ends = times if period is None else np.append(times, period)
        parts = np.clip(np.round(np.diff(ends) / self._step), 1, _MOST_PARTS).astype(int)
        starts = np.concatenate([[0], parts.cumsum()])
        fine = np.interp(np.arange(starts[-1] + 1), starts, ends)
        self._size, self._gaps = len(fine) - (period is not None), np.diff(fine)
        self._known, self._unknown = starts[:n], np.delete(np.arange(self._size), starts[:n])
        nodes = identity(self._size)[np.arange(len(fine)) % self._size]
        if len(self._unknown):
            bends = _bends(nodes, self._gaps, period is not None)
            free = bends[:, self._unknown]
            self._pull = sp.csr_array(-free.T @ bends[:, self._known])
            precision = sp.csr_array(free.T @ free)
            self._factor = factor_with_room(precision, empty(*precision.shape))
        reach = np.array([-wanted[0], wanted[-1] - ends[-1]]) / self._step
        self._counts = before, after = np.ceil(np.maximum(reach, 0)).astype(int)
        steps = self._step * np.arange(1, max(before, after) + 1)
        grid = np.concatenate([-steps[:before][::-1], fine, fine[-1] + steps[:after]])
        self._line = _interpolation(wanted, grid)
        if period is not None:
            self._line = self._line @ nodes

    def conditional_draw(self, values: Sequence[float], fields: Floats, rng: Generator) -> Parts:
        copies, sd = len(fields), (self._rate / values[0]) ** 0.5
        x = np.zeros((self._size, 2 * copies))  # the means, then the departures
        x[self._known, :copies] = fields.T
        if count := len(self._unknown):
            x[self._unknown, :copies] = self._factor.solve(self._pull @ fields.T)
            x[self._unknown, copies:] = sd * self._factor.color(
                rng.standard_normal((count, copies))
            )
        tails = []
        for path, gap, count in zip([x[::-1], x], self._gaps[[0, -1]], self._counts, strict=True):
            bends = np.zeros((count, 2 * copies))
            bends[:, copies:] = sd * self._step**0.5 * rng.standard_normal((count, copies))
            bends[:1] *= ((1 + gap / self._step) / 2) ** 0.5
            slopes = (path[-1] - path[-2]) / gap + bends.cumsum(axis=0)
            tails.append(path[-1] + self._step * slopes.cumsum(axis=0))
        out = (self._line @ np.vstack([tails[0][::-1], x, tails[1]])).T
        return out[:copies], out[copies:]


def _bends(nodes: Sparse, gaps: Floats, cyclic: bool) -> Sparse:
    """The standardized changes of slope."""
    slopes = sp.csr_array(sp.diags_array(1 / gaps) @ (nodes[1:] - nodes[:-1]))
    left = np.arange(len(gaps) - (not cyclic))
    right = (left + 1) % len(gaps)
    weights = sp.diags_array(np.sqrt(2 / (gaps[left] + gaps[right])))
    return sp.csr_array(weights @ (slopes[right] - slopes[left]))


def _interpolation(wanted: Floats, grid: Floats) -> Sparse:
    left = np.clip(np.searchsorted(grid, wanted) - 1, 0, len(grid) - 2)
    share = (wanted - grid[left]) / (grid[left + 1] - grid[left])
    entries = np.column_stack([1 - share, share]).ravel(), np.add.outer(left, [0, 1]).ravel()
    return sp.csr_array((*entries, 2 * np.arange(len(left) + 1)), shape=(len(left), len(grid)))
