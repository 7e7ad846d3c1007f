"""What a fit says about rows of data. The work is done in `answers/`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from gmrf._checks import check_flag
from gmrf.hier._prediction import Prediction
from gmrf.hier.answers._bands import band
from gmrf.hier.answers._contrasts import contrast, ratios
from gmrf.hier.answers._exceedance import exceedance
from gmrf.hier.answers._quantity import Quantity, Question
from gmrf.hier.answers._shares import variance_shares
from gmrf.hier.terms._extension import Coupling
from gmrf.mcmc._samples import Samples
from gmrf.random._seeding import Seed

if TYPE_CHECKING:
    from gmrf.hier._model import Model

Terms = str | Sequence[str] | None
_QUANTILES = (0.025, 0.5, 0.975)


class Answers(Samples):
    """The methods of Fit that predict, and that turn predictions into tables."""

    _model: "Model"

    def predict(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        term: Terms = None,
        joint: bool = True,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> xr.DataArray:
        """Joint posterior draws of the rows, with dimensions (chain, draw, row).

        `row` holds the table's index. The id column of each term on a graph is a further
        coordinate along it, by which `gmrf.plot.map` finds the areas.

        Parameters
        ----------
        new : DataFrame, dict of columns or Graph, optional
            The default is the fitted data, including the rows whose response is missing. A graph
            stands for a row for each of its areas, if the model needs no other column.
        kind : {"mean", "probability", "link", "observation", "relative_risk"}
            "mean" is the expected response: for a binomial, the trials times the probability.
            "probability" is the chance of a success in one trial, a beta's mean, or the chance of
            each category, on a further dimension `category`. "link" is the linear predictor, and
            "observation" a new response. All these include the offset. "relative_risk" is exp of
            the linear predictor without its offset.
        term : str or list of str, optional
            Give this term's effect alone, or the sum of these terms', on the link scale; as a
            relative risk, its exp. `new` needs only their columns.
        joint : bool
            With False, gp and nngp draw each new place alone, which is right only for each
            row's own interval. Beyond 400 new places, gp's joint draws have the exact mean and an
            approximate covariance, and the result has `attrs["approximate"]`.
        thin : int
            Use one draw in `thin`.
        rng : int or numpy.random.Generator, optional
            For "observation", and for new places and groups.
        n_jobs, progress
            As for `gmrf.fit`.
        """
        coupling = Coupling.JOINT if check_flag(joint, "joint") else Coupling.INDEPENDENT
        return Prediction(self, new, kind, term, coupling, thin, rng, n_jobs, progress).draws()

    def predict_summary(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        term: Terms = None,
        quantiles: Sequence[float] = _QUANTILES,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The mean, sd and quantiles of `predict` for each row, found a chunk of rows at a time.

        It holds no draws, so a grid of a million cells fits in memory.
        """
        prediction = Prediction(self, new, kind, term, Coupling.SHARED, thin, rng, n_jobs, progress)
        return prediction.summary(quantiles)

    def relative_risk(
        self,
        new: Any = None,
        *,
        term: Terms = None,
        by: Any = None,
        weights: Any = None,
        quantiles: Sequence[float] = _QUANTILES,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The mean, sd and quantiles of exp(linear predictor - offset), for each row.

        The table's `columns.name` says what that is in this family: for "weibull", a time ratio.

        Parameters
        ----------
        new : DataFrame, dict of columns or Graph, optional
            As for `predict`. It needs no column for the offset, unless that weights a group.
        term : str or list of str, optional
            Give exp of this effect alone: under a logit link, an odds ratio. One term, without
            `new` or `by`, has a row for each of its nodes, such as every area of its graph.
        by, weights
            Give a row for each group, as `aggregate` does: the average of its rows' relative
            risks, weighted by their expected counts exp(offset) or by `weights`.
        quantiles, thin, rng, n_jobs, progress
            As for `predict_summary`.
        """
        question = Question(
            self, "relative_risk", term, by, None, weights, thin, rng, n_jobs, progress
        )
        return Quantity(question, new).summary(quantiles)

    def ratios(
        self, *, per: Mapping[str, float] | None = None, quantiles: Sequence[float] = _QUANTILES
    ) -> pd.DataFrame:
        """exp of each fixed effect but the intercept: rate, odds, hazard or time ratios.

        The table's `columns.name` says which. A Weibull time ratio over 1 is a lower hazard.

        `per` gives the step of a covariate, such as `{"age": 10}`; the default is one unit. The
        column `p_greater` is the probability that the ratio is over 1.
        """
        return ratios(self, per, quantiles)

    def exceedance(
        self,
        threshold: Any = 1,
        new: Any = None,
        kind: str = "relative_risk",
        *,
        below: bool = False,
        term: Terms = None,
        by: Any = None,
        how: str | None = None,
        weights: Any = None,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """The probability that each row's `kind` is strictly above `threshold`, or `below` it.

        `threshold` is a number, a Series labeled as the result is, or the name of a column. For a
        prevalence over 20%, use ``exceedance(0.2, kind="probability")``.
        `new`, `kind` and `term` are as for `predict`, but one term without `new` or `by` has a
        row for each node. With `by` or `how`, it is of the groups that `aggregate` gives.
        """
        question = Question(self, kind, term, by, how, weights, thin, rng, n_jobs, progress)
        return exceedance(Quantity(question, new), threshold, below)

    def aggregate(
        self,
        by: Any = None,
        new: Any = None,
        kind: str = "mean",
        *,
        term: Terms = None,
        how: str | None = None,
        weights: Any = None,
        quantiles: Sequence[float] = _QUANTILES,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The mean, sd and quantiles of each group's total or average, from joint draws.

        Parameters
        ----------
        by : str, Series, or a list of them, optional
            Columns of the table, whether or not the formula uses them. The default is one group.
        new, kind, term
            As for `predict`.
        how : {"sum", "mean"}, optional
            By default, means and observations are summed, and the rest are averaged.
        weights : str, Series or number, optional
            For each row. The default is 1; for relative risks, the expected count exp(offset);
            and for probabilities, the trials, where the rows have them.
        quantiles, thin, rng, n_jobs, progress
            As for `predict_summary`.
        """
        by = [] if by is None else by
        question = Question(self, kind, term, by, how, weights, thin, rng, n_jobs, progress)
        return Quantity(question, new).summary(quantiles)

    def contrast(
        self,
        first: Any,
        second: Any = None,
        *,
        kind: str = "mean",
        ratio: bool = False,
        term: Terms = None,
        by: Any = None,
        how: str | None = None,
        weights: Any = None,
        quantiles: Sequence[float] = _QUANTILES,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """`first` less `second`, or a linear combination, from joint draws.

        Parameters
        ----------
        first, second
            Two tables: their rows are paired by index, or their groups by `by`; a table of one
            row is paired with every row of the other. Or two labels, or lists of them: of groups
            with `by`, of nodes with `term`, and else of the fitted rows. Or, without `second`, a
            dict of multipliers of the fixed effects or of the nodes of `term`, or a dict of such
            dicts.
        ratio : bool
            Give `first` over `second`. For what is on the link scale, that is exp(difference).
        kind, term, by, how, weights, quantiles, thin, rng, n_jobs, progress
            As for `aggregate`. Rows are grouped only if `by` or `how` is given.

        Returns
        -------
        DataFrame
            The mean, sd and quantiles, and `p_greater`: the probability that the difference is
            positive, or the ratio over 1.
        """
        question = Question(self, kind, term, by, how, weights, thin, rng, n_jobs, progress)
        return contrast(question, first, second, ratio, quantiles)

    def band(
        self,
        new: Any = None,
        kind: str = "mean",
        *,
        level: float = 0.95,
        term: Terms = None,
        by: Any = None,
        how: str | None = None,
        weights: Any = None,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """A band that holds all the rows at once with probability `level` (Besag et al., 1995).

        The columns are `mean`, `lower`, `upper`, `pointwise_lower` and `pointwise_upper`. The
        other arguments are as for `exceedance`. It holds all the rows' draws in memory, and
        warns if they are too few for so many rows.
        """
        question = Question(self, kind, term, by, how, weights, thin, rng, n_jobs, progress)
        return band(Quantity(question, new, joint=True), level)

    def variance_shares(
        self, *, covariance: str = "ignore", quantiles: Sequence[float] = _QUANTILES
    ) -> pd.DataFrame:
        """The share of the fixed effects and of each term in the linear predictor's variance.

        In each draw, the variance is over the fitted rows, without the offset or the noise. A
        bym2 term has a row for each of its two parts.

        Parameters
        ----------
        covariance : {"ignore", "split"}
            "ignore" divides each part's variance by the sum of the parts' variances. "split"
            gives each of two parts half of what their covariance adds, and divides by the
            variance of the sum; a share can then be negative.

        Returns
        -------
        DataFrame
            The mean, sd and quantiles of each share, and the mean of the part's own `variance`.
        """
        return variance_shares(self, covariance, quantiles)
