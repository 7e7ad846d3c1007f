"""Geweke's (2004) test: sweeps that alternate with fresh data must keep the prior.

The data are replaced under a running chain, so this reaches inside the classic samplers. The
whitened one is tuned to its data, and takes the calibration form of the test.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from inside import posterior_of
from oracles import LIMIT, mcse
from scipy import stats
from small_model import FAMILIES, SmallModel, features

from gmrf import _simd
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import ObservedRows
from gmrf.hier.samplers import SAMPLERS
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers.classic._lanes import ClassicLanes
from gmrf.hier.samplers.classic._plans import SitesPlan
from gmrf.hier.samplers.classic._system import System
from gmrf.samplers import OneBlock, SingleSite, SubBlock

pytestmark = pytest.mark.slow

CLASSIC = [s for name, s in SAMPLERS.items() if name not in ("whitened", "marginal")]


def error(sampler, family, term="icar", distort=lambda y: y, steps=2000):
    small, rng = SmallModel(family, term), np.random.default_rng(1)
    posterior, tasks = posterior_of(small.model(small.example())), Tasks(1, False)
    system, outputs = System(posterior, sampler._source(posterior)), Outputs(posterior)
    schedule, engine = sampler._schedule(system), _simd.load("gmrf.hier.samplers._engine", "scalar")
    start = system.setting(np.zeros((len(posterior.sampled), 1))), np.zeros((posterior.size, 1))
    group = ClassicLanes(system, engine, schedule.sweep, schedule.settling, None, tasks, rng, start)
    maps = outputs.matrix, outputs.matrix @ system.origin
    states, values = np.empty((1, 1, len(system.at))), np.empty((1, 1, len(maps[1])))
    proposers = [
        engine.Proposer(group.state, moves[0], step.widths, moves[1]) if moves else None
        for step in group.steps
        for moves in [step.plan.parameters and system.moves(step.plan.parameters)]
    ]
    prior, _ = small.prior(rng, 50_000)
    chain = []
    with np.errstate(all="ignore"):
        group.settle(50)
        for _ in range(steps + 100):
            group.sweep(maps, states, values, 6, False)
            draws = outputs.draws(system.values(states), values.copy(), {}, [], {})
            v = {k: (draws.scalars | draws.fields)[k][0] for k in prior}
            y = small.simulate(rng, v)
            chain.append(v)
            data = posterior.response.data
            data.y[:] = data.low[:] = data.high[:] = posterior.response.likelihood.stack(distort(y))
            sources = {id(s): getattr(engine, s.kind)(group.state, s) for s in system.sources}
            for step, proposer in zip(group.steps, proposers, strict=True):
                plan = step.plan
                if isinstance(plan, SitesPlan):
                    plan.y[:] = plan.upper[:] = plan.source.y[plan.other.indices]
                step.kernel = plan.build(
                    engine, group.state, proposer, sources.get(id(plan.source))
                )
    seen = features({k: np.concatenate([v[k] for v in chain[100:]]) for k in prior})
    known = features(prior)
    # The spread is the prior's: a short chain that misses a skewed tail understates its own.
    errors = known.std(axis=0) * np.hypot(mcse(seen[None]) / seen.std(axis=0), len(known) ** -0.5)
    return np.abs((seen.mean(axis=0) - known.mean(axis=0)) / errors).max()


@pytest.mark.parametrize("sampler", CLASSIC, ids=lambda s: s.name)
@pytest.mark.parametrize("family", FAMILIES)
def test_keeps_the_prior(family, sampler):
    assert error(sampler, family) < LIMIT


@pytest.mark.parametrize("sampler", CLASSIC, ids=lambda s: s.name)
def test_t_increments_keep_the_prior(sampler):
    assert error(sampler, "logit", "rw1 t") < LIMIT


@pytest.mark.parametrize(
    ("family", "sampler"),
    [
        ("logit", SubBlock(auxiliary="kolmogorov")),
        ("probit", OneBlock(auxiliary="truncated_normal", F=3)),
        ("logit", SingleSite(scan="random", auxiliary=None)),
        ("laplace", SingleSite(scan="forward_backward")),
        ("gaussian", SubBlock([["f", "h"], ["h", "fixed", "noise"]])),
    ],
    ids=str,
)
def test_options_keep_the_prior(family, sampler):
    assert error(sampler, family) < LIMIT


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sampler_that_misreads_a_row_fails(family):
    assert error(SubBlock(), family, distort=lambda y: y * [1, 0, 1, 1, 1, 1], steps=700) > LIMIT


def calibration_error(family, distort=lambda y: y, replicates=150):
    small, rng, scores = SmallModel(family), np.random.default_rng(1), []
    for _ in range(replicates):
        truth, _ = small.prior(rng, 1)
        y = distort(small.simulate(rng, truth))
        if not small.has_noise:
            y = pd.Categorical(y, range(3 if family == "categorical" else 4), ordered=True)
        posterior = small.model(y).sample(draws=25, thin=3, warmup=60, rng=rng).posterior
        draws = features({k: np.concatenate(posterior[k].values) for k in truth})
        below = (draws < features(truth)).sum(axis=0)
        scores.append(stats.norm.ppf((below + rng.random(len(below))) / (len(draws) + 1)))
    spread = stats.norm.ppf(stats.chi2.cdf(np.square(scores).sum(axis=0), replicates))
    return max(np.abs(np.sum(scores, axis=0)).max() / np.sqrt(replicates), np.abs(spread).max())


@pytest.mark.filterwarnings(
    "ignore::gmrf.ConvergenceWarning", "ignore:No row has", "ignore:The likelihood keeps rising"
)
@pytest.mark.parametrize("family", ["ordinal logit", "ordinal probit"])
def test_the_whitened_sampler_is_calibrated_on_ordinal_data(family):
    assert calibration_error(family) < LIMIT
    assert calibration_error(family, lambda y: y // 2, 60) > LIMIT


@pytest.mark.filterwarnings(
    "ignore::gmrf.ConvergenceWarning", "ignore:No row has", "ignore:The likelihood keeps rising"
)
@pytest.mark.filterwarnings("ignore:The data conflict with your prior")
@pytest.mark.parametrize("family", ["student_t", "laplace", "categorical"])
def test_the_default_is_calibrated_and_a_wrong_kernel_is_not(family, monkeypatch):
    assert calibration_error(family) < LIMIT
    right = ObservedRows.kernel_rows

    def wrong(response, data):
        rows = right(response, data)
        if family == "categorical":
            return replace(rows, y=0 * rows.y)  # every row in the first category
        return replace(rows, size=16 * rows.size)  # a quarter of the noise's scale

    monkeypatch.setattr(ObservedRows, "kernel_rows", wrong)
    # Or else the misfit would send most data sets to mixed blocks, which are right.
    monkeypatch.setattr("gmrf.hier.samplers.whitened._sampler.check_near_gaussian", lambda *_: None)
    assert calibration_error(family, replicates=80) > LIMIT
