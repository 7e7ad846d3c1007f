"""The parameters of a covariance matrix: a precision for each component, and partial correlations.

The partial correlation of components i < j is given all those before i. Any values of them in
(-1, 1) make a correlation matrix, and under an LKJ prior they are independent.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betaln

from gmrf._types import Floats
from gmrf.hier.parameters._declared import Dispersion, Hyperparameter
from gmrf.hier.parameters._parameter import Kind
from gmrf.hier.parameters._priors import LKJ, Density, Fixed, Prior


@dataclass(frozen=True)
class ComponentPrecision(Dispersion):
    label: str
    kind = Kind.COMPONENT

    @property
    def listed(self) -> bool:
        return False

    def keys(self, owner: str) -> dict[str, float]:
        return {f"{key}[{self.label}]": power for key, power in super().keys(owner).items()}

    def shared_keys(self, owner: str) -> dict[str, str]:
        return dict(zip(self.keys(owner), Dispersion.keys(self, owner), strict=True))

    def default_key(self, owner: str) -> str:
        return f"{owner}.sd[{self.label}]"


@dataclass(frozen=True)
class PartialCorrelation(Hyperparameter):
    """Of this `pair`, among `count` components, of which so many are `given`."""

    pair: str
    given: int
    count: int
    bounds = (-1, 1)
    kind: ClassVar[Kind] = Kind.CORRELATION

    @property
    def listed(self) -> bool:
        return self.given == 0

    @property
    def powers(self) -> dict[str, float]:
        return {f"{'partial_' * (self.given > 0)}correlation[{self.pair}]": 1}

    def shared_keys(self, owner: str) -> dict[str, str]:
        return dict.fromkeys(self.keys(owner), f"{owner}.correlation")

    def _interpret(self, prior: Prior, power: float) -> tuple[Prior, float, str]:
        if isinstance(prior, LKJ):
            return _SymmetricBeta(prior.shape + (self.count - 2 - self.given) / 2), 1, repr(prior)
        if self.count > 2 and prior != Fixed(0):
            raise ValueError(
                f"The correlations of {self.count} components constrain each other, so each cannot "
                f"have the prior {prior}. Give them LKJ(shape), or Fixed(0)."
            )
        return super()._interpret(prior, power)


class _SymmetricBeta(Density):
    """Proportional to (1 - x^2)^(shape - 1)."""

    def __init__(self, shape: float) -> None:
        self._shape = shape
        self._log_total = (2 * shape - 1) * math.log(2) + betaln(shape, shape)

    def support(self) -> tuple[float, float]:
        return -1, 1

    def logpdf(self, x: Floats) -> Floats:
        return (self._shape - 1) * np.log((1 - x) * (1 + x)) - self._log_total

    def closed_form(self) -> None:
        return None


def correlation_root(partials: Floats, count: int) -> Floats:
    """The Cholesky factor, with shape (count, count, ...), from the partial correlations in the
    order (0, 1), (0, 2), ..., (1, 2), ..."""
    root = np.zeros((count, count, *partials.shape[1:]))
    left = np.ones((count, *partials.shape[1:]))  # each component's sd, given those so far
    start = 0
    for i in range(count):
        own = partials[start : (start := start + count - 1 - i)]
        root[i, i], root[i + 1 :, i] = left[i], own * left[i + 1 :]
        left[i + 1 :] *= np.sqrt((1 - own) * (1 + own))
    return root


def partial_correlations(covariance: Floats) -> list[float]:
    """In the order that `correlation_root` takes."""
    partials = []
    while len(covariance) > 1:
        first, sds = covariance[0], np.sqrt(covariance.diagonal())
        partials += (first / sds / sds[0])[1:].tolist()
        covariance = (covariance - np.outer(first, first) / first[0])[1:, 1:]
    return partials
