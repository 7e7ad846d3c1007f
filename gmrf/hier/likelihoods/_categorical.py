"""Unordered categories, by the multinomial logit."""

from itertools import combinations
from types import MappingProxyType

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax, softmax

from gmrf._matrices import empty
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier.likelihoods._labelled import Labelled
from gmrf.hier.likelihoods._law import Values
from gmrf.hier.likelihoods._observations import Observations

MOST_PAIRED = 5  # categories, as in _categorical.pxi


class Categorical(Labelled):
    """Each category after the first has its own predictor: its log odds against the first."""

    links = ("logit",)
    kernel: str = "categorical"
    auxiliaries = MappingProxyType({"polya_gamma": "PolyaGamma"})

    @property
    def predictors(self) -> list[str]:
        return [f"{label}" for label in self.categories[1:]]

    def stack(self, y: Floats) -> Floats:
        return np.where(np.isnan(y), np.nan, y == np.c_[1 : len(self.categories)]).ravel()

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        return 2 * data.y - 1, np.full(len(data.y), 0.2)

    def open_side(self, data: Observations) -> Floats:
        return 2 * data.y - 1

    def margins(self, design: Sparse, data: Observations, loose: bool) -> tuple[Sparse, Floats]:
        """The log odds of each row's own category against each other one."""
        count, codes = len(self.categories), self._codes(data)
        row, other = np.nonzero(np.arange(count) != codes[:, None])
        padded = sp.vstack([empty(len(codes), design.shape[1]), design], format="csr")
        log_odds = padded[codes[row] * len(codes) + row] - padded[other * len(codes) + row]
        return log_odds, np.ones(len(row))

    def _codes(self, data: Observations) -> Ints:
        count = len(self.categories)
        return (np.arange(1, count) @ data.y.reshape(count - 1, -1)).astype(int)

    def unstack(self, eta: Floats) -> Floats:
        by_category = eta.reshape(len(eta), len(self.categories) - 1, -1).swapaxes(1, 2)
        return np.pad(by_category, [(0, 0), (0, 0), (1, 0)])

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        return log_softmax(eta, axis=-1)[:, np.arange(len(y)), y.astype(int)]

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        return np.full(eta.shape[:2], np.nan)

    def mean(self, eta: Floats, size: Floats, values: Values) -> Floats:
        return softmax(eta, axis=-1)


class CategoryPairs(Categorical):
    """For a sampler alone: eta has a run for each of the `contrasts` of the predictors, which are
    the log odds of every pair of categories. The predictors themselves come first."""

    kernel = "category_pairs"

    def __init__(self, plain: Categorical) -> None:
        super().__init__(plain.link)
        self.categories = plain.categories
        unit = np.eye(len(self.categories))[:, 1:]
        self.contrasts = np.array([high - low for low, high in combinations(unit, 2)])

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        pairs, runs = self.contrasts.shape
        peaks = 2 * data.y.reshape(pairs, -1)[:runs] - 1
        return (self.contrasts @ peaks).ravel(), np.full(len(data.y), 0.2 / runs)
