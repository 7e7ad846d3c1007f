"""Counts that vary more than Poisson ones."""

import numpy as np
from numpy.random import Generator
from scipy.special import betainc, betaincc, betaln, expit, log_expit

from gmrf._types import Floats
from gmrf.hier.likelihoods._law import Values
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.likelihoods._poisson import Poisson, draw_poisson
from gmrf.hier.parameters._declared import Dispersion, Hyperparameter

_PRECISION = Dispersion.below(3)


class NegativeBinomial(Poisson):
    """The Poisson mean is multiplied by a Gamma variable with mean 1 and this precision."""

    kernel = "negative_binomial"

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        return [_PRECISION]

    def levels_off(self, position: int) -> bool:
        return True

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        peak, mean = super().working_response(data)
        return peak, mean / (1 + mean / _PRECISION.start)

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        r = values[0]
        counts, at = np.unique(y, return_inverse=True) if r.shape[1] == 1 else (y, slice(None))
        ways = -(betaln(r, counts + 1) + np.log(r + counts))[:, at]
        log_odds = eta - np.log(r)
        return ways + y * log_odds + (y + r) * log_expit(-log_odds)

    @np.errstate(divide="ignore")
    def log_beyond(self, y: Floats, eta: Floats, values: Values) -> Floats:
        r, log_odds = values[0], eta - np.log(values[0])
        low, high = betainc(y + 1, r, expit(log_odds)), betaincc(r, y + 1, expit(-log_odds))
        return np.log(np.where(log_odds < 0, low, high))  # whichever argument keeps its digits

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        a, b, x = np.broadcast_arrays(y + 1, values[0], expit(eta - np.log(values[0])))
        chance = 1 - betainc(a, b, x)
        small = chance < 1e-6  # betaincc keeps these digits, but is many times slower
        chance[small] = betaincc(a[small], b[small], x[small])
        return chance

    def variance(self, eta: Floats, size: Floats, values: Values) -> Floats:
        mean = np.exp(eta)
        return mean + mean**2 / values[0]

    def draw(self, rng: Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        return draw_poisson(rng, rng.gamma(values[0], np.exp(eta) / values[0]))

    def log_zero(self, eta: Floats, values: Values) -> Floats:
        return values[0] * log_expit(np.log(values[0]) - eta)

    def draw_positive(self, rng: Generator, eta: Floats, values: Values) -> Floats:
        r, chance = values[0], -np.expm1(self.log_zero(eta, values))
        first = r * np.expm1(-np.log1p(-chance * rng.random(eta.shape)) / r)
        return 1 + draw_poisson(rng, rng.gamma(r + 1, 1 / (r + first)) * (np.exp(eta) - first))
