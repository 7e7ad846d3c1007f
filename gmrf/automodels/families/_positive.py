"""Beta, inverse Gaussian and truncated Gamma conditionals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import betainc, betaln, log_ndtr, ndtr

from gmrf._checks import check_number, show
from gmrf._types import Bools, Floats
from gmrf.automodels._data import read_by_node
from gmrf.automodels._model import AutoModel
from gmrf.automodels._order import Rule
from gmrf.automodels.estimation._continuous import (
    BetaForm,
    InverseGaussianForm,
    TruncatedGammaForm,
    log_upper_gamma,
)
from gmrf.graph import Graph


class Beta(AutoModel):
    """y[i] given the rest is Beta(a[i] - eta * sum(log(1 - y[j])), b[i] - eta * sum(log y[j])),
    over neighbors j (Kaiser and Cressie, 2000). A joint law exists if eta is not negative."""

    _estimand = BetaForm
    _support = "numbers strictly between 0 and 1"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], a: Any = 1, b: Any = 1, eta: Any = 0
    ) -> None:
        super().__init__(graph)
        pairs = [("a", a), ("b", b)]
        self._shapes = np.stack(
            [self._name(k, read_by_node(v, self.graph, k, 0)) for k, v in pairs]
        )
        self._depend("eta", eta, low=0)

    def _rule(self) -> Rule:
        return Rule("beta", self._shapes, self._weights, felt=2, first_shown=2)

    def _is_valid(self, y: Floats) -> Bools:
        return (y > 0) & (y < 1)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        a, b = self._shapes
        return np.clip(rng.beta(a, b, (count, len(self.graph))), 1e-9, 1 - 1e-9)

    def _extremes(self) -> list[Any]:
        return [1e-6, 1 - 1e-6]

    def _planes(self, y: Floats) -> Floats:
        return np.stack([-np.log1p(-y), -np.log(y), y])

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        a, b = natural
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        return betainc(*natural, y)

    def _mean(self, natural: Floats) -> Floats:
        return natural[0] / natural.sum(axis=0)

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        logs, others = np.log(y), np.log1p(-y)
        pairs = {name: -2 * total for name, total in self._pair_sums(logs, others).items()}
        return {"logs": logs.sum(axis=1), "complement_logs": others.sum(axis=1), **pairs}


class InverseGaussian(AutoModel):
    """y[i] given the rest has a density in proportion to y^(-3/2) exp(-(A y + B / y) / 2), with
    A = shape / mean[i]^2 + eta * sum(1 / y[j] - 1 / mean[j] - 1 / shape) and
    B = shape + eta * sum(y[j] - mean[j]), over neighbors j.

    Only with the same eta in both is there a joint law, and only if A and B cannot be negative.
    """

    _estimand = InverseGaussianForm
    _support = "positive numbers"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], mean: Any = 1, shape: float = 1, eta: Any = 0
    ) -> None:
        super().__init__(graph)
        self._center = center = self._name("mean", read_by_node(mean, self.graph, "mean", 0))
        self._form = self._params["shape"] = check_number(shape, "shape", positive=True)
        self._depend("eta", eta, low=0)
        own = np.stack([shape / center**2, np.full_like(center, shape)])
        felt = np.stack([1 / center + 1 / shape, center])
        self._base = own - felt @ self._weights
        if (self._base < -1e-12 * own).any():
            reach = (felt @ self.graph._adjacency / own).max(axis=0)
            raise ValueError(
                f"eta={eta} gives no joint law: a conditional at node "
                f"{show(self.graph._nodes[reach.argmax()])} may not exist. With this mean and "
                f"shape, one eta for all edges must be from 0 to {1 / reach.max():.6g}."
            )
        self._base = np.maximum(self._base, 1e-14 * own)

    def _rule(self) -> Rule:
        return Rule("inverse_gaussian", self._base, self._weights, felt=2, first_shown=1)

    def _is_valid(self, y: Floats) -> Bools:
        return np.isfinite(y) & (y > 0)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return np.maximum(
            rng.wald(self._center, self._form, (count, len(self.graph))), 1e-9 * self._form
        )

    def _extremes(self) -> list[Any]:
        return [self._center / 100, self._center * 100]

    def _planes(self, y: Floats) -> Floats:
        return np.stack([1 / y, y])

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        A, B = natural
        return (
            np.log(B / (2 * np.pi)) - 3 * np.log(y) - (np.sqrt(A * y) - np.sqrt(B / y)) ** 2
        ) / 2

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        a, b = np.sqrt(natural[0] * y), np.sqrt(natural[1] / y)
        return ndtr(a - b) + np.exp(2 * a * b + log_ndtr(-a - b))

    def _mean(self, natural: Floats) -> Floats:
        return np.sqrt(natural[1] / natural[0])

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        pairs = {name: 2 * total for name, total in self._pair_sums(y, 1 / y).items()}
        return {"sum": y.sum(axis=1), "reciprocals": (1 / y).sum(axis=1), **pairs}


class TruncatedGamma(AutoModel):
    """y[i] given the rest is Gamma(shape[i] + eta * sum(log y[j]), rate), over neighbors j, and at
    least 1. A joint law exists for any eta that is not negative."""

    _estimand = TruncatedGammaForm
    _support = "numbers of at least 1"

    def __init__(
        self, graph: Graph | Mapping[str, Graph], shape: Any = 1, rate: float = 1, eta: Any = 0
    ) -> None:
        super().__init__(graph)
        self._form = self._name("shape", read_by_node(shape, self.graph, "shape", 0))
        self._rate = self._params["rate"] = check_number(rate, "rate", positive=True)
        self._depend("eta", eta, low=0)

    def _rule(self) -> Rule:
        base = np.stack([self._form, np.full_like(self._form, self._rate)])
        return Rule("truncated_gamma", base, self._weights, first_shown=1)

    def _is_valid(self, y: Floats) -> Bools:
        return np.isfinite(y) & (y >= 1)

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        return np.maximum(rng.gamma(self._form, 1 / self._rate, (count, len(self.graph))), 1)

    def _extremes(self) -> list[Any]:
        # A conditional mean is about (shape + eta * sum(log y)) / rate, and log y stays under 50.
        return [1, 1 + (self._form + 50 * self._weights.sum(axis=1)) / self._rate]

    def _planes(self, y: Floats) -> Floats:
        return np.stack([np.log(y), y])

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        shape, rate = natural
        return shape * np.log(rate * y) - np.log(y) - rate * y - log_upper_gamma(shape, rate)

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        shape, rate = natural
        return -np.expm1(log_upper_gamma(shape, rate * y) - log_upper_gamma(shape, rate))

    def _mean(self, natural: Floats) -> Floats:
        shape, rate = natural
        return np.exp(log_upper_gamma(shape + 1, rate) - log_upper_gamma(shape, rate)) / rate

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        logs = np.log(y)
        return {"sum": y.sum(axis=1), "logs": logs.sum(axis=1), **self._pair_sums(logs, logs)}
