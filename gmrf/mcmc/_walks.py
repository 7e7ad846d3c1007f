"""Symmetric proposals around the current point, tuned in warm-up."""

import math
from typing import Any

import numpy as np

from gmrf._checks import check_number
from gmrf._matrices import as_reals
from gmrf._types import Floats
from gmrf.mcmc._metropolis import Metropolis
from gmrf.mcmc._step import LogDensity, Names, Values


class RandomWalk(Metropolis):
    """Adds independent normal noise to each coordinate.

    Parameters
    ----------
    names, log_density, transform
        As for `Metropolis`.
    scale : float or array_like, optional
        The noise's standard deviation on the transformed scale, or one for each coordinate. By
        default, one for all is tuned in warm-up.
    """

    def __init__(
        self, names: Names, log_density: LogDensity, *, scale: Any = None, transform: Any = None
    ) -> None:
        super().__init__(names, log_density, transform=transform)
        self._tuned, self._scale = scale is None, as_reals(1 if scale is None else scale, "scale")
        if self._scale.ndim > 1 or not (np.isfinite(self._scale) & (self._scale > 0)).all():
            raise ValueError(f"scale must be a positive number or a vector of them, not {scale}.")

    def start(self, state: Values) -> None:
        x, _ = self._target.read(state)
        if self._scale.ndim and self._scale.shape != x.shape:
            raise ValueError(f"scale has {len(self._scale)} values, and the block {x.size}.")
        self._size, self._step = _Size(x.size), self._scale[()]

    def propose(self, x: Any, rng: np.random.Generator) -> tuple[Any, float]:
        return x + self._step * rng.standard_normal(x.shape or None), 0.0

    def adapt(self, state: Values, accepted: float) -> None:
        if self._tuned:
            self._step = self._scale * self._size.adapt(accepted)


class LogRandomWalk(Metropolis):
    """Multiplies each coordinate by its own f, with density proportional to 1 + 1 / f on [1/F, F].

    Then q(y | x) is proportional to 1 / x + 1 / y, which is symmetric: no Jacobian enters.

    Parameters
    ----------
    names, log_density
        As for `Metropolis`. The variables must be positive.
    F : float, optional
        Over 1. By default it is tuned in warm-up.
    """

    def __init__(self, names: Names, log_density: LogDensity, *, F: float | None = None) -> None:
        super().__init__(names, log_density)
        if F is not None and check_number(F, "F") <= 1:
            raise ValueError(f"F must be over 1, not {F}.")
        self._tuned, self._reach = F is None, 1.0 if F is None else math.log(F)

    def start(self, state: Values) -> None:
        for name in self.names:
            if (least := np.min(state[name])) <= 0:
                raise ValueError(f"{name!r} must start positive, not at {least:g}.")
        self._size = _Size(self._target.read(state)[0].size, most=10)

    def propose(self, x: Any, rng: np.random.Generator) -> tuple[Any, float]:
        # A mixture: uniform with the weight F - 1 / F, and log-uniform with the weight 2 log F.
        reach, size = self._reach, x.shape or None
        width, u = 2 * math.sinh(reach), rng.random(size)
        uniform = rng.random(size) * (width + 2 * reach) < width
        f = uniform * (math.exp(-reach) + width * u) + (1 - uniform) * np.exp(reach * (2 * u - 1))
        return x * f, 0.0

    def adapt(self, state: Values, accepted: float) -> None:
        if self._tuned:
            self._reach = self._size.adapt(accepted)


class AdaptiveMetropolis(Metropolis):
    """A normal random walk that learns the block's covariance in warm-up (Haario et al., 2001).

    It suits up to some tens of correlated coordinates, in any units. Allow about 500 sweeps of
    warm-up for each. The arguments are those of `Metropolis`.
    """

    def start(self, state: Values) -> None:
        x, _ = self._target.read(state)
        self._size, self._root, self._scale = _Size(x.size), np.eye(x.size), 1.0
        self._history: list[Floats] = []
        self._moved: list[float] = []
        self._next_fit = 20

    def propose(self, x: Any, rng: np.random.Generator) -> tuple[Any, float]:
        step = self._scale * (self._root @ rng.standard_normal(x.size))
        return x + (step if x.ndim else step[0]), 0.0

    def adapt(self, state: Values, accepted: float) -> None:
        self._scale = self._size.adapt(accepted)
        self._history.append(np.atleast_1d(self._target.read(state)[0]))
        self._moved.append(accepted)
        if (count := len(self._history)) >= self._next_fit:
            self._next_fit = count + max(10, count // 20)
            self._reshape(np.array(self._history[count // 2 :]), sum(self._moved[count // 2 :]))

    def _reshape(self, points: Floats, moves: float) -> None:
        """Fit the later half of the history, which has forgotten the start.

        In the proposal's own coordinates, the covariance is drawn toward a sphere as far as the
        moves are few. It is then scaled to keep tr(covariance^-1 proposal), on which the
        acceptance rate depends, so that the tuned size stays right.
        """
        d = points.shape[1]
        white = np.linalg.solve(self._root, (points - points.mean(axis=0)).T)
        spread = white @ white.T
        if moves < 2 * d or not 0 < spread.trace() < math.inf:
            return
        values, vectors = np.linalg.eigh(spread)
        trust = moves / (moves + 2 * d * d)
        values = np.maximum(values / values[-1], 1e-8) ** trust
        self._root = self._root @ (vectors * np.sqrt(values * np.mean(1 / values)))


class _Size:
    """A Robbins-Monro search for the step size with the best acceptance rate in d dimensions.

    The gain falls only when the outcome changes, so a size that is far off is left quickly.
    """

    def __init__(self, d: int, most: float = 1e100) -> None:
        self._rate, self._most = 0.234 + 0.206 / d, math.log(most)
        self._log, self._changes, self._last = 0.0, 1, math.nan

    def adapt(self, accepted: float) -> float:
        self._changes += accepted != self._last
        self._last = accepted
        self._log += (accepted - self._rate) * self._changes**-0.6
        self._log = min(max(self._log, -230), self._most)
        return math.exp(self._log)
