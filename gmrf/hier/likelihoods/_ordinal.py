"""Ordered categories, by a cumulative link (McCullagh, 1980)."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import listing
from gmrf._matrices import identity
from gmrf._types import Floats, Sparse
from gmrf.hier.likelihoods._labelled import Labelled
from gmrf.hier.likelihoods._law import Values
from gmrf.hier.likelihoods._links import LINKS
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.parameters._declared import Hyperparameter, Positive, in_place_of_noise
from gmrf.hier.parameters._priors import Gamma


class _Gap(Positive):
    """Between the cutpoints of one inner category."""

    def keys(self, owner: str) -> dict[str, float]:
        return {f"{in_place_of_noise(owner, 'cutpoint')}.gap[{self.name}]": 1}

    def shared_keys(self, owner: str) -> dict[str, str]:
        return dict.fromkeys(self.keys(owner), f"{in_place_of_noise(owner, 'cutpoint')}.gap")


class Ordinal(Labelled):
    """P(y <= k) = F(cutpoint k - eta). The first cutpoint is 0: the intercept takes its place."""

    takes_predictors = False  # its cutpoints must stay in order
    links = ("logit", "probit")

    @property
    def kernel(self) -> str:
        return f"ordinal_{self.link}"

    @property
    def auxiliaries(self) -> Mapping[str | None, str]:
        return {
            "kolmogorov" if self.link == "logit" else "truncated_normal": "Latents",
            None: "Source",
        }

    def encode(self, column: pd.Series) -> pd.Series:
        codes = super().encode(column)
        listed = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        if not listed and (
            self.categories.dtype.kind not in "biuf" or not self.categories.is_monotonic_increasing
        ):
            raise ValueError(
                f"The order of {listing(self.categories)} in {column.name!r} is not known. Make it "
                "a pandas.Categorical with categories= from lowest to highest, and ordered=True."
            )
        return codes

    def hyperparameters(self, data: Observations) -> list[Hyperparameter]:
        gaps = np.diff(self._quantiles(data)[0])
        inner = zip(gaps, self.categories[1:-1], strict=True)
        return [_Gap(Gamma(1, 0.25), gap, str(label)) for gap, label in inner]

    def derived(self, values: Values) -> dict[str, Floats]:
        names = [f"cutpoint[{low}|{high}]" for low, high in pairwise(self.categories[1:])]
        return dict(zip(names, np.cumsum(values, axis=0), strict=True))

    def working_response(self, data: Observations) -> tuple[Floats, Floats]:
        cuts, middles = self._quantiles(data)
        return middles[data.y.astype(int)] - cuts[0], np.full(len(data.y), 0.25)

    def open_side(self, data: Observations) -> Floats:
        return (data.y == len(self.categories) - 1).astype(float) - (data.y == 0)

    def margins(self, design: Sparse, data: Observations, loose: bool) -> tuple[Sparse, Floats]:
        """How far eta is below the cutpoint above it, and above the one below."""
        if not loose:
            return super().margins(design, data, loose)
        codes, top = self._codes(data), len(self.categories) - 1
        cuts = identity(top)[:, 1:]
        above = sp.hstack([-design[codes < top], cuts[codes[codes < top]]])
        below = sp.hstack([design[codes > 0], -cuts[codes[codes > 0] - 1]])
        return sp.vstack([above, below], format="csr"), np.ones(above.shape[0] + below.shape[0])

    def log_density(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        ends = np.full((len(eta), 1), np.inf)
        cuts = np.hstack([-ends, *np.cumsum([np.zeros_like(ends), *values], axis=0), ends])
        low, high = cuts[:, y.astype(int)] - eta, cuts[:, y.astype(int) + 1] - eta
        upper = low > -high  # by symmetry, work in the lower tail
        log_chance = LINKS[self.link].log_chance
        top = log_chance(np.where(upper, -low, high))
        return top + np.log(-np.expm1(log_chance(np.where(upper, -high, low)) - top))

    def cdf(self, y: Floats, eta: Floats, size: Floats, values: Values) -> Floats:
        return self.mean(eta, size, values).cumsum(axis=-1)[:, np.arange(len(y)), y.astype(int)]

    def mean(self, eta: Floats, size: Floats, values: Values) -> Floats:
        cuts = np.cumsum([np.zeros((len(eta), 1)), *values], axis=0)
        below = np.moveaxis(LINKS[self.link].chance(cuts - eta), 0, -1)
        return np.diff(below, prepend=0, append=1)

    def _quantiles(self, data: Observations) -> tuple[Floats, Floats]:
        """The noise's quantiles between the categories and in their middles, without effects."""
        counts = np.bincount(data.y.astype(int), minlength=len(self.categories)) + 0.5
        shares, link = counts / counts.sum(), LINKS[self.link].predictor
        return link(shares.cumsum()[:-1]), link(shares.cumsum() - shares / 2)
