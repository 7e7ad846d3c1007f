"""Categorical data in the whitened sampler: its kernels, its stand-ins and its posterior."""

from itertools import combinations

import numpy as np
import pytest
from inside import posterior_of
from numpy.testing import assert_allclose
from oracles import LIMIT, moments, quiet_fit, worst_error
from scipy import special, stats

from gmrf import _simd
from gmrf._tasks import Tasks
from gmrf.hier import Model
from gmrf.hier.likelihoods._categorical import Categorical, CategoryPairs
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._pairs import with_category_pairs
from gmrf.hier.samplers.approximation._stand_ins import StandIns
from gmrf.priors import Flat, Normal

COUNTS = np.array([3, 12, 7, 20, 5, 9, 4])


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("categories", [2, 3, 5, 7])
@pytest.mark.parametrize("spread", [1, 2000])
def test_kernel(build, spread, categories, paired):
    engine, rng = _simd.load("gmrf.hier.samplers._engine", build), np.random.default_rng(1)
    y = np.arange(700) % categories
    posterior = posterior_of(Model("y ~ 1", {"y": y}, family="categorical"))
    response = (with_category_pairs(posterior) if paired else posterior).response
    eta = rng.normal(0, spread, (len(response.data.y), engine.LANES))
    total, slope = engine.log_likelihood(response.kernel_rows(response.data), eta, eta[:0])

    read = 700 * (categories - 1)
    odds = np.pad(eta[:read].reshape(-1, 700, engine.LANES), [(1, 0), (0, 0), (0, 0)])
    log_chances = special.log_softmax(odds, axis=0)
    assert_allclose(total, log_chances[y, range(700)].sum(axis=0), 1e-12)
    expected = (np.c_[:categories] == y)[:, :, None] - np.exp(log_chances)
    assert_allclose(slope[:read], expected[1:].reshape(read, -1), atol=1e-12)
    assert not slope[read:].any()


@pytest.mark.parametrize(("categories", "paired"), [(3, True), (4, True), (5, True), (4, False)])
def test_stand_ins_have_the_curvature(categories, paired):
    """Of each pair, or else its diagonal: never its row sums, which are p_0 p_k."""
    counts = 100 * COUNTS[:categories]
    table, tasks = {"y": np.repeat(range(categories), counts)}, Tasks(1, False)
    posterior = posterior_of(Model("y ~ 1", table, family="categorical", priors={"fixed": Flat()}))
    posterior = with_category_pairs(posterior) if paired else posterior
    fitter = StandIns(KernelData.factored(posterior, tasks), tasks)
    _, ((w, _),) = fitter.fit(np.empty((0, 1)), fitter.initial)
    p = counts / counts.sum()
    expected = [a * b for a, b in combinations(p, 2)] if paired else (p * (1 - p))[1:]
    assert_allclose(w[:: counts.sum()], expected, 0.05)


def dirichlet_error(categories):
    """Under a flat prior, the log odds are differences of independent log-Gamma variables."""
    counts = COUNTS[:categories]
    table = {"y": np.repeat(range(categories), counts)}
    fit = quiet_fit("y ~ 1", table, family="categorical", priors={"fixed": Flat()}, draws=3000)
    assert fit.posterior.attrs["sampler"] == "whitened"
    odds = [0, *(fit.posterior[f"Intercept[{k}]"].values for k in range(1, categories))]
    mean, variance = special.digamma(counts), special.polygamma(1, counts)
    return max(
        worst_error(odds[k] - odds[j], mean[k] - mean[j], variance[k] + variance[j])
        for j, k in combinations(range(categories), 2)
    )


@pytest.mark.parametrize("categories", [2, 3, 4, 5, 7])
def test_posterior(categories):
    assert dirichlet_error(categories) < LIMIT


@pytest.mark.parametrize("categories", [3, 7])
def test_a_kernel_that_takes_each_category_alone_fails(categories, monkeypatch):
    monkeypatch.setattr(Categorical, "kernel", "binomial_logit")
    monkeypatch.setattr(CategoryPairs, "kernel", "binomial_logit")
    monkeypatch.setattr("gmrf.hier.samplers.approximation._pairs.MOST_PAIRED", 2)
    assert dirichlet_error(categories) > LIMIT


@pytest.mark.parametrize("prior", [Normal(0, 3), stats.norm(0, 3)])
def test_a_rare_first_category_with_offsets_and_a_missing_row(prior):
    """A prior from SciPy makes the coefficient part of theta, and so of the offsets."""
    y, offset = np.array([0, 1, 2, 2, 1, 1, 2, 1, 1, 2]), np.linspace(-1, 2, 10)
    table = {"y": np.r_[y, np.nan], "o": np.r_[offset, 0]}
    priors = {"fixed": Normal(0, 3), "Intercept[2]": prior}
    fit = quiet_fit("y ~ offset(o)", table, family="categorical", priors=priors, draws=3000)
    a, b = np.meshgrid(*[np.linspace(-8, 13, 200)] * 2)
    odds = np.stack([0 * a, a, b])[..., None] + np.outer([0, 1, 1], offset)[:, None, None]
    heights = special.log_softmax(odds, axis=0)[y, :, :, range(10)].sum(axis=0) - (a**2 + b**2) / 18
    first, second = fit.posterior["Intercept[1]"], fit.posterior["Intercept[2]"]
    assert worst_error(first, *moments(a, heights)) < LIMIT
    assert worst_error(second - first, *moments(b - a, heights)) < LIMIT


def test_many_hyperparameters_go_to_the_blocks():
    table = {"y": np.arange(60) % 15, "k": np.arange(60) % 4}
    fit = quiet_fit("y ~ iid(k)", table, family="categorical", draws=4, warmup=4)
    assert fit.posterior.attrs["sampler"] == "mixed_blocks"
