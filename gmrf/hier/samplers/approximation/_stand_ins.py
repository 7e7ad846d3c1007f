"""Fitting the quadratic stand-ins. They decide how quickly we sample, and not what."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gmrf._memory import memory_limit
from gmrf._tasks import Tasks
from gmrf._types import Floats, Ints
from gmrf.hier.posterior._fixed import outlyingness
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._profiles import MarginalDensity
from gmrf.hier.samplers.approximation._scores import Coordinates
from gmrf.mcmc._mixture import Mixture

Result = TypeVar("Result")
Improve = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]

_REACH = 2.0  # of the anchors, in the proposal's standard coordinates
_FAR_OUTLYINGNESS = 20
_FINE, _ROUGH = 0.03, 0.7  # the gain at which a fit ends
_MOST_STEPS = 100
_FEW_STEPS = 3  # of a rough fit under an inexact whitening, whose steps do not settle far out
_ROUGHNESS = 0.02  # the share of its fall from the top that a rough step must gain
_THREADED_FLOPS = 2e6  # in a fit, over which threads pay


class StandIns(MarginalDensity):
    """Stand-ins have shape (2, observation), for w and b."""

    delta = 0.05

    def __init__(self, data: KernelData, tasks: Tasks) -> None:
        self._data = data
        self._tasks = tasks
        self._top = -np.inf
        self.visited: list[tuple[Floats, Floats]] = []  # every fit's thetas and bounds, untilted
        self.tilt = np.zeros(len(data.posterior.sampled))  # a slope that is added to every height
        self.costly = data.whitening.on_blas
        self.shortfall = data.whitening.shortfall
        self._kernels = [self._new_kernel()]  # by thread
        peak, w = data.posterior.working_response()[:, : data.size]
        self.initial = np.stack([w, w * peak])
        # Past this curvature, rounding in the predictor's variance would pass for a gain.
        self._stiffest = max(1e10 / min(data.units) ** 2, 1e3 * w.max(initial=0))
        of_family = data.posterior.family_parameters
        self.family_varies = data.has_rows and any(p.known is None for p in of_family)
        self._has_heavy_tails = any(p.response.likelihood.has_heavy_tails for p in data.parts)
        if (
            data.has_rows
            and (far := outlyingness(data.posterior.fixed.X)).max() > _FAR_OUTLYINGNESS
        ):
            # A far-out row would hold a slope at 0, though the row may well be saturated.
            starts = [self.initial, self.initial / far**2]
            bounds, _ = self.fit(np.zeros((len(data.posterior.sampled), 2)), starts)
            self.initial = starts[bounds.argmax()]

    def log_marginal(self, theta: Floats, stand_ins: Floats | list[Floats]) -> Floats:
        """Up to a constant, near a theta for which these stand-ins are the best. It is smooth, and
        has the evidence lower bound's gradient there."""
        nearby: Callable[[Any, Floats, Floats], Floats] = self._nearby
        if self.family_varies and self._has_heavy_tails:
            nearby, stand_ins = _bound_near, self._moments(theta, stand_ins)
        heights = np.concatenate(self._each(nearby, theta, stand_ins))
        return heights[: theta.shape[1]] + self.tilt @ theta

    def fit(
        self, theta: Floats, start: Floats | list[Floats], rough: bool = False
    ) -> tuple[Floats, Floats]:
        """The evidence lower bound at each theta, and the stand-ins that reach it. A `rough` one
        may fall short by a unit or so, and by more far below the highest that was not."""
        return self._fit(theta, start, rough, None)

    def scan(self, theta: Floats, stand_ins: Floats) -> Floats:
        """A cell's stand-in is linear, and far out would promise a gain that is not there."""
        if any(part.response.members is not None for part in self._data.parts):
            return self.fit(theta, stand_ins)[0]
        return self.log_marginal(theta, stand_ins)

    def race(self, theta: Floats, start: Floats, to_beat: float) -> tuple[Floats, Floats]:
        return self._fit(theta, start, False, to_beat - (self.tilt @ theta).min())

    def _fit(
        self, theta: Floats, start: Floats | list[Floats], rough: bool, to_beat: float | None
    ) -> tuple[Floats, Floats]:
        results = self._each(partial(self._fit_lanes, rough=rough, to_beat=to_beat), theta, start)
        bounds = np.concatenate([bound for bound, _ in results])[: theta.shape[1]]
        self.visited.append((theta.copy(), bounds))
        self._top = self._top if rough else max(self._top, bounds.max())
        fitted = np.concatenate([np.moveaxis(stand_ins, 2, 0) for _, stand_ins in results])
        return bounds + self.tilt @ theta, fitted[: theta.shape[1]]

    def moments(self, theta: Floats, stand_ins: Floats) -> Floats:
        """The mean and the sd of eta, at one theta."""
        return self._each(_moments, theta[:, None], stand_ins)[0][:, :, 0]

    def at_anchors(
        self, proposal: Mixture, coordinates: Coordinates, starts: list[Floats]
    ) -> Floats:
        """The stand-ins at each component's center and both ways along each of its axes, with
        shape (observation, anchor, 2). They are for a unit of the likelihood's `information`."""
        if not self._data.has_rows:
            return np.empty((0, 0, 2))
        fitted = []
        for part, start in zip(proposal.components, starts, strict=True):
            axes = _REACH * np.eye(len(part.center))
            theta = coordinates.inverse(part.from_scores(np.c_[np.zeros(len(axes)), axes, -axes]))
            information = self._data.information(self._data.settings(theta))
            by_row = information.T.repeat([p.response.size for p in self._data.parts], axis=1)
            fitted.append(self.fit(theta, start)[1] / by_row[:, None])
        return np.ascontiguousarray(np.concatenate(fitted).transpose(2, 0, 1))

    def _new_kernel(self) -> Any:
        return self._data.whitening.engine.Variational(self._data, *quadrature_rule(self._data))

    def _each(
        self,
        function: Callable[[Any, Floats, Floats], Result],
        theta: Floats,
        stand_ins: Floats | list[Floats],
    ) -> list[Result]:
        """Of a kernel, and the setting and stand-ins of each vector of thetas. Where that is long
        work, it goes to as many threads as have room for a kernel."""
        data, tasks = self._data, self._tasks
        settings = data.lane_settings(theta)
        each = stand_ins if isinstance(stand_ins, list) else [stand_ins] * theta.shape[1]
        each = each + each[:1] * (-len(each) % data.lanes)
        threads = 1
        if data.whitening.cost.prepare + 100 * data.size > _THREADED_FLOPS:
            room = (memory_limit() - tasks.reserved) / (3 * data.whitening.cost.bytes)
            threads = min(tasks.threads, len(settings), 1 + max(int(room), 0))
        self._kernels += [self._new_kernel() for _ in range(len(self._kernels), threads)]

        def work(first: int) -> list[Result]:
            kernel, results = self._kernels[first], []
            for k in range(first, len(settings), threads):
                tasks.check()
                in_lanes = np.stack(each[k * data.lanes : (k + 1) * data.lanes], axis=2)
                with np.errstate(all="ignore"):
                    results.append(function(kernel, settings[k, None], in_lanes))
                tasks.report(1)
            return results

        shares = tasks.map(work, range(threads))
        return [shares[k % threads][k // threads] for k in range(len(settings))]

    def _nearby(self, kernel: Any, setting: Floats, stand_ins: Floats) -> Floats:
        if not self.family_varies:
            return kernel.log_marginal(setting, *stand_ins)
        # Stand-ins know nothing of the family's parameters, so it takes the bound itself.
        bound, w, b = kernel.improve(setting, *stand_ins)
        if 10 * self._data.posterior.size < len(w):
            return bound
        # One step lets a large field follow. Or else the bound is as sharp as if it were known.
        return kernel.improve(setting, w, b)[0]

    def _moments(self, theta: Floats, stand_ins: Floats | list[Floats]) -> list[Floats]:
        """For each theta, those of eta amid all the thetas that share its stand-ins."""
        each = stand_ins if isinstance(stand_ins, list) else [stand_ins] * theta.shape[1]
        _, first, at = np.unique([id(s) for s in each], return_index=True, return_inverse=True)
        amid = np.column_stack([np.median(theta[:, at == k], axis=1) for k in range(len(first))])
        found = self._each(_moments, amid, [each[k] for k in first])
        by_group = list(np.moveaxis(np.concatenate(found, axis=2), 2, 0))
        return [by_group[k] for k in at]

    def _fit_lanes(
        self,
        kernel: Any,
        setting: Floats,
        start: Floats,
        rough: bool = False,
        to_beat: float | None = None,
    ) -> tuple[Floats, Floats]:
        """`start` has a last axis of lanes, and is overwritten."""
        if not self._data.has_rows:
            return finite(kernel.log_marginal(setting, *start)), start

        def improve(w: Floats, b: Floats) -> Any:
            self._tasks.check()
            bound, *aim = kernel.improve(setting, w, b)
            return np.where(w.max(axis=0) < self._stiffest, bound, -np.inf), *aim

        if rough:
            steps = _MOST_STEPS if self._data.whitening.exact else _FEW_STEPS
            return ascend(improve, start, _ROUGH, self._top, steps=steps)[:2]
        if to_beat is None:
            return ascend(improve, start, _FINE)[:2]
        return ascend(improve, start, _FINE, to_beat, race=True)[:2]


def _moments(kernel: Any, setting: Floats, stand_ins: Floats) -> Floats:
    return kernel.moments(setting, *stand_ins)


def _bound_near(kernel: Any, setting: Floats, moments: Floats) -> Floats:
    return kernel.bound_near(setting, *moments)


def quadrature_rule(data: KernelData) -> tuple[Floats, Floats]:
    """For the standard normal. A likelihood in Python may have a spike, as t noise does, which a
    node at the mean would count as if it were wide."""
    nodes, masses = hermegauss(4 if data.kernels & {"python", "student_t"} else 5)
    return nodes, masses / masses.sum()


def anchor_weights(nearest: Ints, scores: Floats, components: int) -> Floats:
    """Weights that interpolate the nearest component's anchors linearly along each axis."""
    sides = np.minimum(np.maximum(np.concatenate([scores, -scores]) / _REACH, 0), 2)
    weights = np.concatenate([1 - sides.sum(axis=0, keepdims=True), sides])
    return np.concatenate([weights * (nearest == c) for c in range(components)])


def ascend(
    improve: Improve,
    current: Floats,
    tolerance: float,
    top: float = -np.inf,
    race: bool = False,
    steps: int = _MOST_STEPS,
) -> tuple[Floats, Floats, Floats]:
    """Fixed-point steps, each shortened lane by lane until it gains height. Returns the height, the
    stand-ins that reach it, and the next ones. A lane far below `top` stops sooner. A `race`
    ends once its leader has stopped above `top`."""
    height, *aim = improve(*current)
    height, target, stride = finite(height), np.array(aim), np.ones(len(height))
    active = np.isfinite(height)
    for _ in range(steps):
        if not active.any() or (race and not active[height.argmax()] and height.max() > top):
            break
        trial = current + stride * (target - current)
        new, *aim = improve(*trial)
        gain = finite(new) - height
        better = active & (gain > 0)
        np.copyto(current, trial, where=better)
        np.copyto(target, aim, where=better)
        height = np.where(better, new, height)
        enough = tolerance + _ROUGHNESS * np.maximum(top - height, 0)
        active &= (np.abs(gain) > enough * stride) & (stride > 1e-3)
        stride = np.where(better, np.minimum(1.3 * stride, 1), 0.4 * stride)
    return height, current, target


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, -np.inf)
