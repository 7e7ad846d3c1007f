"""Fitting the quadratic stand-ins. They decide how quickly we sample, and not what."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gmrf._memory import memory_limit
from gmrf._types import Floats, Ints
from gmrf.hier.samplers._problem import Problem
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._run import Run

Result = TypeVar("Result")

_NODES, _MASSES = hermegauss(5)
RULE = _NODES, _MASSES / _MASSES.sum()
_REACH = 2.0  # of the anchors, in the proposal's standard coordinates
_LONG = 1e7  # multiplications in a factorization, over which threads pay


class StandIns:
    """Stand-ins have shape (2, observation), for w and b. Thetas have shape (k, count)."""

    delta = 0.05

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self.costly = problem, run, problem.pattern.by_columns
        self._kernel = self._new_kernel()
        peak, w = problem.posterior.likelihood.working_response(problem.data)
        self.crude = np.stack([w, w * peak])

    def log_marginal(self, theta: Floats, stand_ins: Floats) -> Floats:
        """The log posterior of each theta if these stand-ins were exact."""
        w, b = self._spread(stand_ins)
        values = self._each(lambda kernel, setting: kernel.log_marginal(setting, w, b), theta)
        return np.concatenate(values)[: theta.shape[1]]

    def fit(self, theta: Floats, start: Floats) -> tuple[Floats, Floats]:
        """The evidence lower bound at each theta, and the stand-ins that reach it."""
        results = self._each(partial(self._fit_lanes, start=start), theta)
        bounds = np.concatenate([bound for bound, _ in results])
        fitted = np.concatenate([np.moveaxis(stand_ins, 2, 0) for _, stand_ins in results])
        return bounds[: theta.shape[1]], fitted[: theta.shape[1]]

    def at_anchors(self, proposal: Mixture, starts: list[Floats]) -> Floats:
        """The stand-ins at each component's center and both ways along each of its axes, with
        shape (observation, anchor, 2)."""
        if len(self._problem.data.y) == 0:
            return np.empty((0, 0, 2))
        fitted = []
        for part, start in zip(proposal.components, starts, strict=True):
            axes = _REACH * np.eye(len(part.center))
            fitted.append(
                self.fit(part.from_scores(np.c_[np.zeros(len(axes)), axes, -axes]), start)[1]
            )
        return np.ascontiguousarray(np.concatenate(fitted).transpose(2, 0, 1))

    def _new_kernel(self) -> Any:
        return self._problem.engine.Variational(self._problem, *RULE)

    def _each(self, function: Callable[[Any, Floats], Result], theta: Floats) -> list[Result]:
        """Of a kernel and the setting of each vector of thetas. Where that is long work, it goes to
        as many threads as have room for a kernel."""
        problem, run, settings = self._problem, self._run, self._settings(theta)
        threads = 1
        if problem.pattern.multiplications > _LONG:
            room = (memory_limit() - run.reserved) / (3 * problem.bytes_a_kernel)
            threads = min(run.threads, len(settings), 1 + max(int(room), 0))

        def work(first: int) -> list[Result]:
            kernel, results = self._new_kernel() if first else self._kernel, []
            for setting in settings[first::threads]:
                run.check()
                with np.errstate(all="ignore"):
                    results.append(function(kernel, setting[None]))
                run.report(1)
            return results

        shares = run.map(work, range(threads))
        return [shares[k % threads][k // threads] for k in range(len(settings))]

    def _fit_lanes(self, kernel: Any, setting: Floats, start: Floats) -> tuple[Floats, Floats]:
        current = self._spread(start)
        if len(self._problem.data.y) == 0:
            return finite(kernel.log_marginal(setting, *current)), current

        def improve(w: Floats, b: Floats) -> Any:
            self._run.check()
            return kernel.improve(setting, w, b)

        return ascend(improve, current, 0.03)[:2]

    def _spread(self, stand_ins: Floats) -> Floats:
        return np.repeat(stand_ins[:, :, None], self._problem.lanes, axis=2)

    def _settings(self, theta: Floats) -> Floats:
        spare = -theta.shape[1] % self._problem.lanes
        padded = np.hstack([theta, np.repeat(theta[:, :1], spare, axis=1)])
        return self._problem.in_lanes(self._problem.settings(padded))


def anchor_weights(nearest: Ints, scores: Floats, components: int) -> Floats:
    """Weights that interpolate the nearest component's anchors linearly along each axis."""
    sides = np.minimum(np.maximum(np.concatenate([scores, -scores]) / _REACH, 0), 2)
    weights = np.concatenate([1 - sides.sum(axis=0, keepdims=True), sides])
    return np.concatenate([weights * (nearest == c) for c in range(components)])


def ascend(
    improve: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]],
    current: Floats,
    tolerance: float,
) -> tuple[Floats, Floats, Floats]:
    """Fixed-point steps, each shortened lane by lane until it gains height. Returns the height, the
    stand-ins that reach it, and the next ones."""
    height, *aim = improve(*current)
    height, target, stride = finite(height), np.array(aim), np.ones(len(height))
    active = np.isfinite(height)
    for _ in range(100):
        if not active.any():
            break
        trial = current + stride * (target - current)
        new, *aim = improve(*trial)
        gain = finite(new) - height
        better = active & (gain > 0)
        np.copyto(current, trial, where=better)
        np.copyto(target, aim, where=better)
        height = np.where(better, new, height)
        active &= (np.abs(gain) > tolerance * stride) & (stride > 1e-3)
        stride = np.where(better, np.minimum(1.3 * stride, 1), 0.4 * stride)
    return height, current, target


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, -np.inf)
