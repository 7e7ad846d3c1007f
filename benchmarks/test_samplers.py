"""The samplers beside each other, and the sub-block one beside NumPy: see docs/benchmarks.md."""

import time

import numpy as np
import numpy_sub_block
import pytest
from measure import smallest_ess_of, timed_fit
from models import load, other_model

# Sweeps a draw, enough that the slow samplers' effective size can be estimated.
THIN = {"auto": 1, "sub_block": 4, "one_block": 4, "two_block": 10, "single_site": 300}
MODELS = ["tokyo_probit", "tokyo_logit", "scotland", "germany", "munich"]


@pytest.mark.parametrize("sampler", THIN)
@pytest.mark.parametrize("name", MODELS)
def test_sampler(benchmark, record, name, sampler):
    options = {"sampler": sampler, "draws": 2000, "thin": THIN[sampler], "rng": 1}
    fit, cpu, _ = benchmark.pedantic(timed_fit, (load(name),), options)
    record(
        "Smallest bulk ESS per CPU-second, by sampler", name, {sampler: smallest_ess_of(fit) / cpu}
    )


@pytest.mark.parametrize("name", ["student_t", "laplace", "ordinal", "categorical", "t increments"])
def test_default_sampler_on_other_models(benchmark, record, name):
    fit, cpu, _ = benchmark.pedantic(timed_fit, (other_model(name),), {"rng": 1})
    fields = [key for key, value in fit.posterior.items() if value.ndim == 3]
    sizes = [summary["ess_bulk"].min() for summary in [fit.summary(), *map(fit.summary, fields)]]
    record("Other families with the defaults", name, {"cpu s": cpu, "ESS": min(sizes)})


@pytest.mark.parametrize("chains", [1, 4, 8])
def test_tokyo_sub_block_beside_numpy(benchmark, record, chains):
    model, ours, theirs = load("tokyo_probit"), [], []
    y, trials = model[1]["y"].to_numpy(), model[1]["n"].to_numpy()

    def take_turns():
        _, cpu, _ = timed_fit(model, sampler="sub_block", chains=chains, thin=20, rng=1)
        ours.append(chains * 21_000 / cpu)
        started = time.process_time()
        draws = numpy_sub_block.sample(y, trials, 10_000, np.random.default_rng(1))
        theirs.append(10_000 / (time.process_time() - started))
        assert abs(draws.mean() - 9.809) < 0.07  # the reference posterior's, within 5 errors

    benchmark.pedantic(take_turns, rounds=5)
    figures = {"gmrf": np.median(ours), "NumPy": np.median(theirs)}
    record("Tokyo sub-block: iterations of one chain per CPU-second", f"{chains} chains", figures)
