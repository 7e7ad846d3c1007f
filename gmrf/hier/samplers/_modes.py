"""Finding where the hyperparameters lie, by Newton steps on the evidence lower bound."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Protocol

import numpy as np

from gmrf._types import Floats
from gmrf.hier._hyperparameters import Precision
from gmrf.hier._posterior import Posterior
from gmrf.hier._ranges import Range

_STRIDES = np.array([1, 0.35, 2, 4])  # multiples of a Newton step, tried side by side
_NEGLIGIBLE = 12  # a mode's log mass, below the largest
_MOST_MODES = 8
_HOPELESS = 100  # a start this far below the best mode is not climbed, if steps are costly


class Fitter(Protocol):
    """As StandIns."""

    crude: Floats
    delta: float  # of the finite differences
    costly: bool

    def log_marginal(self, theta: Floats, stand_ins: Floats) -> Floats: ...
    def fit(self, theta: Floats, start: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Mode:
    theta: Floats
    covariance: Floats
    log_mass: float
    stand_ins: Floats

    def covers(self, theta: Floats) -> bool:
        reach = np.maximum(2 * np.sqrt(self.covariance.diagonal()), 0.5)
        return bool((np.abs(theta - self.theta) <= reach).all())


def find_modes(posterior: Posterior, fitter: Fitter) -> list[Mode]:
    """The modes that hold mass, largest first. Chains that all missed one would agree, so each
    mode that is found gives further starts."""
    first = _climb(fitter, np.zeros(len(posterior.sampled)), fitter.crude, [])
    if first is None:
        raise FloatingPointError(
            "The posterior cannot be evaluated at its starting point. Look for extreme values in "
            "the response, the offset or the priors, and rescale them. A Fixed noise.sd may be too "
            "small: try a thousandth of the response's. With a smooth kernel and close places, "
            "give gp() or nngp() a small jitter=, such as 1e-6."
        )
    # Where the data are not Gaussian, a bound may fall short by a little for every row.
    slack = _NEGLIGIBLE + 0.01 * fitter.crude.shape[1]
    modes = [first]
    for mode in modes:  # grows as it goes
        for start in chain(
            _at_peaks(posterior, fitter, mode), _at_other_scales(posterior, fitter, mode)
        ):
            if len(modes) == _MOST_MODES:
                break
            found = _climb(fitter, start, mode.stand_ins, modes)
            if found and found.log_mass > max(m.log_mass for m in modes) - slack:
                modes.append(found)
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - slack]


def _at_peaks(posterior: Posterior, fitter: Fitter, mode: Mode) -> Iterator[Floats]:
    """Once a precision is large, the data stop caring, so its prior's own peak can be a mode."""
    grid = np.arange(-100, 100, 0.5)
    for j, parameter in enumerate(posterior.sampled):
        start = mode.theta.copy()
        start[j] = grid[np.nanargmax(parameter.evaluate(grid)[1])]
        far = abs(start[j] - mode.theta[j]) > max(3, 3 * mode.covariance[j, j] ** 0.5)
        if (
            far
            and parameter in posterior.hyperparameters
            and (
                not fitter.costly
                or fitter.fit(start[:, None], mode.stand_ins)[0][0] > mode.log_mass - _HOPELESS
            )
        ):
            yield start


def _at_other_scales(posterior: Posterior, fitter: Fitter, mode: Mode) -> Iterator[Floats]:
    """Data that vary on two scales have a mode at each: the finer one is either the field or
    noise. So the other variances are shrunk, and then grown, and the range is found again."""
    sampled = [
        (owner, declared, posterior.sampled.index(p))
        for owner, pairs in posterior.declared.items()
        for declared, p in zip(*pairs, strict=True)
        if p.known is None
    ]
    steps = np.arange(-5, 5.1, 1 if fitter.costly else 0.5)
    for owner, declared, j in sampled:
        if not isinstance(declared, Range):
            continue
        shrink = np.zeros(len(mode.theta))
        for other, own, k in sampled:
            if other != owner and isinstance(own, Precision):
                shrink[k] = 4 * np.sign(posterior.sampled[k].power)
        for share in (1, -0.5)[: 1 + (shrink.any() and not fitter.costly)]:
            scan = np.tile(mode.theta + share * shrink, (len(steps), 1))
            scan[:, j] += steps
            heights = np.pad(fitter.fit(scan.T, mode.stand_ins)[0], 1, constant_values=-np.inf)
            tops = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
            for top in tops[np.argsort(-heights[tops + 1])][: 2 - fitter.costly]:
                if not mode.covers(scan[top]):
                    yield scan[top]


def _climb(fitter: Fitter, theta: Floats, stand_ins: Floats, known: list[Mode]) -> Mode | None:
    """The mode above theta; None if it cannot start, or leads to a known one."""
    (best,), (stand_ins,) = fitter.fit(theta[:, None], stand_ins)
    if not np.isfinite(best):
        return None
    covariance, radius = np.eye(len(theta)), 2.0
    for _ in range(80 if len(theta) else 0):
        gradient, hessian = _derivatives(fitter, theta, stand_ins)
        if not np.isfinite(hessian).all():
            break
        curvature, axes = np.linalg.eigh(-hessian)
        covariance = axes / np.maximum(np.abs(curvature), 0.1) @ axes.T
        step = covariance @ gradient
        if step @ gradient < 0.02:
            break
        # While other modes are sought, short steps keep to the nearest.
        cut = max(1, np.abs(step).max() / (0.5 + fitter.costly if known else radius))
        for shrink in (1, 0.03):
            trials = theta[:, None] + shrink / cut * np.outer(step, _STRIDES)
            bounds, fitted = fitter.fit(trials, stand_ins)
            if bounds.max() > best:
                break
        gain, top = bounds.max() - best, bounds.argmax()
        if gain > 0:
            theta, best, stand_ins = trials[:, top], bounds[top], fitted[top]
        if gain < 0.01 or any(mode.covers(theta) for mode in known):
            break
        radius = 2 * radius if cut > 1 and _STRIDES[top] == _STRIDES.max() else 2
    if any(mode.covers(theta) for mode in known):
        return None
    return Mode(theta, covariance, best + np.linalg.slogdet(covariance)[1] / 2, stand_ins)


def _derivatives(fitter: Fitter, theta: Floats, stand_ins: Floats) -> tuple[Floats, Floats]:
    """With the stand-ins held. They are optimal at theta, so the gradient is the bound's."""
    k, unit = len(theta), np.eye(len(theta))
    pairs = list(combinations(range(k), 2))
    moves = np.column_stack([unit, *(unit[i] + unit[j] for i, j in pairs)])
    values = fitter.log_marginal(
        theta[:, None] + fitter.delta * np.c_[np.zeros(k), moves, -moves], stand_ins
    )
    up, down = np.split(values[1:] - values[0], 2)
    bend = up + down
    hessian = np.diag(bend[:k])
    for (i, j), both in zip(pairs, bend[k:], strict=True):
        hessian[i, j] = hessian[j, i] = (both - bend[i] - bend[j]) / 2
    return (up - down)[:k] / (2 * fitter.delta), hessian / fitter.delta**2
