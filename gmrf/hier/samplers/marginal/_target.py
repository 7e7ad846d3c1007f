"""The hyperparameters' marginal posterior, evaluated on several threads."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from gmrf._types import Floats
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._base import heavy_increments
from gmrf.hier.samplers.marginal._by_covariance import ByCovariance
from gmrf.hier.samplers.marginal._conditional import ByPrecision, Conditional
from gmrf.mcmc._run import Run

_COSTLY = 3e8  # multiplications in an evaluation


def prefers_supernodes(posterior: Posterior) -> bool:
    """Whether a Target can evaluate it, and more quickly than lanes."""
    costly = any(term.costly for term in posterior.terms.values())
    return costly and posterior.likelihood.is_normal and not heavy_increments(posterior)


def conditional_of(posterior: Posterior) -> Conditional:
    return (ByCovariance if ByCovariance.suits(posterior) else ByPrecision)(posterior)


class _Idle(list[Conditional]):
    """They hold factors, which are not worth sending to another process."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Idle, ()


class Target:
    """Thetas have shape (k, count). To find_modes it is a fitter with no stand-ins."""

    crude: Floats = np.empty((2, 0))
    delta = 0.004

    def __init__(self, posterior: Posterior, run: Run) -> None:
        self.posterior, self.run, self.plan = posterior, run, conditional_of(posterior)
        self.unfold: Callable[[Floats], Floats] = np.asarray  # from the chains' theta: see Fold
        self.costly, self.evaluations = self.plan.cost > _COSTLY, 0
        self._idle = _Idle()
        run.reserve(
            self.plan.bytes_needed * run.threads,
            f"The Cholesky factors on {run.threads} thread(s)",
            "Lower n_jobs, or use fewer nodes.",
        )

    def reporting_to(self, run: Any) -> Self:
        """A copy for another run, or for None so that it can be pickled."""
        own = copy.copy(self)
        own.run = run
        return own

    @contextmanager
    def conditional(self) -> Iterator[Conditional]:
        """One that no other thread is using."""
        try:
            own = self._idle.pop()
        except IndexError:
            own = self.plan.opened(self.run.check)
        yield own
        self._idle.append(own)

    def parameters(self, theta: Floats) -> tuple[list[dict[str, Floats]], Floats]:
        """Their values at each theta, and its log prior."""
        with np.errstate(all="ignore"):
            values, log_prior = self.posterior.evaluate(self.unfold(theta))
        each = [{name: v[j : j + 1] for name, v in values.items()} for j in range(theta.shape[1])]
        return each, np.nan_to_num(log_prior, nan=-np.inf, neginf=-np.inf)

    def log_density(self, own: Conditional, values: dict[str, Floats], log_prior: float) -> float:
        self.run.check()
        return log_prior + own.evaluate(values) if math.isfinite(log_prior) else -math.inf

    def log_marginal(self, theta: Floats, stand_ins: object = None) -> Floats:
        def evaluate(point: tuple[dict[str, Floats], float]) -> float:
            self.run.report(1)
            with self.conditional() as own:
                return self.log_density(own, *point)

        self.evaluations += theta.shape[1]
        return np.array(self.run.map(evaluate, list(zip(*self.parameters(theta), strict=True))))

    def fit(self, theta: Floats, start: object, rough: bool = False) -> tuple[Floats, Floats]:
        return self.log_marginal(theta), np.empty((theta.shape[1], 2, 0))
