"""Noise with heavy tails, as scale mixtures of normals (Andrews and Mallows, 1974)."""

from types import MappingProxyType

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, stdtr

from gmrf._types import Floats
from gmrf.hier.likelihoods._gaussian import Gaussian
from gmrf.hier.likelihoods._law import Values
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.parameters._declared import Hyperparameter, Positive
from gmrf.hier.parameters._priors import GammaAbove


class _Robust(Gaussian):
    """The precision is one over the squared scale.

    The noise's default takes no notice of outliers. That of the effects must, or it would turn a
    small group with a large effect into outliers.
    """

    has_heavy_tails = True

    censorable = False

    def level_and_sd(self, data: Observations) -> tuple[float, float]:
        middle, sd = self._of_most_rows(data)
        return middle, max(sd, super().level_and_sd(data)[1])

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        return [self._noise(data, self._of_most_rows(data)[1])]

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        middle, sd = self._of_most_rows(data)
        peak = data.offset + np.clip(data.y - data.offset, middle - sd, middle + sd)
        return peak, data.size * self._noise(data, sd).start

    def _of_most_rows(self, data: Observations) -> tuple[float, float]:
        if len(data.y):
            low, middle, high = np.quantile(data.y - data.offset, [0.25, 0.5, 0.75])
            if high > low:
                return float(middle), float(3 * (high - low) / 1.349)
        return super().level_and_sd(data)


class StudentT(_Robust):
    kernel = "student_t"
    auxiliaries = MappingProxyType({"scale_mixture": "StudentNoise"})

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        # Juárez and Steel (2010), where the mean exists.
        return [*super().hyperparameters(data), Positive(GammaAbove(2, 0.1, 1), 5, "df")]

    def levels_off(self, position: int) -> bool:
        return position == 1

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        ratio, df = values[0] * size / values[1], values[1]
        misfit = (df + 1) * np.log1p(ratio * (y - eta) ** 2)
        return (np.log(ratio) - misfit) / 2 - betaln(df / 2, 0.5)

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        return stdtr(values[1], (y - eta) * np.sqrt(values[0] * size))

    def variance(self, eta: Floats, size: Floats, values: Values) -> Floats:
        df = values[1]
        ratio = np.divide(df, df - 2, out=np.full(df.shape, np.inf), where=df > 2)
        return ratio * super().variance(eta, size, values)

    def draw(self, rng: Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        precision, df = values
        return eta + rng.standard_t(df, eta.shape) / np.sqrt(precision * size)


class Laplace(_Robust):
    kernel = "laplace"
    auxiliaries = MappingProxyType({"scale_mixture": "LaplaceNoise"})

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        rate = np.sqrt(values[0] * size)
        return np.log(rate / 2) - rate * np.abs(y - eta)

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        z = (y - eta) * np.sqrt(values[0] * size)
        return 0.5 - 0.5 * np.sign(z) * np.expm1(-np.abs(z))

    def variance(self, eta: Floats, size: Floats, values: Values) -> Floats:
        return 2 * super().variance(eta, size, values)

    def draw(self, rng: Generator, eta: Floats, size: Floats, values: Values) -> Floats:
        (precision,) = values
        return rng.laplace(eta, (precision * size) ** -0.5)
