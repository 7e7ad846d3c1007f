"""Normal conditionals, for the values or for their logs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from gmrf._checks import check_number
from gmrf._matrices import identity
from gmrf._types import Bools, Floats
from gmrf.automodels._chains import MakeScheme
from gmrf.automodels._data import read_by_node
from gmrf.automodels._exact_gaussian import ExactGaussian
from gmrf.automodels._model import AutoModel
from gmrf.automodels._order import Rule
from gmrf.automodels.estimation._continuous import GaussianForm
from gmrf.fields import car_range
from gmrf.graph import Graph
from gmrf.sparse import NotPositiveDefiniteError, cholesky


class Gaussian(AutoModel):
    """y[i] given the rest is N(mean[i] + eta * sum(y[j] - mean[j]), variance), over neighbors j."""

    _estimand = GaussianForm
    _support = "finite numbers"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], mean: Any = 0, variance: float = 1, eta: Any = 0
    ) -> None:
        super().__init__(graph)
        self._center = self._name("mean", read_by_node(mean, self.graph, "mean"))
        self._params["variance"] = check_number(variance, "variance", positive=True)
        self._sd = math.sqrt(variance)
        self._depend("eta", eta)
        if abs(self._weights).sum(axis=1).max() >= 1 - 1e-12:  # or else Gershgorin's bound will do
            try:
                cholesky(identity(len(self.graph)) - self._weights)
            except NotPositiveDefiniteError:
                low, high = car_range(self.graph, kind="homogeneous")
                raise ValueError(
                    f"eta={eta} gives no joint law. On this graph, one eta for all edges must lie "
                    f"strictly between {low:.6g} and {high:.6g}."
                ) from None

    def _rule(self) -> Rule:
        center, weights = self._center, self._weights
        return Rule(
            "gaussian", np.stack([center - weights @ center, 0 * center + self._sd]), weights
        )

    def _is_valid(self, y: Floats) -> Bools:
        return np.isfinite(y)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return self._center + self._sd * rng.standard_normal((count, len(self._center)))

    def _extremes(self) -> list[Any]:
        return [self._center - 3 * self._sd, self._center + 3 * self._sd]

    def _stronger_scheme(self) -> MakeScheme:
        return ExactGaussian

    def _influence(self) -> float:
        return float(abs(self._weights).sum(axis=1).max())

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return -0.5 * ((y - natural[0]) / self._sd) ** 2 - math.log(
            self._sd * math.sqrt(2 * math.pi)
        )

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return ndtr((y - natural[0]) / self._sd)

    def _mean(self, natural: Floats) -> Floats:
        return natural[0]

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        # The mean of a node with more neighbors counts for less.
        by_degree = {f"degrees{k}": y @ A.sum(axis=1) for k, A in self._links.classes.items()}
        return super()._statistics(y) | {"squares": (y * y).sum(axis=1)} | by_degree


class LogGaussian(Gaussian):
    """log y is the `Gaussian` field with these parameters."""

    _support = "positive numbers"

    def _is_valid(self, y: Floats) -> Bools:
        return np.isfinite(y) & (y > 0)

    def _inner(self, y: Floats) -> Floats:
        return np.log(y)

    def _restore(self, y: NDArray[Any]) -> None:
        np.exp(y, out=y)

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return super()._logpdf(natural, y) - y

    def _mean(self, natural: Floats) -> Floats:
        return np.exp(natural[0] + self._sd**2 / 2)
