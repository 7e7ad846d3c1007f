"""Thirteen models beside R-INLA, in CPU seconds on one core.

Each model's row goes to output/thirteen.csv, which keeps the other models' rows from earlier runs.
plot_thirteen.py draws it.
"""

import time
from pathlib import Path

import inla_peer
import pandas as pd
import pytest
from thirteen import CASES
from threadpoolctl import threadpool_limits

import gmrf

RESULTS = Path(__file__).parents[1] / "output/thirteen.csv"
RUNS = {"default": {}, "target": {"target_ess": 400}}


def fit_and_summarize(model, **options):
    """The scalars' draws, the seconds to fit and summarize every node, and the least ESS."""
    formula, table, g, arguments = model
    with threadpool_limits(1):
        started = time.process_time()
        fit = gmrf.fit(formula, table, n_jobs=1, progress=False, **arguments, **options)
        terms = [
            name for name, draws in fit.posterior.items() if draws.ndim > 2 and "." not in name
        ]
        summaries = [fit.summary(), *map(fit.summary, terms)]
        seconds = time.process_time() - started
    scalars = {name: draws for name, draws in fit.posterior.items() if draws.ndim == 2}
    return scalars, seconds, min(summary["ess_bulk"].min() for summary in summaries)


@pytest.fixture(scope="module", autouse=True)
def first_fit():
    """It imports and loads what the others then find, so it is not timed."""
    fit_and_summarize(CASES["scotland"].load(), rng=0)


@pytest.mark.parametrize("name", CASES)
def test_thirteen(benchmark, record, tmp_path, name):
    model, rounds, posteriors, inla_means = CASES[name].load(), [], [], []

    def take_turns():
        figures = {}
        for run, options in RUNS.items():
            scalars, seconds, ess = fit_and_summarize(model, rng=len(rounds) + 1, **options)
            figures |= {f"{run} s": seconds, f"{run} ESS": ess}
            if run == "default":
                posteriors.append(scalars)
        if inla_peer.version():
            figures["R-INLA s"], means = inla_peer.fit(name, tmp_path)
            inla_means.append(means)
        rounds.append(figures)

    benchmark.pedantic(take_turns, rounds=CASES[name].rounds)
    row = pd.DataFrame(rounds).median().to_dict()
    if inla_means:
        errors = inla_peer.errors(inla_means[0], posteriors)
        row |= {f"R-INLA / {run}": row["R-INLA s"] / row[f"{run} s"] for run in RUNS}
        row |= {"R-INLA error": errors.max(), "error in": errors.idxmax()}
    record("Thirteen models: CPU seconds, least ESS, R-INLA's largest error in sds", name, row)
    save(name, {"title": CASES[name].title, **row, "R-INLA version": inla_peer.version()})


def save(name, row):
    rows = pd.read_csv(RESULTS, index_col="model").to_dict("index") if RESULTS.exists() else {}
    rows[name] = row
    table = pd.DataFrame.from_dict({k: rows[k] for k in CASES if k in rows}, orient="index")
    RESULTS.parent.mkdir(exist_ok=True)
    table.to_csv(RESULTS, index_label="model", float_format="%.4g")
