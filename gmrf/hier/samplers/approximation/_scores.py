"""Coordinates in which each hyperparameter's marginal posterior is about standard normal.

A variance that may be zero has a long tail on the log scale. With many such, some are always in
their tails, and a chain sticks there. So each margin is scanned once, and its quantiles are
tabulated against normal scores. The map is linear between them, and its Jacobian is exact.
"""

from typing import Protocol

import numpy as np
from scipy.special import ndtr

from gmrf._types import Floats
from gmrf.hier.samplers.approximation._modes import Mode
from gmrf.hier.samplers.approximation._profiles import MarginalDensity

_SCORES = np.linspace(-3.6, 3.6, 73)
_SCAN = (1.0, 2.0, 3.2, 5.0, 8.0, 13.0, 22.0, 40.0)  # in sds at the mode
_DEEP = 10.0  # a fall in the log density, past which the scan ends
_SURE = 1.5  # a fall past which a bent ridge may have left the scan's line
_TAIL_SHARE = 0.8  # of the further fall that is believed
_NARROW = 0.03  # an sd under which a margin is as good as normal


class Coordinates(Protocol):
    """Those in which the chains hold theta. Points have shape (k, ...)."""

    def inverse(self, points: Floats, /) -> Floats: ...
    def log_jacobian(self, points: Floats, /) -> Floats: ...


class NormalScores:
    def __init__(self, density: MarginalDensity, mode: Mode) -> None:
        sd = np.sqrt(mode.covariance.diagonal())
        self.correlation = mode.covariance / np.outer(sd, sd)
        table = np.tile(_SCORES, (len(sd), 1))
        for j, (below, above) in _scan(
            density, mode, np.flatnonzero(sd > _NARROW).tolist()
        ).items():
            table[j] = _quantiles(below, above)
        self._values = mode.theta[:, None] + sd[:, None] * table
        self._slopes = np.diff(self._values) / np.diff(_SCORES)

    def forward(self, theta: Floats) -> Floats:
        """For points of shape (k, count)."""
        pieces = [np.searchsorted(row[1:-1], x) for row, x in zip(self._values, theta, strict=True)]
        at = np.arange(len(theta))[:, None], np.array(pieces)
        return _SCORES[at[1]] + (theta - self._values[at]) / self._slopes[at]

    def inverse(self, scores: Floats) -> Floats:
        at = self._pieces(scores)
        return self._values[at] + self._slopes[at] * (scores - _SCORES[at[1]])

    def log_jacobian(self, scores: Floats) -> Floats:
        return np.log(self._slopes[self._pieces(scores)]).sum(axis=0)

    def _pieces(self, scores: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The outermost ones go on for ever."""
        coordinates = np.arange(len(scores)).reshape(-1, *[1] * (scores.ndim - 1))
        return coordinates, np.searchsorted(_SCORES[1:-1], scores)


def _scan(
    density: MarginalDensity, mode: Mode, coordinates: list[int]
) -> dict[int, tuple[list[float], list[float]]]:
    """The falls on each side of each coordinate. The others follow their regression on it; or in
    the tails they stop following, if that is higher."""
    falls: dict[int, tuple[list[float], list[float]]] = {j: ([], []) for j in coordinates}
    going = [(j, side) for j in coordinates for side in (0, 1)]
    (top,) = density.scan(mode.theta[:, None], mode.stand_ins) if going else [0]
    for reach in _SCAN:
        if not going:
            break
        at, sides = np.transpose(going)
        moves = reach * (2 * sides - 1) * mode.covariance[:, at] / np.sqrt(mode.covariance[at, at])
        if reach > _SCAN[2] and len(moves) > 1:
            shares = np.where(np.arange(len(moves))[:, None] == at, 1, _SCAN[1] / reach)
            moves = np.hstack([moves, shares * moves])
        heights = density.scan(mode.theta[:, None] + moves, mode.stand_ins)
        heights = np.nan_to_num(heights, nan=-np.inf, posinf=-np.inf).reshape(-1, len(going))
        for (j, side), height in zip(going, heights.max(axis=0), strict=True):
            falls[j][side].append(min(max(top - height, 0), 10 * _DEEP))
        going = [(j, side) for j, side in going if falls[j][side][-1] < _DEEP]
    return falls


def _quantiles(below: list[float], above: list[float]) -> Floats:
    """At the normal scores, in sds from the mode. The root of the fall is all but linear."""
    knots = np.r_[-np.array(_SCAN[: len(below)])[::-1], 0, _SCAN[: len(above)]]
    falls = np.r_[below[::-1], 0, above]
    roots = np.sign(knots) * np.sqrt(np.minimum(falls, _SURE + _TAIL_SHARE * (falls - _SURE)))
    grid = np.interp(np.linspace(0, len(knots) - 1, 40 * len(knots)), range(len(knots)), knots)
    heights = np.exp(-(np.interp(grid, knots, roots) ** 2))
    masses = np.r_[0, np.cumsum(np.diff(grid) * (heights[1:] + heights[:-1]))]
    return np.interp(ndtr(_SCORES), masses / masses[-1], grid)
