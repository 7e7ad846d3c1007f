"""Leave-one-out predictions (Vehtari, Gelman and Gabry, 2017), by the cheapest way that holds."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._checks import check_count, show, warn
from gmrf._types import Floats
from gmrf.hier.checking._own_effects import OwnEffects, integrate
from gmrf.hier.checking._refits import refit
from gmrf.hier.checking._rows import Rows, by_row, runs_of_rows
from gmrf.hier.checking._smoothing import log_mean, smooth
from gmrf.hier.checking._validation import Validation
from gmrf.mcmc._run import Run

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit

REFITS = 10  # by default
_FEWEST_DRAWS = 100
_DOUBTFUL = 0.5  # k, past which the weights' variance is infinite
_DISAGREEMENT = 0.02  # between two quadrature rules, in a row's elpd
_METHODS = {
    "importance": "by importance sampling",
    "integrated": "with their own effects integrated out first",
    "refit": "by a refit",
}


def loo(fit: "Fit", refits: int, run: Run, lead: str = "") -> Validation:
    """`lead` starts each warning."""
    check_count(refits, "refits", 0)
    if (count := math.prod(fit._shape)) < _FEWEST_DRAWS:
        raise ValueError(f"loo() needs at least {_FEWEST_DRAWS} draws, and the fit has {count}.")
    data, limit, parts, effects = fit._model._data, min(1 - 1 / math.log10(count), 0.7), [], None
    with run, np.errstate(all="ignore"):
        run.expect(int(data.informative.sum()), "Leaving out", " rows")
        for rows in runs_of_rows(fit):
            values = rows.log_likelihood()
            weights, found = _reweigh(values)
            found["seen"], found["pit"] = log_mean(values), np.empty(len(rows.at))
            found["method"] = np.full(len(rows.at), "importance", object)
            # One doubt is enough for all. The rows whose k is small by chance are those whose
            # large weights were not drawn, so keeping their estimates would bias the sum upward.
            if effects or (found["k"] > _DOUBTFUL).any():
                effects = effects or OwnEffects(fit)
                if (at := np.flatnonzero(effects.possible[rows.at])).size:
                    better, held = _integrated(effects, rows.take(at, effects.draws), run.rng)
                    for name, column in better.items():
                        found[name][at[held]] = column[held]
                    found["method"][at[held]] = "integrated"
            if (plain := found["method"] == "importance").any():
                chances = rows.take(plain).midpoint_chance()
                found["pit"][plain] = (weights[:, plain] * chances).mean(axis=0)
            parts.append((rows.at, found))
            run.report(len(rows.at))
        table = by_row(fit, parts)
        notes: list[str] = []
        shapes, index = table["k"].to_numpy(), table.index
        worst = np.argsort(-np.nan_to_num(shapes, nan=-np.inf))[: (shapes > limit).sum()]
        chosen = worst[: refits * (fit._recipe is not None)]
        if len(chosen):
            folds = {
                f"row {show(index[i])} (number {i})": np.arange(len(index)) == i for i in chosen
            }
            results, notes = refit(fit, folds, run)
            for ((row, found),) in results:
                for name, value in [*found.items(), ("method", "refit")]:
                    if name in table:
                        table.iloc[row, table.columns.get_loc(name)] = value
    counts = table["method"].value_counts()
    how = "; ".join(f"{counts[key]:,} {words}" for key, words in _METHODS.items() if key in counts)
    if left := len(worst) - len(chosen):
        fix = f"Pass refits={len(worst)} to loo(), or use cross_validate()."
        if fit._recipe is None:
            fix = "A conjugate fit cannot be refitted without them: fit the model with gmrf.fit."
        notes.append(
            f"{left:,} row(s) still have a Pareto k over {limit:.2f}, so the estimate is too "
            f"hopeful. {fix}"
        )
    for note in notes:
        warn(lead + note)
    table["p_eff"], table["cpo"] = table["seen"] - table["elpd"], np.exp(table["elpd"])
    table = table[["elpd", "p_eff", "cpo", "pit", "k", "method"]]
    return Validation("Leave-one-out", table, fit._model, [f"Rows: {how}.", *notes])


def _reweigh(log_likelihood: Floats) -> tuple[Floats, dict[str, Any]]:
    """The draws' weights, whose mean is 1, and each row's elpd and k."""
    weights, shapes = smooth(-log_likelihood)
    return np.exp(weights), {"elpd": log_mean(weights + log_likelihood), "k": shapes}


def _integrated(
    effects: OwnEffects, rows: Rows, rng: np.random.Generator
) -> tuple[dict[str, Any], Any]:
    """Each row's elpd, k and PIT, and the rows where the quadrature holds."""
    mean, variance = effects.law(rows)
    fine, coarse = integrate(rows, mean, variance)
    weights, found = _reweigh(fine)
    chances = rows.midpoint_chance(mean + rng.standard_normal(mean.shape) * variance**0.5)
    found["pit"] = (weights * chances).mean(axis=0)
    return found, np.abs(log_mean(-fine) - log_mean(-coarse)) < _DISAGREEMENT
