"""The field given the hyperparameters, through its sparse precision."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from gmrf._types import Floats
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._assembly import Assembly
from gmrf.sparse._precisions import Member, Precisions

MOST_ROUNDING = 0.1  # in a log density, as in _gaussian.pxi


class Conditional(ABC):
    """Once made, it is only a plan. Each thread works on its own `opened` copy."""

    form: str
    cost: float  # multiplications in an evaluation
    bytes_needed: int  # by each copy
    misfit: float  # the quadratic form of the marginal likelihood, at the last evaluation
    rounding: float  # an estimate of the error in that evaluation

    def opened(self, check: Callable[[], None]) -> Self:
        """`check` is called now and then, and may raise."""
        own = copy.copy(self)
        own._allocate(check)
        return own

    def evaluate(self, values: dict[str, Floats]) -> float:
        """The log marginal likelihood up to a constant, at one value of each parameter. It is
        -inf where rounding would decide it, since a chain could take that noise for a mode."""
        self.rounding = math.inf
        with np.errstate(all="ignore"):
            value = self._evaluate(values)
        return value if self.rounding < MOST_ROUNDING and math.isfinite(value) else -math.inf

    @abstractmethod
    def _allocate(self, check: Callable[[], None]) -> None: ...

    @abstractmethod
    def _evaluate(self, values: dict[str, Floats]) -> float: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, spread: Floats) -> Floats:
        """At the last evaluation, a row of x for each `spread`: the mean, plus that multiple of a
        draw's departure from it."""


class ByPrecision(Conditional):
    form = "sparse"

    def __init__(self, posterior: Posterior) -> None:
        self._assembly = assembly = Assembly(posterior)
        self._precisions = precisions = Precisions(
            assembly.pieces, assembly.constraints, assembly.pins
        )
        self._pulling = np.flatnonzero(np.diff(assembly.pulls.indptr))
        self._pulls = assembly.pulls[self._pulling].toarray()
        self.cost = precisions.fronts.multiplications + 2 * precisions.fronts.size * len(
            assembly.pins
        )
        self.bytes_needed = precisions.bytes_needed + 32 * assembly.pieces.count
        del assembly.pieces, assembly.pulls  # they can be as large as a factor

    def _allocate(self, check: Callable[[], None]) -> None:
        self._member = Member(self._precisions, check)

    def _evaluate(self, values: dict[str, Floats]) -> float:
        assembly = self._assembly
        coefficients, weights, (rest,) = assembly.evaluate(values, 1)
        if not (np.isfinite(rest) and self._member.factor(coefficients[:, 0])):
            return math.nan
        fit, volume, cancelled = self._member.center(coefficients[self._pulling, 0] @ self._pulls)
        self.misfit = (values["noise.precision"] * assembly.squares(weights))[0] - 2 * fit
        self.rounding = 2.2e-16 * cancelled
        return float(rest + fit + volume)

    def draw(self, rng: np.random.Generator, spread: Floats) -> Floats:
        z = rng.standard_normal((len(spread), self._precisions.fronts.n))
        return self._assembly.origin + self._member.color(spread[:, None] * z)
