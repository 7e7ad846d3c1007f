"""Criteria from the fit's own draws: DIC and WAIC."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmrf.hier._hyperparameters import Spread
from gmrf.hier.checking._rows import by_row, runs_of_rows
from gmrf.hier.checking._smoothing import log_mean
from gmrf.hier.checking._validation import Validation

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit

_LARGE_VARIANCE = 0.4  # of a row's log-likelihood (Vehtari, Gelman and Gabry, 2017)


def deviances(fit: "Fit") -> pd.DataFrame:
    """Each row's share of DIC."""
    declared = fit._model._posterior.declared["noise"][0]
    powers, parts = [-1 if isinstance(h, Spread) else 1 for h in declared], []
    for rows in runs_of_rows(fit):
        means = [(v**k).mean(keepdims=True) ** k for v, k in zip(rows.values, powers, strict=True)]
        average = -2 * rows.log_likelihood().mean(axis=0)
        eta = rows.eta.mean(axis=0, keepdims=True)
        excess = average + 2 * rows.likelihood.pointwise(rows.data, eta, means)[0]
        parts.append((rows.at, {"dic": average + excess, "p_d": excess, "deviance": average}))
    return by_row(fit, parts)


def waic(fit: "Fit") -> Validation:
    parts = []
    for rows in runs_of_rows(fit):
        values = rows.log_likelihood()
        if len(values) < 2:
            raise ValueError("WAIC needs more than one draw.")
        variance = np.var(values, axis=0, ddof=1)
        parts.append((rows.at, {"elpd": log_mean(values) - variance, "p_eff": variance}))
    table = by_row(fit, parts)
    doubtful = (table["p_eff"] > _LARGE_VARIANCE).sum()
    note = (
        f"{doubtful:,} row(s) have a p_eff over {_LARGE_VARIANCE}, where WAIC is too hopeful. "
        "Prefer loo()."
    )
    return Validation("WAIC", table, fit._model, [note] * bool(doubtful))
