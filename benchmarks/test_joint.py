"""Joint disease maps on the German districts, beside separate fits and beside nutpie.

The speeds are reported and not judged. The posteriors of gmrf and nutpie must agree.
"""

import os
import time
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from measure import smallest_ess
from scipy import stats

import gmrf
from gmrf.priors import LKJ, HalfNormal, Normal, Uniform

SHARED, BIVARIATE, SIX = MODELS = "shared component", "bivariate bym2", "six diseases"
FORMS = "centered", "non-centered", "whitened"
SEEDS = {SHARED: 7, BIVARIATE: 7, SIX: 3}
DRAWS = {SHARED: 2000, BIVARIATE: 2000, SIX: 1000}  # in each chain, beside nutpie
PEER_CHAINS = {SHARED: 4, BIVARIATE: 4, SIX: 2}  # whitened; the other forms get one, to save time
FIXED_SD, SD_SCALE, LOADING_SD, LKJ_SHAPE = 10, 0.5, 2, 2
GERMANY = gmrf.datasets.load("germany")
OPTIONS = {"scope": {"g": GERMANY.graph}, "n_jobs": 1, "progress": False}


@cache
def tables_of(name):
    """A table for each disease, in the order of the graph's nodes."""
    if name == SIX:
        return six_diseases(np.random.default_rng(1))
    source = Path(os.environ.get("GMRF_DATA", ""), "germany_two_cancers.csv")
    if not source.exists():
        pytest.skip("needs germany_two_cancers.csv in GMRF_DATA; see docs/development.md")
    cancers = pd.read_csv(source).sort_values("id")
    return {disease: cancers[cancers["disease"] == disease] for disease in ("oral", "larynx")}


def six_diseases(rng):
    """Simulated BYM2 maps, with sds of 0.25, a mixing of 0.75 and correlations of 0.5."""
    g, expected = GERMANY.graph, GERMANY.table["E"].to_numpy()
    structured = gmrf.fields.icar(g, scale=True).sample(6, rng=rng)
    maps = np.sqrt(0.75) * structured + np.sqrt(0.25) * rng.normal(size=structured.shape)
    log_risk = 0.25 * np.linalg.cholesky(0.5 + 0.5 * np.eye(6)) @ maps
    districts = pd.DataFrame({"id": g.nodes, "expected": expected})
    return {
        disease: districts.assign(disease=disease, deaths=deaths)
        for disease, deaths in zip("abcdef", rng.poisson(expected * np.exp(log_risk)), strict=True)
    }


def fit_apart(name, **options):
    formula = "deaths ~ bym2(id, graph=g) + offset(log(expected))"
    for table in tables_of(name).values():
        gmrf.fit(formula, table, family="poisson", **OPTIONS, **options)


def fit_jointly(name, **options):
    tables = tables_of(name)
    if name == SHARED:
        terms = {"oral": "icar(id, graph=g, name='s')", "larynx": "copy('s', id) + iid(id)"}
        responses = {
            key: gmrf.Response(
                f"deaths ~ {term} + offset(log(expected))", tables[key], family="poisson"
            )
            for key, term in terms.items()
        }
        return gmrf.fit(responses, **OPTIONS, **options)
    term = "bym2(id, graph=g, group=disease, over='unstructured', name='s')"
    formula = f"deaths ~ 0 + disease + {term} + offset(log(expected))"
    table = pd.concat(tables.values(), ignore_index=True)
    return gmrf.fit(formula, table, family="poisson", **OPTIONS, **options)


def timed(call, name, **options):
    start = time.process_time()
    result = call(name, **options)
    return result, time.process_time() - start


def explicit_priors(name):
    priors = {"fixed": Normal(0, FIXED_SD), "s.sd": HalfNormal(SD_SCALE)}
    if name == SHARED:
        loading = Normal(0, LOADING_SD)
        return priors | {"larynx.iid(id).sd": HalfNormal(SD_SCALE), "larynx.s.loading": loading}
    return priors | {"s.mixing": Uniform(0, 1), "s.correlation": LKJ(LKJ_SHAPE)}


def draws_of(name, fit):
    """The hyperparameters, intercepts and predictors, as the peer reports them."""
    posterior, diseases = fit.posterior, list(tables_of(name))
    if name == SHARED:
        sds = [posterior[f"{term}.precision"] ** -0.5 for term in ("s", "larynx.iid(id)")]
        intercepts = [posterior[f"{disease}.Intercept"] for disease in diseases]
        links = [fit.predict(kind="link", response=disease) for disease in diseases]
        return np.dstack([*sds, posterior["larynx.s.loading"], *intercepts, *links])
    keys = [f"s.sd[{disease}]" for disease in diseases] + ["s.mixing"]
    keys += [f"s.correlation[{min(pair)}, {max(pair)}]" for pair in combinations(diseases, 2)]
    keys += [f"disease[{disease}]" for disease in diseases]
    return np.dstack([*(posterior[key] for key in keys), fit.predict(kind="link")])


def standardized_gaps(ours, theirs):
    """Gaps in each variable's mean and mean absolute deviation, in Monte Carlo errors."""
    center = ours.mean((0, 1))
    gaps = []
    for pair in [(ours, theirs), (np.abs(ours - center), np.abs(theirs - center))]:
        errors = [array_stats.mcse(x, chain_axis=0, draw_axis=1, method="mean") for x in pair]
        gaps.append((pair[0].mean((0, 1)) - pair[1].mean((0, 1))) / np.hypot(*errors))
    return np.array(gaps)


@pytest.mark.parametrize("name", MODELS)
def test_cost_of_joining(benchmark, record, name):
    tables_of(name)
    runs = []

    def run():  # in turns, so that a busy machine slows both alike
        options = {"target_ess": 400, "rng": len(runs) + 1}
        runs.append([timed(call, name, **options)[1] for call in (fit_apart, fit_jointly)])

    benchmark.pedantic(run, rounds=SEEDS[name])
    apart, joint = np.median(runs, axis=0)
    figures = {"apart": apart, "joint": joint, "joint / apart": joint / apart}
    figures["slowest joint"] = np.max(runs, axis=0)[1]
    record("CPU seconds to an ESS of 400, with a bym2 for each disease apart", name, figures)


@cache
def our_run(name):
    """The median speed over three seeds, and the last one's draws."""
    speeds = []
    for seed in (1, 2, 3):
        options = {"priors": explicit_priors(name), "draws": DRAWS[name], "rng": seed}
        fit, cpu = timed(fit_jointly, name, **options)
        draws = draws_of(name, fit)
        speeds.append(smallest_ess(draws) / cpu)
    return np.median(speeds), draws


def compile_peer(peer, name, form, ours):
    tables = tables_of(name).values()
    deaths = np.array([table["deaths"] for table in tables], dtype=float)
    expected = np.array([table["expected"] for table in tables])
    means = ours.mean((0, 1))
    log_risk = means[-deaths.size :].reshape(deaths.shape) - np.log(expected)
    maps = peer.Maps(GERMANY.graph.adjacency, deaths, expected, log_risk)
    pilot = means[: -deaths.size - len(deaths)]
    if name == SHARED:
        model = peer.SharedComponent(maps, form, pilot, sd_scale=SD_SCALE, loading_sd=LOADING_SD)
    else:
        model = peer.MultivariateBym2(maps, form, pilot, sd_scale=SD_SCALE, lkj_shape=LKJ_SHAPE)
    return peer.compile_model(model, maps, FIXED_SD)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", MODELS)
def test_nutpie(benchmark, record, name, form):
    peer = pytest.importorskip("joint_peer")
    speed, ours = our_run(name)
    compiled = compile_peer(peer, name, form, ours)
    chains = PEER_CHAINS[name] if form == "whitened" else 1
    options = {"chains": chains, "draws": DRAWS[name], "seed": 1}
    cpu, theirs = benchmark.pedantic(
        pytest.importorskip("nutpie_peer").sample, (compiled,), options
    )
    ess = smallest_ess(theirs)
    record("Joint models: smallest bulk ESS per CPU-second", name, {"gmrf": speed, form: ess / cpu})

    gaps = standardized_gaps(ours, theirs)
    limit = stats.norm.isf(1e-4 / gaps.size)  # Bonferroni
    figures = {"largest": np.abs(gaps).max(), "limit": limit, "rms": np.sqrt(np.mean(gaps**2))}
    figures |= {"nutpie ESS": ess, "nutpie cpu s": cpu}
    record("Gaps from nutpie's posterior, in Monte Carlo errors", f"{name}, {form}", figures)
    assert figures["largest"] < limit
