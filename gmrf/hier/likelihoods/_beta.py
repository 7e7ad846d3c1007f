"""Proportions from a Beta law, whose shapes add up to the precision (Ferrari and Cribari-Neto,
2004), and successes at such a proportion."""

from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import betainc, betaln, expit, gammaln, logit

from gmrf._labels import refuse_rows
from gmrf._types import Floats
from gmrf.hier.likelihoods._base import Likelihood
from gmrf.hier.likelihoods._binomial import Binomial
from gmrf.hier.likelihoods._law import Values
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.parameters._declared import Dispersion, Hyperparameter


def _shapes(eta: Floats, precision: Floats) -> tuple[Floats, Floats]:
    return np.maximum(precision * expit(eta), 1e-300), np.maximum(precision * expit(-eta), 1e-300)


def _log_rising(r: Floats, count: Floats) -> Floats:
    """As in _special.pxi. Stirling's series takes over where the difference would cancel."""
    small, large = np.minimum(r, 1000), np.maximum(r, 1000)
    direct = gammaln(small + count) - gammaln(small) - count * np.log(small)
    series = (large + count - 0.5) * np.log1p(count / large) - count
    return np.where(r < 1000, direct, series - count / (12 * large) / (large + count))


class Beta(Likelihood):
    links = ("logit",)
    size_argument = "weights"
    has_probability = True
    kernel = "beta"

    def stack(self, y: Floats) -> Floats:
        return logit(y)

    def check_response(self, y: pd.Series, size: Floats) -> None:
        rule = (
            "A Beta response lies strictly between 0 and 1. Divide percentages by 100. For a share "
            'of a known total, make the count the response, with family="beta_binomial" and '
            "the total as trials=."
        )
        refuse_rows(y, (y <= 0) | (y >= 1), rule)

    def level_and_sd(self, data: Observations) -> tuple[float, float]:
        if len(data.y) == 0:
            return 0, 1
        return float(np.median(data.y - data.offset)), 1

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        return [Dispersion.below(3 * (data.size.mean() if len(data.y) else 1) ** 0.5)]

    def information(self, values: Values) -> Floats:
        return 4 + values[0]

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        level = self.level_and_sd(data)[0] + data.offset
        return np.clip(data.y, level - 3, level + 3), np.ones(len(data.y))

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        a, b = _shapes(eta, values[0] * size)
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        return betainc(*_shapes(eta, values[0] * size), y)

    def mean(self, eta: Floats, size: Floats, values: Values) -> Floats:
        return expit(eta)

    def variance(self, eta: Floats, size: Floats, values: Values) -> Floats:
        return expit(eta) * expit(-eta) / (1 + values[0] * size)

    def draw(self, rng: Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        return rng.beta(*_shapes(eta, values[0] * size))


class BetaBinomial(Binomial):
    links = ("logit",)
    kernel = "beta_binomial"
    auxiliaries = MappingProxyType({None: "Source"})

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        return [Dispersion.below(2)]

    def levels_off(self, position: int) -> bool:
        return True

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        peak, weight = super().working_response(data)
        return peak, weight / (1 + (data.size - 1) / (1 + self.hyperparameters(data)[0].start))

    def warnings(self, data: Observations) -> list[str]:
        if data.size.max() > 1:
            return []
        return [
            "No row has more than one trial, so the data say nothing of noise.precision. Give "
            'trials=, or use family="binomial".'
        ]

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        a, b = _shapes(eta, values[0])
        excess = _log_rising(a, y) + _log_rising(b, size - y) - _log_rising(values[0], size)
        return super().log_density(y, eta, size, values) + excess

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        """The shorter tail is summed, count by count."""
        upper = size - y < y
        a, b = _shapes(np.where(upper, -eta, eta), values[0])
        k = np.where(upper, size - y - 1, y)
        first = self.log_density(np.where(upper, np.minimum(y + 1, size), y), eta, size, values)
        term, total = first, np.zeros(eta.shape)
        rows: Any = np.arange(len(y))
        while (left := k >= 0).any():
            if not left.all():
                rows = rows[left]
                k, size, term, a, b = (v[..., left] for v in (k, size, term, a, b))
            total[:, rows] += np.exp(term)
            with np.errstate(all="ignore"):  # the chance of k - 1, from that of k
                term = term + np.log(k / (size - k + 1) * (b + (size - k)) / (a + (k - 1)))
            k = k - 1
        return np.where(upper, 1 - total, total)

    def variance(self, eta: Floats, size: Floats, values: Values) -> Floats:
        return super().variance(eta, size, values) * (1 + (size - 1) / (1 + values[0]))

    def draw(self, rng: Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        chances = rng.beta(*_shapes(eta, values[0]))
        return np.asarray(rng.binomial(size.astype(np.int64), chances), float)
