"""What the bootstrap and the test of fit return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_level
from gmrf._types import Floats, Ints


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


def _kolmogorov_smirnov(u: Floats) -> Floats:
    m = u.shape[1]
    return np.sqrt(m) * (np.abs(u - (np.arange(m) + 0.5) / m).max(axis=1) + 0.5 / m)


def _cramer_von_mises(u: Floats) -> Floats:
    m = u.shape[1]
    return np.sqrt(((u - (np.arange(m) + 0.5) / m) ** 2).sum(axis=1) + 1 / (12 * m))


class Discrepancies:
    """Each statistic of each conclique's sorted residuals, under each pooling."""

    def __init__(self, concliques: list[Ints], statistics: Any, pooling: Any) -> None:
        self.concliques = concliques
        self._statistics = {"ks": _kolmogorov_smirnov, "cvm": _cramer_von_mises}
        self._statistics |= _functions(statistics, "statistics")
        self._pooling = {"max": lambda x: x.max(axis=1), "mean": lambda x: x.mean(axis=1)}
        self._pooling |= _functions(pooling, "pooling")
        self.names = [f"{s}_{p}" for s in self._statistics for p in self._pooling]

    def __call__(self, residuals: Floats) -> Floats:
        count, columns = len(residuals), []
        sets = [np.sort(residuals.take(c, axis=1).reshape(count, -1)) for c in self.concliques]
        for name, statistic in self._statistics.items():
            each = np.column_stack([_one_each(statistic, u, name) for u in sets])
            columns += [_one_each(pool, each, key) for key, pool in self._pooling.items()]
        return np.column_stack(columns)


def _functions(functions: Any, name: str) -> dict[str, Any]:
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise TypeError(f"{name} must be a dict from names to functions.")
    return dict(functions)


def _one_each(function: Callable[[Floats], Any], rows: Floats, name: str) -> Floats:
    values = np.asarray(function(rows), float)
    if values.shape != (len(rows),) or np.isnan(values).any():
        raise ValueError(
            f"{name!r} was given {len(rows)} row(s), and must return one number for each, none of "
            f"them NaN, as lambda u: u.mean(axis=1) does. It returned the shape {values.shape}."
        )
    return values
