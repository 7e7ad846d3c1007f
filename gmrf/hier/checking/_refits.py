"""Predicting rows from a fit that has not seen them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._types import Bools, Ints
from gmrf.hier.checking._conflicts import CONFLICT
from gmrf.hier.checking._rows import runs_of_rows
from gmrf.hier.checking._smoothing import log_mean
from gmrf.mcmc._run import Run
from gmrf.random._seeding import split

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit

Part = tuple[Ints, dict[str, Any]]


def refit(fit: "Fit", folds: dict[str, Bools], run: Run) -> tuple[list[list[Part]], list[str]]:
    """For each named set of rows: their elpd, PIT and predicted mean, under the fit's own priors
    and run options. Then a note, if any of the refits warned. Only all the data judge a prior."""
    recipe, data, models = fit._require_recipe("be refitted"), fit._model._data, []
    for name, held in folds.items():
        try:
            models.append(fit._model._without(held))
        except ValueError as error:
            raise ValueError(f"Without {name}: {error}") from None
    likelihood, (chains, draws) = fit._model._likelihood, fit._shape
    run.expect(len(folds), "Refitting", " fits")

    def predict(
        task: tuple[Any, Bools, np.random.Generator], run: Run
    ) -> tuple[list[Part], list[str]]:
        model, held, rng = task
        own = Run(chains, draws, recipe.warmup, recipe.thin, rng, 1, False)
        own.watch(run.check)
        other, parts = model._sample(recipe.sampler, own, quiet=True), []
        for rows in runs_of_rows(other, data, held):
            found = {"elpd": log_mean(rows.log_likelihood()), "pit": rows.midpoint_chance().mean(0)}
            if likelihood.has_mean:
                with np.errstate(over="ignore"):
                    found["mean"] = likelihood.mean(rows.eta, rows.data.size, rows.values).mean(0)
            parts.append((rows.at, found))
        run.report(1)
        return parts, [line for line in other._warnings if not line.startswith(CONFLICT)]

    tasks = zip(models, folds.values(), split(run.rng, len(folds)), strict=True)
    parts, warnings = zip(*run.spread(predict, list(tasks), 1), strict=True)
    fresh = [[line for line in own if line not in fit._warnings] for own in warnings]
    warned = [(name, own[0]) for name, own in zip(folds, fresh, strict=True) if own]
    notes = [f"{len(warned)} refit(s) warned. Without {name}: {line}" for name, line in warned[:1]]
    return list(parts), notes
