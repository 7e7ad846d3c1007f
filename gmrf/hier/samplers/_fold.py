"""Coordinates that straighten the ridge between the noise and a term with a node for each row.

The data then fix a sum of the two variances, and may say little about its parts. On the log scale
that is a narrow L, which no one proposal covers. So the noise's coordinate becomes the log of the
sum, and each term's the log of its ratio to the noise. The Jacobian is 1.
"""

import math
from dataclasses import replace

import numpy as np

from gmrf._types import Floats
from gmrf.hier._hyperparameters import Precision
from gmrf.hier._parameters import Parameter
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._modes import Mode, find_modes
from gmrf.hier.samplers._profiles import Fitter

_LOOSE = 0.15  # variance of a log variance, under which the chains never reach the corner


class Fold:
    """The sum is weighted so that, at this mode, it is uncorrelated with the ratios."""

    def __init__(self, posterior: Posterior, mode: Mode) -> None:
        crowded = [
            k for k, p in posterior.projections.items() if 2 * len(set(p.indices)) > p.shape[0]
        ]
        noise = _precision(posterior, "noise")
        members = [p for k in ["noise", *crowded] if noise and (p := _precision(posterior, k))]
        self._at = [posterior.sampled.index(p) for p in members]
        self.active = len(members) > 1 and mode.covariance[self._at, self._at].max() > _LOOSE
        self._sign = -np.sign([[p.power] for p in members])  # from theta to the log variance
        if self.active:
            self._center = mode.theta[self._at, None]
            bend = np.linalg.inv(mode.covariance)[np.ix_(self._at, self._at)]
            shares = np.maximum(self._sign * (bend @ self._sign), 1e-6)
            self._log_shares = np.log(shares / shares.sum())

    def forward(self, theta: Floats) -> Floats:
        """Points have shape (k, ...)."""
        return self._apply(theta, True)

    def backward(self, folded: Floats) -> Floats:
        return self._apply(folded, False)

    def mode(self, mode: Mode) -> Mode:
        if not self.active:
            return mode
        steps = (
            mode.theta[:, None] + 1e-6 * np.c_[np.zeros(len(mode.theta)), np.eye(len(mode.theta))]
        )
        folded = self.forward(steps)
        slope = 1e6 * (folded[:, 1:] - folded[:, :1])
        return replace(mode, theta=folded[:, 0], covariance=slope @ mode.covariance @ slope.T)

    def _apply(self, points: Floats, forward: bool) -> Floats:
        if not self.active:
            return points
        out = points.reshape(len(points), -1).copy()
        if forward:
            y = self._sign * (out[self._at] - self._center)
            out[self._at] = y - y[0]
            out[self._at[0]] = np.logaddexp.reduce(self._log_shares + y)
        else:
            ratios, total = out[self._at], out[self._at[0]]
            ratios[0] = 0
            noise = total - np.logaddexp.reduce(self._log_shares + ratios)
            out[self._at] = self._center + self._sign * (noise + ratios)
        return out.reshape(points.shape)


def folded_modes(posterior: Posterior, fitter: Fitter) -> tuple[Fold, list[Mode], Floats]:
    """The fold, the modes in its coordinates, and their masses relative to the first."""
    modes = find_modes(posterior, fitter)
    fold = Fold(posterior, modes[0])
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    return fold, [fold.mode(mode) for mode in modes], masses


def _precision(posterior: Posterior, owner: str) -> Parameter | None:
    """The owner's precision, if its theta is its log."""
    for declared, p in zip(*posterior.declared[owner], strict=True):
        if isinstance(declared, Precision) and p.known is None and (p.low, p.high) == (0, math.inf):
            return p
    return None
