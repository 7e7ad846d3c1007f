"""Coordinates that straighten the ridge between the noise and a term with a node for each row.

The data then fix a sum of the two variances, and may say little about its parts. On the log scale
that is a narrow L, which no one proposal covers. So the noise's coordinate becomes the log of the
sum, and each term's the log of its ratio to the noise. The Jacobian is 1.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmrf._types import Floats
from gmrf.hier.parameters._parameter import Kind, Parameter
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers.approximation._modes import Mode, find_modes
from gmrf.hier.samplers.approximation._profiles import MarginalDensity

_LOOSE = 0.15  # variance of a log variance, under which the chains never reach the corner


class RidgeTransform:
    """The sum is weighted so that, at this mode, it is uncorrelated with the ratios."""

    def __init__(self, posterior: Posterior, mode: Mode) -> None:
        ridges = (_on_ridge(posterior, *pair) for pair in enumerate(posterior.spans))
        members = max(ridges, key=len)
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

    def inverse(self, straight: Floats) -> Floats:
        return self._apply(straight, False)

    def log_jacobian(self, straight: Floats) -> Floats:
        return np.zeros(straight.shape[1:])

    def mode(self, mode: Mode) -> Mode:
        if not self.active:
            return mode
        steps = (
            mode.theta[:, None] + 1e-6 * np.c_[np.zeros(len(mode.theta)), np.eye(len(mode.theta))]
        )
        straight = self.forward(steps)
        slope = 1e6 * (straight[:, 1:] - straight[:, :1])
        return replace(mode, theta=straight[:, 0], covariance=slope @ mode.covariance @ slope.T)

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


def straightened_modes(
    posterior: Posterior, density: MarginalDensity
) -> tuple[RidgeTransform, list[Mode], Floats]:
    return straightened(posterior, find_modes(posterior, density))


def straightened(
    posterior: Posterior, modes: list[Mode]
) -> tuple[RidgeTransform, list[Mode], Floats]:
    """The transform, the modes in its coordinates, and their masses relative to the first."""
    ridge = RidgeTransform(posterior, modes[0])
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    return ridge, [ridge.mode(mode) for mode in modes], masses


def _on_ridge(posterior: Posterior, k: int, span: slice) -> list[Parameter]:
    """The noise of response k, and then the terms that have a node for most of its rows."""
    members = _precisions(posterior.responses[k].parameters)
    for block in posterior.blocks.values() if members else []:
        rows = block.projection[span]
        is_own = block.loaded is None or not block.loaded[span].any()
        if is_own and 2 * len(set(rows.indices)) > rows.shape[0]:
            members += _precisions(block.parameters)
    return members


def _precisions(parameters: Sequence[Parameter]) -> list[Parameter]:
    """Those whose theta is their log."""
    sampled = [p for p in parameters if p.kind is Kind.PRECISION and p.known is None]
    return [p for p in sampled if (p.low, p.high) == (0, math.inf)]
