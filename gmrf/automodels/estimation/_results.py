"""What the bootstrap and the test of fit return."""

from dataclasses import dataclass

import pandas as pd

from gmrf._checks import check_level
from gmrf._types import Floats


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """`replicates` has a row of estimates for each simulated field, with NaN where there is none.
    `params` is the estimate from the data, and `burn` the sweeps behind each field."""

    params: pd.Series
    replicates: pd.DataFrame
    burn: int

    @property
    def failed(self) -> int:
        """The number of replicates without an estimate."""
        return int(self.replicates.isna().any(axis=1).sum())

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals, from the replicates that have an estimate."""
        tail = (1 - check_level(level)) / 2
        return self.replicates.quantile([tail, 1 - tail]).set_axis(["lower", "upper"]).T

    def __repr__(self) -> str:
        table = pd.DataFrame({"estimate": self.params, "sd": self.replicates.std()})
        return _text("Parametric bootstrap, with 95% intervals", self, table.join(self.interval()))


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """The result of `AutoFit.goodness_of_fit`.

    `statistics` are the data's, and `replicates` has a row of them for each simulated field,
    with NaN where it has no estimate. `residuals` has the data's, an array for each conclique.
    `burn` is the number of sweeps before each field.
    """

    statistics: pd.Series
    replicates: pd.DataFrame
    residuals: list[Floats]
    burn: int

    @property
    def failed(self) -> int:
        """The number of replicates without an estimate."""
        return int(self.replicates.isna().any(axis=1).sum())

    @property
    def pvalues(self) -> pd.Series:
        """The share of statistics at least as large as the data's, which counts as one of them."""
        larger = (self.replicates >= self.statistics).sum()
        return ((1 + larger) / (1 + self.replicates.count())).rename("pvalue")

    def __repr__(self) -> str:
        table = pd.DataFrame({"statistic": self.statistics, "pvalue": self.pvalues})
        return _text("Goodness of fit, by conclique", self, table)


def _text(title: str, result: Bootstrap | GoodnessOfFit, table: pd.DataFrame) -> str:
    return (
        f"{title}: {len(result.replicates):,} replicates, {result.failed:,} without an estimate\n"
        + table.to_string(float_format="{:.4g}".format)
    )
