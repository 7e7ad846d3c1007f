"""How far a spatial correlation reaches, with the PC prior of Fuglstad et al. (2019).

In d dimensions, range^(-d / 2) is exponential.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from gmrf._types import Floats
from gmrf.hier._hyperparameters import Hyperparameter
from gmrf.hier._parameters import Parameter
from gmrf.hier._priors import PC, Density, Fixed, Flat, Gamma, Prior


@dataclass(frozen=True)
class Range(Hyperparameter):
    """The term can be evaluated only between the `limits`."""

    dimension: int
    limits: tuple[float, float]
    bounds = (0, math.inf)

    @staticmethod
    def usual(extent: float) -> PC:
        """For data that stretch this far."""
        return PC(extent / 20, 0.05)

    @property
    def powers(self) -> dict[str, float]:
        return {"range": 1}

    def bind(self, owner: str, priors: Mapping[str, Prior]) -> Parameter:
        for key in self.keys(owner):
            if isinstance(priors.get(key), Flat):
                raise ValueError(
                    f"Flat() on {key} makes the posterior improper, since the likelihood levels "
                    "off. Try Uniform(low, high) or PC(u, alpha)."
                )
        parameter, (least, most) = super().bind(owner, priors), self.limits
        given, low, high = priors.get(parameter.key), least, most
        if isinstance(given, Fixed | Density):
            low, high = (given.value,) * 2 if isinstance(given, Fixed) else given._support()
        if low > most or high < least:
            raise ValueError(
                f"{parameter.key} is {given}, but on this mesh double precision can evaluate it "
                f"only from {least:.3g} to {most:.3g}. Check its units."
            )
        return parameter

    def _penalize_complexity(self, prior: PC) -> tuple[Density, float, str]:
        rate = -math.log(prior.alpha) * prior.u ** (self.dimension / 2)
        return Gamma(1, rate), -2 / self.dimension, f"P(range < {prior.u:.4g})"


@dataclass(frozen=True)
class Decay(Range):
    """The effective range is `reach` / decay."""

    reach: float

    @classmethod
    def within(cls, extent: float, start: float, dimension: int, reach: float) -> "Decay":
        """`start` is an effective range."""
        return cls(cls.usual(extent), reach / start, dimension, cls.bounds, reach)

    @property
    def powers(self) -> dict[str, float]:
        return {"decay": 1, "effective_range": -1}

    def bind(self, owner: str, priors: Mapping[str, Prior]) -> Parameter:
        key = f"{owner}.effective_range"
        given, on_inverse = priors.get(key), dict(priors)
        if isinstance(given, Fixed):
            on_inverse[key] = Fixed(given.value / self.reach)
        elif isinstance(given, Density) and not isinstance(given, Flat):
            on_inverse[key] = _Divided(given, self.reach)
        parameter = super().bind(owner, on_inverse)
        if isinstance(given, Fixed):
            parameter.label = repr(given)
        return parameter

    def _penalize_complexity(self, prior: PC) -> tuple[Density, float, str]:
        law, power, _ = super()._penalize_complexity(PC(prior.u / self.reach, prior.alpha))
        return law, -power, f"P(effective_range < {prior.u:.4g})"


class _Divided(Density):
    """The law of a variable over a constant. It shows itself as that of the variable."""

    def __init__(self, law: Density, divisor: float) -> None:
        self._law, self._divisor = law, divisor

    def _support(self) -> tuple[float, float]:
        low, high = self._law._support()
        return low / self._divisor, high / self._divisor

    def _logpdf(self, x: Floats) -> Floats:
        return self._law._logpdf(self._divisor * x) + math.log(self._divisor)

    def _log_mass(self, low: float, high: float) -> float:
        return self._law._log_mass(low * self._divisor, high * self._divisor)

    def _form(self) -> None:
        return None

    def __repr__(self) -> str:
        return repr(self._law)
