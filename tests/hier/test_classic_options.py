"""Choosing a classic sampler, and what it reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import LIMIT, quiet_fit, worst_error
from scipy import stats
from small_model import SmallModel

import gmrf
from gmrf.priors import Fixed, Flat, Gamma
from gmrf.samplers import OneBlock, SingleSite, SubBlock, TwoBlock

CLASSIC = ["single_site", "two_block", "one_block", "sub_block"]
pytestmark = pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")


def sample(family="gaussian", term="icar", **options):
    small = SmallModel(family, term)
    return small.model(small.example()).sample(**{"draws": 50, "rng": 1} | options)


@pytest.mark.parametrize(
    ("family", "sampler", "blocks"),
    [
        ("gaussian", "sub_block", ["fixed", "f", "h"]),
        ("probit", "sub_block", ["auxiliary", "fixed", "f", "h"]),
        ("probit", "one_block", ["all"]),
        ("poisson", "two_block", ["f.precision", "h.precision", "field"]),
        ("poisson", SubBlock([["f", "h"]]), ["f + h", "fixed"]),
        ("poisson", "auto", ["hyperparameters", "field"]),
        ("laplace", "one_block", ["noise.precision", "auxiliary", "all"]),
    ],
)
def test_each_block_reports_its_rate(family, sampler, blocks):
    rates = sample(family, sampler=sampler, draws=300).acceptance
    assert list(rates.index) == blocks
    assert rates.between(0.1, 1).all()


def test_f_is_kept_or_tuned():
    short, tuned = (sample(sampler=OneBlock(F=F), draws=1000) for F in (1.05, None))
    steps = np.abs(np.diff(np.log(short.posterior["f.precision"])))
    assert 0.99 * np.log(1.05) < steps.max() <= np.log(1.05)
    assert short.acceptance["all"] > 0.9 and 0.2 < tuned.acceptance["all"] < 0.45
    assert_allclose(short.posterior.attrs["F[f.precision]"], 1.05)
    assert "one_block sampler. Acceptance: all" in repr(tuned)


def test_the_proposal_has_the_density_one_plus_one_over_f():
    # With no data and a flat prior, every proposal that stays in its range is accepted.
    priors = {"iid(k).precision": stats.uniform(0, 1e300), "noise.precision": Fixed(1)}
    with pytest.warns(UserWarning, match="missing"):
        model = gmrf.hier.Model("y ~ 0 + iid(k)", {"y": [np.nan], "k": [0]}, priors=priors)
    fit = model.sample(sampler=OneBlock(F=3), chains=64, draws=300, warmup=0, rng=1)
    precision = fit.posterior["iid(k).precision"].values
    f = (precision[:, 1:] / precision[:, :-1])[precision[:, :-1] < 1e300 / 3]
    share = (f + np.log(f) - 1 / 3 + np.log(3)) / (3 - 1 / 3 + 2 * np.log(3))
    assert stats.kstest(share, "uniform").pvalue > 1e-5
    assert stats.kstest(np.log(f), stats.uniform(-np.log(3), 2 * np.log(3)).cdf).pvalue < 1e-5


@pytest.mark.parametrize("sampler", [*CLASSIC, "auto"])
def test_one_seed_gives_one_answer_on_any_threads(sampler):
    a, b = (sample("student_t", sampler=sampler, chains=19, n_jobs=n).posterior for n in (1, 2))
    assert a.equals(b)
    assert len(np.unique(a["x"][:, -1])) == 19


@pytest.mark.parametrize("sampler", CLASSIC)
@pytest.mark.parametrize("warmup", [0, 1, 7])
def test_the_shortest_runs(sampler, warmup):
    fit = sample("poisson", "rw1 t", sampler=sampler, warmup=warmup, chains=1, draws=1)
    assert all(np.isfinite(values).all() for values in fit.posterior.values())


@pytest.mark.parametrize("sampler", CLASSIC)
def test_models_without_a_field_or_without_parameters(sampler):
    y = {"y": [3, 5, 4], "k": [0, 1, 2]}
    priors = {"Intercept": stats.loggamma(2)}  # so that the rate is Gamma(2 + 12, 1 + 3)
    fit = quiet_fit("y ~ 1", y, family="poisson", priors=priors, sampler=sampler)
    assert worst_error(np.exp(fit.posterior["Intercept"]), 14 / 4, 14 / 16) < LIMIT
    priors = {"Intercept": Flat(), "noise.precision": Fixed(2)}
    fit = quiet_fit("y ~ 1", y, priors=priors, sampler=sampler)
    assert worst_error(fit.posterior["Intercept"], 4, 1 / 6) < LIMIT


@pytest.mark.parametrize("sampler", CLASSIC)
def test_many_pieces_each_sum_to_zero(sampler):
    g = gmrf.Graph.from_edges([(k, k + 1) for k in range(17) if k % 3 < 2], nodes=range(19))
    table = {"id": range(19), "y": np.arange(19) % 4}
    options = {"family": "poisson", "sampler": sampler, "priors": {"icar(id).sd": Gamma(2, 2)}}
    field = quiet_fit("y ~ icar(id, graph=g)", table, scope={"g": g}, **options).posterior[
        "icar(id)"
    ]
    assert np.abs(field.values[:, :, :18].reshape(4, -1, 6, 3).sum(axis=3)).max() < 1e-11
    assert field.std(["chain", "draw"]).min() > 0.1


@pytest.mark.parametrize(
    ("family", "term", "sampler", "message"),
    [
        ("student_t", "rw1 t", "whitened", "can are 'auto', 'single_site', 'two_block'"),
        ("poisson", "rw1 t", "whitened", "increments of f"),
        ("poisson", "icar", "subblock", "Did you mean 'sub_block'"),
        ("poisson", "icar", SubBlock, r"write SubBlock\(\)"),
        ("poisson", "icar", TwoBlock(auxiliary="polya_gamma"), "Choose from 'auto', None"),
        ("probit", "icar", TwoBlock(auxiliary="kolmogorov"), "'truncated_normal', None"),
        ("laplace", "icar", OneBlock(auxiliary=None), "'scale_mixture'"),
        ("poisson", "icar", SubBlock([["f", "noise"]]), "Choose from 'fixed', 'f', 'h'"),
    ],
)
def test_an_impossible_pairing(family, term, sampler, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sample(family, term, sampler=sampler)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"F": 1}, "over 1"),
        ({"F": np.nan}, "finite"),
        ({"auxiliary": "probit"}, "Unknown auxiliary"),
        ({"scan": "forward"}, "forward_backward"),
        ({"blocks": "f"}, "lists of names"),
        ({"blocks": ["f", "h"]}, "lists of names"),
        ({"blocks": [[]]}, "lists of names"),
        ({"blocks": [1]}, "lists of names"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        (SingleSite if "scan" in options else SubBlock)(**options)


def test_many_trials_go_without_auxiliary_variables():
    table = {"y": [3e9, 5e9], "n": 1e10, "k": [0, 1]}
    model = gmrf.hier.Model("y ~ C(k)", table, family="binomial", trials="n")
    fit = model.sample(sampler="sub_block", rng=1)
    assert_allclose(fit.predict().mean(["chain", "draw"]), table["y"], rtol=1e-5)
    with pytest.raises(ValueError, match="auxiliary=None"):
        model.sample(sampler=SubBlock(auxiliary="polya_gamma"))
