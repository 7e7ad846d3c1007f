"""t noise, Laplace noise and categories: the default sampler beside auxiliary variables."""

import numpy as np
import pytest
from measure import timed_fit
from models import other_model

ROUNDS = 3


@pytest.mark.parametrize("name", ["student_t", "laplace", "categorical"])
def test_default_beside_mixed_blocks(benchmark, record, name):
    model, speeds = other_model(name), {"auto": [], "mixed_blocks": []}

    def take_turns():
        for sampler, found in speeds.items():
            fit, cpu, _ = timed_fit(model, sampler=sampler, rng=len(found) + 1, n_jobs=1)
            fields = [key for key, draws in fit.posterior.items() if draws.ndim == 3]
            summaries = [fit.summary(), *map(fit.summary, fields)]
            found.append(min(summary["ess_bulk"].min() for summary in summaries) / cpu)

    benchmark.pedantic(take_turns, rounds=ROUNDS)
    figures = {"gmrf": np.median(speeds["auto"]), "mixed_blocks": np.median(speeds["mixed_blocks"])}
    record("Munich rents and forest health: smallest bulk ESS per CPU-second", name, figures)
