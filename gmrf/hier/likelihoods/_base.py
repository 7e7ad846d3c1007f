"""What a family gives the model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from gmrf._labels import refuse_rows
from gmrf._types import Bools, Floats, Sparse
from gmrf.hier._hyperparameters import Hyperparameter
from gmrf.hier.likelihoods._callback import Callback
from gmrf.hier.likelihoods._observations import KernelRows, Observations


class Likelihood(ABC):
    """The law of a response given its linear predictor eta.

    Methods that take `data` get the informative rows, after `stack`. The others get responses as
    the user gave them, eta of shape (draw, row), and a column of `values` for each hyperparameter.
    """

    links: ClassVar[tuple[str, ...]]  # the first is the default
    size_argument: str | None = None  # the argument of fit that gives each row's size
    size_scales_mean = False
    discrete = False
    has_mean = True
    has_probability: ClassVar[bool] = False  # if so, it is the mean at a size of 1
    censorable: ClassVar[bool] = False  # if so and not discrete, it has `log_tails`
    ratio: ClassVar[str] = ""  # under a log link, what exp of an effect is, if no ratio of rates
    zeros: ClassVar[str | None] = None  # "inflated" or "hurdle", if they have a law of their own
    censored = False  # whether any row of this model is

    def __init__(self, link: str) -> None:
        self.link, self.callback = link, Callback(self)

    @property
    @abstractmethod
    def kernel(self) -> str | None:
        """Its name in _kernels.pxi. None means noise whose precision is size * noise.precision."""

    @property
    def auxiliaries(self) -> dict[str | None, str]:
        """By the name of the auxiliary variables, best first: their class in _sources.pxi. None
        stands for doing without."""
        return {None: "Source"}

    @property
    def is_normal(self) -> bool:
        """Whether the field is exactly Gaussian given the hyperparameters."""
        return self.auxiliaries.get(None) == "NormalNoise"

    def kernel_rows(self, data: Observations) -> KernelRows:
        """For a sampler without auxiliary variables."""
        kernel = (self.kernel or "") if None in self.auxiliaries else "python"
        return KernelRows(kernel, data.low, data.high, data.size, self.callback)

    @property
    def suffixes(self) -> list[str]:
        """One for each linear predictor: see _predictors.py."""
        return [""]

    def stack(self, y: Floats) -> Floats:
        """The response as the samplers take it: for each predictor's rows in turn, and in an
        increasing transform if the family has one."""
        return y

    def unstack(self, eta: Floats) -> Floats:
        """Draws of the stacked predictors as `mean` and `draw` take them."""
        return eta

    def support(self, size: Floats) -> tuple[Floats | float, Floats | float]:
        """The bounds of the response."""
        return 0, np.inf

    def check_size(self, size: pd.Series) -> None:
        """Refuse a row whose size is impossible."""
        refuse_rows(size, ~(size > 0), "It must be positive.")

    @abstractmethod
    def check_response(self, y: pd.Series, size: Floats) -> None:
        """Refuse a row whose response is impossible. A missing one is allowed."""

    def level_and_sd(self, data: Observations) -> tuple[float, float]:
        """A crude eta less its offset, and an sd that effects seldom pass."""
        return 0, 1

    def prior_level_and_sd(self, data: Observations) -> tuple[float, float]:
        """The same for default priors, where a censored value must not count as observed."""
        return self.level_and_sd(data)

    def information(self, values: Sequence[Floats]) -> Floats | float:
        """A factor of every row's curvature in eta, which takes up what the family's own
        parameters do to it."""
        return 1

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        return []

    def shared_keys(self) -> dict[str, str]:
        """For a hyperparameter's prior key, a key that covers it and others."""
        return {}

    def derived(self, values: Sequence[Floats]) -> dict[str, Floats]:
        """Further scalars for the result, from draws of the hyperparameters."""
        return {}

    @abstractmethod
    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        """A first quadratic stand-in for each row: its peak and its curvature."""

    def open_side(self, data: Observations) -> Floats:
        """1 or -1 where the likelihood stays positive as eta goes to that infinity, NaN where it
        does so both ways, else 0."""
        return np.zeros(len(data.y))

    def margins(self, design: Sparse, data: Observations, loose: bool) -> tuple[Sparse, Floats]:
        """The linear functions of the design's coefficients that the likelihood depends on, and
        their open sides. With `loose`, the family's parameters may follow as more columns."""
        return design, self.open_side(data)

    def cautions(self, data: Observations) -> list[str]:
        """What the responses alone show that only a prior will decide."""
        return []

    @abstractmethod
    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Sequence[Floats]) -> Floats:
        """Of each row's response, with every constant."""

    def log_tails(
        self, y: Floats, eta: Floats, size: Floats, values: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """The log chances of less than y, and of more."""
        raise NotImplementedError

    def log_beyond(self, y: Floats, eta: Floats, values: Sequence[Floats]) -> Floats:
        """The log chance of more than y, for counts that have no upper end."""
        raise NotImplementedError

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Sequence[Floats]) -> Floats:
        """The chance of at most y. It is NaN where responses have no order."""
        return np.exp(self.log_tails(y, eta, size, values)[0])

    def pointwise(self, rows: Observations, eta: Floats, values: Sequence[Floats]) -> Floats:
        """The log-likelihood of each row, censored or not."""
        if not rows.censored.any():
            return self.log_density(rows.y, eta, rows.size, values)
        out, at = np.empty(eta.shape), ~rows.censored | self.discrete
        out[:, at] = self.log_density(rows.low[at], eta[:, at], rows.size[at], values)
        if self.discrete:
            endless = np.isinf(rows.high)
            widths = np.where(endless, 0, rows.high - rows.low)
            for k in range(1, 1 + int(widths.max())):
                at = k <= widths
                more = self.log_density(rows.low[at] + k, eta[:, at], rows.size[at], values)
                out[:, at] = np.logaddexp(out[:, at], more)
            if endless.any():
                beyond = self.log_beyond(rows.low[endless], eta[:, endless], values)
                out[:, endless] = np.logaddexp(out[:, endless], beyond)
        else:
            own, eta = rows[~at], eta[:, ~at]
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                low, high = (self.log_tails(y, eta, own.size, values) for y in (own.low, own.high))
                upper = low[1] < high[0]  # a difference of the smaller tails keeps its digits
                near, far = np.where(upper, low[1], high[0]), np.where(upper, high[1], low[0])
                out[:, ~at] = near + np.log(-np.expm1(np.fmin(far - near, -1e-300)))
        return out

    def midpoint_chance(
        self, rows: Observations, eta: Floats, values: Sequence[Floats], share: Floats | float = 0.5
    ) -> Floats:
        """The chance of less than each row's response, plus this share of that response's own."""
        with np.errstate(all="ignore"):
            chance = np.where(np.isinf(rows.high), 1, self.cdf(rows.high, eta, rows.size, values))
            if (lumpy := rows.censored | self.discrete).any():
                chance = chance - lumpy * (1 - share) * np.exp(self.pointwise(rows, eta, values))
        return np.clip(chance, 0, 1)

    def total(self, y: Floats, eta: Floats, size: Floats, values: Sequence[Floats]) -> Floats:
        """With `slope`, it stands in for a kernel, and takes stacked rows."""
        return self.log_density(y, eta, size, values).sum(axis=1)

    def slope(self, y: Floats, eta: Floats, size: Floats, values: Sequence[Floats]) -> Floats:
        raise NotImplementedError

    @abstractmethod
    def mean(self, eta: Floats, size: Floats, values: Sequence[Floats]) -> Floats: ...

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, eta: Floats, size: Floats, values: Sequence[Floats]
    ) -> Floats:
        """New responses, uncensored."""

    @abstractmethod
    def variance(self, eta: Floats, size: Floats, values: Sequence[Floats]) -> Floats:
        """Of the response. It may be infinite."""


def check_counts(counts: pd.Series, what: str) -> None:
    bad = (counts < 0) | (counts > np.floor(counts))
    refuse_rows(counts, bad, f"{what} must be a whole number, zero or more.")


def open_ends(lower: Bools, upper: Bools) -> Floats:
    """`open_side`, from the rows whose response reaches the lower end, and the upper."""
    return np.where(lower & upper, np.nan, 1.0 * upper - lower)
