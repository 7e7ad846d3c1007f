"""Finding where the hyperparameters lie, by Newton steps on the evidence lower bound."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gmrf._types import Floats
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers.approximation._profiles import (
    ROW_SHORTFALL,
    MarginalDensity,
    Point,
    other_peaks,
)

_STRIDES = np.array([1, 0.35, 2, 4])  # multiples of a Newton step, tried side by side
_CLOSE = 0.01  # in height
_NEGLIGIBLE = 12  # a mode's log mass, below the largest
_UNSEEN = 30  # what a peak may gain by the parameters that its profile held
_MOST_MODES = 8
_MOST_CLIMBS = 24


@dataclass(frozen=True)
class Mode:
    theta: Floats
    covariance: Floats
    height: float
    stand_ins: Floats

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.covariance)[1]) / 2

    def covers(self, theta: Floats) -> bool:
        reach = np.maximum(2 * np.sqrt(self.covariance.diagonal()), 0.5)
        return bool((np.abs(theta - self.theta) <= reach).all())


def first_mode(density: MarginalDensity, start: Floats, within: float = _CLOSE) -> Mode:
    """To `within` about this much of its height."""
    mode = _climb(density, start, density.initial, [], within)
    if mode is None:
        raise FloatingPointError(
            "The posterior cannot be evaluated at its starting point. Look for extreme values in "
            "the response, the offset or the priors, and rescale them. A Fixed noise.sd may be too "
            "small: try a thousandth of the response's. With a smooth kernel and close places, "
            "give gp() or nngp() a small jitter=, such as 1e-6."
        )
    return mode


def find_modes(
    posterior: Posterior, density: MarginalDensity, start: Floats | None = None
) -> list[Mode]:
    """The modes that hold mass, largest first. Chains that all missed one would agree, so the
    profiles through each mode that is found give further starts."""
    # Where the data are not Gaussian, a bound may fall short by a little for every row.
    slack = _NEGLIGIBLE + ROW_SHORTFALL * density.initial.shape[1] + density.shortfall
    modes = [first_mode(density, np.zeros(len(posterior.sampled)) if start is None else start)]

    def holds_mass(log_mass: float) -> bool:
        return log_mass > max(mode.log_mass for mode in modes) - slack

    for mode in modes:  # grows as it goes
        if not holds_mass(mode.log_mass):
            continue
        top = Point(mode.theta, mode.height, mode.stand_ins)
        for peak in other_peaks(posterior, density, top, mode.covariance):
            known = any(other.covers(peak.theta) for other in modes)
            if known or not holds_mass(peak.height + _UNSEEN) or len(modes) == _MOST_CLIMBS:
                continue
            if new := _climb(density, peak.theta, peak.stand_ins, modes):
                modes.append(new)
    return with_mass(modes, slack)


def with_mass(modes: list[Mode], slack: float = _NEGLIGIBLE) -> list[Mode]:
    """Those within `slack` of the largest log mass, largest first."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)[:_MOST_MODES]
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - slack]


def _climb(
    density: MarginalDensity,
    theta: Floats,
    stand_ins: Floats,
    known: list[Mode],
    within: float = _CLOSE,
) -> Mode | None:
    """The mode above theta; None if it cannot start, or leads to a known one."""
    (best,), (stand_ins,) = density.fit(theta[:, None], stand_ins)
    if not np.isfinite(best):
        return None
    covariance, radius = np.eye(len(theta)), 2.0
    for _ in range(80 if len(theta) else 0):
        gradient, hessian = _derivatives(density, theta, stand_ins)
        if not np.isfinite(hessian).all():
            break
        curvature, axes = np.linalg.eigh(-hessian)
        covariance = axes / np.maximum(np.abs(curvature), 0.1) @ axes.T
        step = covariance @ gradient
        if step @ gradient < 2 * within:
            break
        # While other modes are sought, short steps keep to the nearest.
        cut = max(1, np.abs(step).max() / (0.5 + density.costly if known else radius))
        for shrink in (1, 0.03):
            trials = theta[:, None] + shrink / cut * np.outer(step, _STRIDES)
            bounds, fitted = density.race(trials, stand_ins, best)
            if bounds.max() > best:
                break
        gain, top = bounds.max() - best, bounds.argmax()
        if gain > 0:
            theta, best, stand_ins = trials[:, top], bounds[top], fitted[top]
        if gain < within or any(mode.covers(theta) for mode in known):
            break
        radius = 2 * radius if cut > 1 and _STRIDES[top] == _STRIDES.max() else 2
    if any(mode.covers(theta) for mode in known):
        return None
    return Mode(theta, covariance, best, stand_ins)


def _derivatives(
    density: MarginalDensity, theta: Floats, stand_ins: Floats
) -> tuple[Floats, Floats]:
    """The gradient and Hessian, from the stand-ins that are best at theta."""
    k, unit = len(theta), np.eye(len(theta))
    pairs = list(combinations(range(k), 2))
    moves = np.column_stack([unit, *(unit[i] + unit[j] for i, j in pairs)])
    values = density.log_marginal(
        theta[:, None] + density.delta * np.c_[np.zeros(k), moves, -moves], stand_ins
    )
    up, down = np.split(values[1:] - values[0], 2)
    bend = up + down
    hessian = np.diag(bend[:k])
    for (i, j), both in zip(pairs, bend[k:], strict=True):
        hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
    return (up - down)[:k] / (2 * density.delta), hessian / density.delta**2
