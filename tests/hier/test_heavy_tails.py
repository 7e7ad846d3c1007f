"""t and Laplace noise under "auto": kernels, the choice of sampler, and nodes with two modes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import LIMIT, mcse, moments, quiet_fit, worst_error
from scipy import special, stats

import gmrf
from gmrf import _simd
from gmrf.hier.likelihoods._observations import KernelRows
from gmrf.hier.posterior._posterior import ObservedRows
from gmrf.hier.samplers.classic._samplers import MixedBlocks, _Classic
from gmrf.priors import Fixed, Gamma, Normal

KNOWN = {"noise.precision": Fixed(1), "noise.df": Fixed(4)}


@pytest.mark.parametrize("df", [0.01, 3, 1e4, 1e15, 1e200])
@pytest.mark.parametrize("outlier", [3, 1e8, 1e60])
def test_the_t_kernel_keeps_its_digits(build, df, outlier):
    engine, rng = _simd.load("gmrf.hier.samplers._engine", build), np.random.default_rng(1)
    y, weights = rng.normal(size=3000), rng.uniform(0.5, 2, 3000)
    y[::7] *= outlier
    eta, precision = rng.normal(size=(3000, engine.LANES)), rng.uniform(1, 3, engine.LANES)
    rows = KernelRows("student_t", y, y, weights, None)
    total, _ = engine.log_likelihood(rows, eta, np.array([precision, 0 * precision + df]))
    squares = precision * weights[:, None] * (y[:, None] - eta) ** 2
    constant = np.log(special.poch(df / 2, 0.5)) + np.log(2 * precision / df) / 2
    assert_allclose(total, (constant - (df + 1) / 2 * np.log1p(squares / df)).sum(axis=0), 1e-11)


def long_table_error(family):
    """Several chunks of rows, against quadrature over the level and the noise's precision."""
    rng = np.random.default_rng(1)
    law = stats.t(4) if family == "student_t" else stats.laplace()
    weights = rng.uniform(0.5, 2, 600)
    y = law.rvs(600, random_state=rng) / np.sqrt(weights)
    priors = {"fixed": Normal(0, 1), "noise.precision": Gamma(2, 1)}
    priors |= {"noise.df": Fixed(4)} if family == "student_t" else {}
    fit = quiet_fit("y ~ 1", {"y": y}, family=family, weights=weights, priors=priors, draws=4000)
    assert fit.posterior.attrs["sampler"] == "whitened"
    level, tau = np.meshgrid(np.linspace(-0.35, 0.35, 120), np.linspace(0.5, 1.8, 60))
    heights = law.logpdf((y - level[..., None]) * np.sqrt(tau[..., None] * weights)).sum(axis=2)
    heights += 301 * np.log(tau) - tau - level**2 / 2
    return max(
        worst_error(fit.posterior["Intercept"], *moments(level, heights)),
        worst_error(fit.posterior["noise.precision"], *moments(tau, heights)),
    )


@pytest.mark.parametrize("family", ["student_t", "laplace"])
def test_a_long_table(family, monkeypatch):
    assert long_table_error(family) < LIMIT
    right = ObservedRows.kernel_rows

    def wrong(response, data):
        return right(response, replace(data, size=1.03 * data.size))

    monkeypatch.setattr(ObservedRows, "kernel_rows", wrong)
    assert long_table_error(family) > LIMIT


# Nodes that are independent, so that each has its own quadrature: their rows, and their prior sd.
AMBIGUOUS = {
    "two conflicting rows": ([-20, 25], 20),
    "two rows that conflict alike": ([-30, 30], 30),
    "two against two": ([-20, -21, 24, 25], 20),
    "ten against ten": ([*np.linspace(-11, -9, 10), *np.linspace(9, 11, 10)], 10),
    "one outlying row": ([14], 3),
    "one far row, and a wide prior": ([1e4], 1170),
}


def fit_nodes(name, **options):
    rows, sd = AMBIGUOUS[name]
    others = np.random.default_rng(1).normal(size=200)
    table = {"y": np.r_[rows, others], "k": np.r_[[0] * len(rows), 1 + np.arange(200) // 20]}
    priors = KNOWN | {"f.sd": Fixed(sd)}
    return quiet_fit(
        "y ~ 0 + iid(k, name='f')", table, family="student_t", priors=priors, **options
    )


def node_error(name):
    rows, sd = AMBIGUOUS[name]
    draws = fit_nodes(name, draws=2500).posterior["f"].values[:, :, 0]
    grid = np.arange(-7 * sd, 7 * sd + max(rows), 0.02)
    heights = stats.t.logpdf(np.c_[rows] - grid, 4).sum(axis=0) - (grid / sd) ** 2 / 2
    border = np.mean(rows) if len(rows) > 1 else 0.8 * rows[0]
    share = moments(grid > border, heights)[0]
    assert 0.05 < share < 0.95
    # Errors are at most those of 100 independent draws, however the chains disagree.
    return max(
        abs((draws > border).mean() - share) / min(mcse(draws > border) + 1e-9, 0.05),
        worst_error(draws, *moments(grid, heights)),
    )


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_node_with_two_modes(name):
    assert node_error(name) < LIMIT


@pytest.mark.parametrize("name", [name for name in AMBIGUOUS if name != "one outlying row"])
def test_the_whitened_sampler_refuses_modes_that_are_far_apart(name):
    with pytest.raises(ValueError, match="either as outliers or as effects"):
        fit_nodes(name, sampler="whitened")


@pytest.mark.parametrize("name", ["two conflicting rows", "one far row, and a wide prior"])
def test_without_jumps_the_chains_keep_to_one_mode(name, monkeypatch):
    monkeypatch.setattr(MixedBlocks, "_schedule", _Classic._schedule)
    assert node_error(name) > LIMIT


@pytest.mark.parametrize("term", ["rw1(k", "icar(k, graph=g"])
def test_a_constrained_node_with_two_modes(build, term):
    """Three nodes on a path and an intercept are as many numbers as the three predictors."""
    y, k = np.array([1, 2, -9, 12, 3, 2.5]), np.array([0, 0, 1, 1, 2, 2])
    priors = KNOWN | {"f.sd": Fixed(9), "fixed": Normal(1, 3)}
    fit = quiet_fit(
        f"y ~ {term}, scale=False, name='f')",
        {"y": y, "k": k},
        family="student_t",
        priors=priors,
        draws=4000,
        scope={"g": gmrf.Graph.lattice(1, 3)},
    )
    assert fit.acceptance["jumps"] > 0.2
    assert abs(fit.posterior["f"].values.sum(axis=2)).max() < 1e-10
    eta = np.ix_(np.linspace(-9, 12, 70), np.linspace(-25, 28, 180), np.linspace(-8, 13, 70))
    heights = sum(stats.t.logpdf(value - eta[node], 4) for value, node in zip(y, k, strict=True))
    heights -= ((eta[0] - eta[1]) ** 2 + (eta[1] - eta[2]) ** 2) / 162 + (
        sum(eta) / 3 - 1
    ) ** 2 / 18
    level = fit.posterior["Intercept"].values
    assert worst_error(level, *moments(sum(eta) / 3, heights)) < LIMIT
    for node, grid in enumerate(eta):
        draws = level + fit.posterior["f"].values[:, :, node]
        assert worst_error(draws, *moments(grid, heights)) < LIMIT


def test_an_outlier_that_may_be_an_effect_under_a_sampled_sd():
    """Either the sd is small and the row an outlier, or the sd is large and its node follows it."""
    y = np.r_[14, np.random.default_rng(1).normal(size=4)]
    priors = KNOWN | {"f.precision": Gamma(1, 1)}
    formula, table = "y ~ 0 + iid(k, name='f')", {"y": y, "k": range(5)}
    fit = quiet_fit(formula, table, family="student_t", priors=priors, draws=4000)
    tau, grid = np.geomspace(1e-4, 30, 150)[:, None], np.linspace(-40, 60, 3000)
    each = stats.t.logpdf(y[:, None, None] - grid, 4) + (np.log(tau) - tau * grid**2) / 2
    heights = each[0] + special.logsumexp(each[1:], axis=2, keepdims=True).sum(axis=0)
    heights += np.log(tau) - tau
    assert 0.05 < moments(grid > 8, heights)[0] < 0.95
    assert worst_error(fit.posterior["f"].values[:, :, 0], *moments(grid, heights)) < LIMIT
    assert worst_error(np.log(fit.posterior["f.precision"]), *moments(np.log(tau), heights)) < LIMIT


@pytest.mark.parametrize("family", ["student_t", "laplace"])
@pytest.mark.parametrize(
    ("nodes", "rows", "sd", "sampler"), [(30, 30, 1, "whitened"), (900, 1, 5, "mixed_blocks")]
)
def test_the_choice_follows_the_leverage(family, nodes, rows, sd, sampler):
    rng, k = np.random.default_rng(1), np.arange(nodes).repeat(rows)
    table = {"y": rng.normal(0, sd, nodes)[k] + rng.standard_t(4, len(k)), "k": k}
    priors = {"noise.precision": Fixed(1)}
    fit = quiet_fit("y ~ iid(k)", table, family=family, priors=priors, draws=4, warmup=4)
    assert fit.posterior.attrs["sampler"] == sampler


@pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")
@pytest.mark.parametrize("family", ["student_t", "laplace", "categorical"])
@pytest.mark.parametrize(("first", "used"), [("mixed_blocks",) * 2, ("auto", "whitened")])
def test_auto_goes_on_with_the_sampler_that_a_run_began_with(tmp_path, family, first, used):
    rng = np.random.default_rng(1)
    y = rng.integers(3, size=90) if family == "categorical" else rng.normal(size=90)
    model = gmrf.hier.Model("y ~ iid(k)", {"y": y, "k": np.arange(90) % 3}, family=family)
    run = {"checkpoint": tmp_path / "run", "warmup": 30, "rng": 1, "progress": False}
    short = model.sample(sampler=first, draws=20, **run)
    long = model.sample(draws=40, **run)
    assert long.posterior.attrs["sampler"] == used
    assert long.posterior.isel(draw=slice(20)).equals(short.posterior)
    long.save(tmp_path / "fit.nc")
    longer = gmrf.load(tmp_path / "fit.nc").extend(10, rng=1, progress=False)
    assert longer.posterior.attrs["sampler"] == used
    assert longer.posterior.sizes["draw"] == 50


def test_crossed_terms_with_ordinary_outliers_are_whitened():
    rng = np.random.default_rng(1)
    a, b = rng.integers(100, size=(2, 1000))
    y = rng.normal(0, 0.5, 100)[a] + rng.normal(0, 0.5, 100)[b] + rng.standard_t(4, 1000)
    table = {"y": y, "a": a, "b": b}
    fit = quiet_fit("y ~ iid(a) + iid(b)", table, family="student_t", draws=4, warmup=4)
    assert fit.posterior.attrs["sampler"] == "whitened"


@pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")
@pytest.mark.parametrize("chains", [1, 4])
def test_a_walk_that_follows_single_rows_takes_mixed_blocks_and_resumes(chains, tmp_path):
    rng = np.random.default_rng(1)
    table = {"y": rng.normal(0, 0.3, 200).cumsum() + 0.2 * rng.standard_t(3, 200), "t": range(200)}
    model = gmrf.hier.Model("y ~ rw1(t)", table, family="student_t")
    run = {"chains": chains, "warmup": 30, "rng": 1, "progress": False}
    unbroken = model.sample(draws=20, **run).posterior
    assert unbroken.attrs["sampler"] == "mixed_blocks"
    model.sample(draws=10, checkpoint=tmp_path / "run", **run)
    resumed = model.sample(draws=20, checkpoint=tmp_path / "run", **run).posterior
    np.testing.assert_allclose(resumed["rw1(t)"], unbroken["rw1(t)"])
