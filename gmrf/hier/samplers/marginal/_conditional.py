"""The field given the hyperparameters, through its sparse precision."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from gmrf._types import Floats
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.sparse._precisions import ConstrainedFactor, FactorPlan

MOST_ROUNDING = 0.1  # in a log density, as in sparse/_constrained.pxi


class Conditional(ABC):
    """Once made, it is only a plan. Each thread works on its own `opened` copy."""

    form: str
    cost: float  # multiplications in an evaluation
    bytes_needed: int  # by each copy
    misfit: float  # the quadratic form of the marginal likelihood, at the last evaluation
    rounding: float  # an estimate of the error in that evaluation

    def opened(self, check: Callable[[], None]) -> Self:
        """`check` is called now and then, and may raise."""
        opened = copy.copy(self)
        opened.allocate(check)
        return opened

    def evaluate(self, values: dict[str, Floats]) -> float:
        """The log marginal likelihood up to a constant, at one value of each parameter. It is
        -inf where rounding would decide it, since a chain could take that noise for a mode."""
        self.rounding = math.inf
        with np.errstate(all="ignore"):
            value = self._evaluate(values)
        return value if self.rounding < MOST_ROUNDING and math.isfinite(value) else -math.inf

    @abstractmethod
    def allocate(self, check: Callable[[], None]) -> None: ...

    @abstractmethod
    def _evaluate(self, values: dict[str, Floats]) -> float: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, spread: Floats) -> Floats:
        """At the last evaluation, a row of x for each `spread`: the mean, plus that multiple of a
        draw's departure from it."""


class ByPrecision(Conditional):
    form = "sparse"

    def __init__(self, posterior: Posterior) -> None:
        self._form = form = QuadraticForm(posterior)
        self._plan = plan = FactorPlan(form.matrices, form.constraints, form.pins)
        self._with_linear = np.flatnonzero(np.diff(form.linear_terms.indptr))
        self._linear_terms = form.linear_terms[self._with_linear].toarray()
        self.cost = plan.fronts.multiplications + 2 * plan.fronts.size * len(form.pins)
        self.bytes_needed = plan.bytes_needed + 32 * form.matrices.count
        del form.prior, form.matrices, form.linear_terms  # they can be as large as a factor

    def allocate(self, check: Callable[[], None]) -> None:
        self._factor = ConstrainedFactor(self._plan, check)

    def _evaluate(self, values: dict[str, Floats]) -> float:
        form = self._form
        coefficients, weights, (rest,) = form.evaluate(values, 1)
        if not (np.isfinite(rest) and self._factor.factor(coefficients[:, 0])):
            return math.nan
        linear = coefficients[self._with_linear, 0] @ self._linear_terms
        fit, self.rounding = self._factor.center(linear)
        self.misfit = (values["noise.precision"] * form.squares(weights))[0] - 2 * fit
        return float(rest + fit + self._factor.volume)

    def draw(self, rng: np.random.Generator, spread: Floats) -> Floats:
        z = rng.standard_normal((len(spread), self._plan.fronts.n))
        return self._form.origin + self._factor.color(spread[:, None] * z)
