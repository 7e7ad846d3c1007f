"""A fit's draws of the linear predictor, beside the responses."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmrf._types import Bools, Floats, Ints
from gmrf.hier._prediction import Prediction
from gmrf.hier.answers._rows import attrs_of_rows
from gmrf.hier.likelihoods._base import Likelihood
from gmrf.hier.likelihoods._observations import Observations
from gmrf.hier.terms._extension import Coupling

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit

_ROOM = 2**20  # values at a time


@dataclass(frozen=True)
class Rows:
    """The rows at these places in the table. eta has shape (draw, row), and the family's
    parameters (draw, 1)."""

    at: Ints
    data: Observations
    eta: Floats
    values: list[Floats]
    likelihood: Likelihood

    def take(self, rows: Any = slice(None), draws: slice = slice(None)) -> "Rows":
        values = [v[draws] for v in self.values]
        return Rows(self.at[rows], self.data[rows], self.eta[draws, rows], values, self.likelihood)

    def log_likelihood(self, eta: Floats | None = None) -> Floats:
        with np.errstate(all="ignore"):
            return self.likelihood.pointwise(
                self.data, self.eta if eta is None else eta, self.values
            )

    def midpoint_chance(self, eta: Floats | None = None, share: Floats | float = 0.5) -> Floats:
        eta = self.eta if eta is None else eta
        return self.likelihood.midpoint_chance(self.data, eta, self.values, share)


def runs_of_rows(
    fit: "Fit", data: Observations | None = None, wanted: Bools | None = None
) -> Iterator[Rows]:
    """The rows that have a response, or the wanted ones of some other responses."""
    data = fit._model._data if data is None else data
    wanted = data.informative if wanted is None else wanted
    if not wanted.any():
        raise ValueError("Every response is missing, so there is nothing to check the fit against.")
    values = [
        fit._values(p.name).reshape(-1, 1) for p in fit._model._posterior.declared["noise"][1]
    ]
    for rows, link in Prediction(fit, None, "link", None, Coupling.SHARED, 1, 0, 1, False).chunks():
        eta, own = link.reshape(-1, *link.shape[2:]), np.flatnonzero(wanted[rows])
        step = max(_ROOM // len(eta), 1)
        for part in (own[start : start + step] for start in range(0, len(own), step)):
            at = rows.start + part
            yield Rows(at, data[at], eta[:, part], values, fit._model._likelihood)


def by_row(fit: "Fit", parts: list[tuple[Ints, dict[str, Any]]]) -> pd.DataFrame:
    """Columns for some of the rows, as a table with them all."""
    model, index = fit._model, fit._model._design.index
    table = pd.concat([pd.DataFrame(columns, index=at) for at, columns in parts])
    table.attrs = attrs_of_rows(model, model._table, model._design)
    return table.reindex(range(len(index))).set_axis(index)
