"""Binary fields: the autologistic model and the Ising model. A joint law always exists."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit, logit

from gmrf._checks import check_flag
from gmrf._types import Bools, Floats, Sparse
from gmrf.automodels._chains import MakeScheme
from gmrf.automodels._data import read_by_node
from gmrf.automodels._model import AutoModel
from gmrf.automodels._order import Rule
from gmrf.automodels._schemes import BINARY, BINARY_CLUSTERS
from gmrf.automodels.estimation._discrete import AutologisticForm, IsingForm
from gmrf.graph import Graph


class Binary(AutoModel):
    """In the inner coding, 0 or 1, the log odds are `_intercept` + `_slopes` @ y."""

    _dtype = np.intc
    _schemes = BINARY
    _intercept: Floats
    _slopes: Sparse
    _chance: Floats  # without dependence

    def _rule(self) -> Rule:
        return Rule("bernoulli", self._intercept[None], self._slopes)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return (rng.random((count, len(self._chance)), np.float32) < self._chance).view(np.int8)

    def _extremes(self) -> list[Any]:
        return [0, 1]

    def _stronger_scheme(self) -> MakeScheme:
        return BINARY_CLUSTERS

    def _influence(self) -> float:
        return float((abs(self._slopes) / 4).tanh().sum(axis=1).max())

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return log_expit((2 * y - 1) * natural[0])

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return np.where(y > 0, 1, expit(-natural[0]))

    def _mean(self, natural: Floats) -> Floats:
        return expit(natural[0])


class Autologistic(Binary):
    """logit P(y[i] = 1 | the rest) = logit(kappa[i]) + eta * sum(y[j] - kappa[j]), over neighbors
    j (Caragea and Kaiser, 2009). With `centered=False`, the sum is of y[j] alone (Besag, 1972)."""

    _estimand = AutologisticForm
    _support = "0 and 1; for spins of -1 and 1, use Ising, or pass (y + 1) / 2"

    def __init__(
        self,
        graph: Graph | Mapping[str, Graph],
        kappa: Any = 0.5,
        eta: Any = 0,
        *,
        centered: bool = True,
    ) -> None:
        super().__init__(graph)
        self._chance = self._name("kappa", read_by_node(kappa, self.graph, "kappa", 0, 1))
        self._depend("eta", eta)
        self._centered, self._slopes = check_flag(centered, "centered"), self._weights
        self._intercept = logit(self._chance) - centered * (self._weights @ self._chance)

    def _is_valid(self, y: Floats) -> Bools:
        return (y == 0) | (y == 1)


class Ising(Binary):
    """P(y) is proportional to exp(sum(field[i] y[i]) + coupling * sum(y[i] y[j])), for spins of -1
    and 1, with each edge counted once."""

    _estimand = IsingForm
    _support = "spins of -1 and 1; for 0 and 1, use Autologistic, or pass 2 * y - 1"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], field: Any = 0, coupling: Any = 0
    ) -> None:
        super().__init__(graph)
        self._field = self._name("field", read_by_node(field, self.graph, "field"))
        self._depend("coupling", coupling)
        self._chance, self._slopes = expit(2 * self._field), 4 * self._weights
        self._intercept = 2 * (self._field - self._weights.sum(axis=1))

    def _is_valid(self, y: Floats) -> Bools:
        return np.abs(y) == 1

    def _inner(self, y: Floats) -> Floats:
        return (y + 1) / 2

    def _restore(self, y: NDArray[Any]) -> None:
        y *= 2
        y -= 1

    def _mean(self, natural: Floats) -> Floats:
        return np.tanh(natural[0] / 2)

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        return super()._statistics(2 * y - 1)
