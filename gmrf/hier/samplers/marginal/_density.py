"""The hyperparameters' marginal posterior, evaluated on several threads."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from gmrf._tasks import Idle, Tasks
from gmrf._types import Floats
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._base import heavy_increments
from gmrf.hier.samplers.approximation._profiles import MarginalDensity
from gmrf.hier.samplers.marginal._by_covariance import ByCovariance
from gmrf.hier.samplers.marginal._conditional import ByPrecision, Conditional

_COSTLY_FLOPS = 3e8  # in an evaluation


def prefers_supernodes(posterior: Posterior) -> bool:
    """Whether GaussianMarginal can evaluate it, and more quickly than lanes."""
    costly = any(block.term.costly for block in posterior.blocks.values())
    return costly and posterior.is_normal and not heavy_increments(posterior)


class GaussianMarginal(MarginalDensity):
    """It is exact, and has no stand-ins."""

    initial: Floats = np.empty((2, 0))
    delta = 0.004

    def __init__(self, posterior: Posterior, tasks: Tasks) -> None:
        self.posterior = posterior
        self.tasks = tasks
        self.plan = (ByCovariance if ByCovariance.suits(posterior) else ByPrecision)(posterior)
        self.costly = self.plan.cost > _COSTLY_FLOPS
        self.evaluations = 0
        self._heights: dict[bytes, float] = {}  # by theta: a search often comes back to one
        self._idle: Idle[Conditional] = Idle()
        tasks.reserve(
            self.plan.bytes_needed * tasks.threads,
            f"The Cholesky factors on {tasks.threads} thread(s)",
            "Lower n_jobs, or use fewer nodes.",
        )

    def reporting_to(self, tasks: Any) -> Self:
        """A copy for other tasks, or for None so that it can be pickled."""
        density = copy.copy(self)
        density.tasks = tasks
        return density

    @contextmanager
    def conditional(self) -> Iterator[Conditional]:
        """One that no other thread is using."""
        conditional = self._idle.take() or self.plan.opened(self.tasks.check)
        yield conditional
        self._idle.append(conditional)

    def parameters(self, theta: Floats) -> tuple[list[dict[str, Floats]], Floats]:
        """Their values at each theta, and its log prior."""
        with np.errstate(all="ignore"):
            values, log_prior = self.posterior.evaluate(theta)
        each = [{name: v[j : j + 1] for name, v in values.items()} for j in range(theta.shape[1])]
        return each, np.nan_to_num(log_prior, nan=-np.inf, neginf=-np.inf)

    def log_density(
        self, conditional: Conditional, values: dict[str, Floats], log_prior: float
    ) -> float:
        self.tasks.check()
        return log_prior + conditional.evaluate(values) if math.isfinite(log_prior) else -math.inf

    def log_marginal(self, theta: Floats, stand_ins: object = None) -> Floats:
        def evaluate(point: tuple[dict[str, Floats], float]) -> float:
            self.tasks.report(1)
            with self.conditional() as conditional:
                return self.log_density(conditional, *point)

        keys = [point.tobytes() for point in theta.T]
        points = dict(zip(keys, zip(*self.parameters(theta), strict=True), strict=True))
        new = [key for key in points if key not in self._heights]
        heights = self.tasks.map(evaluate, [points[key] for key in new])
        self._heights.update(zip(new, heights, strict=True))
        self.evaluations += len(new)
        return np.array([self._heights[key] for key in keys])

    def fit(self, theta: Floats, start: object, rough: bool = False) -> tuple[Floats, Floats]:
        return self.log_marginal(theta), np.empty((theta.shape[1], 2, 0))
