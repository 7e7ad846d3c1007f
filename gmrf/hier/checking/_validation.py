"""An estimate of how well a fit predicts."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from gmrf.hier.checking._records import Records
from gmrf.mcmc._display import wrap

if TYPE_CHECKING:
    from gmrf.hier._model import Model


class Validation:
    """The result of `waic`, `loo` or `cross_validate`.

    Attributes
    ----------
    elpd : float
        The expected log predictive density, summed over the rows. Larger is better.
    se : float
        Its standard error, from the spread over the rows.
    criterion : float
        -2 elpd, on the scale of DIC. Smaller is better.
    p_eff : float
        The effective number of parameters: how much better the fit predicts the rows that it saw.
    pointwise : DataFrame
        With the table's index. Rows without a response are missing.
    """

    def __init__(
        self, name: str, pointwise: pd.DataFrame, model: "Model", notes: Sequence[str]
    ) -> None:
        self._name, self._notes, self._records = name, notes, Records.of(model)
        self.pointwise, own = pointwise, pointwise["elpd"][model._data.informative]
        self.elpd, self.se = float(own.sum(skipna=False)), standard_error(own)
        self.criterion, self.p_eff = -2 * self.elpd, float(pointwise["p_eff"].sum())

    def __repr__(self) -> str:
        first = (
            f"{self._name}, over {self._records.data.informative.sum():,} rows\n"
            f"  elpd {self.elpd:.1f} (se {self.se:.1f}), -2 elpd {self.criterion:.1f}, "
            f"effective parameters {self.p_eff:.1f}"
        )
        return "\n".join([first, *map(wrap, self._notes)])


def standard_error(terms: pd.Series) -> float:
    """Of their sum."""
    return float(terms.std() * math.sqrt(len(terms)))
