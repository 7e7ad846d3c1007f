"""Conditional laws, the options of `sample`, and bad input."""

import numpy as np
import pandas as pd
import pytest
from exact_fields import DISCRETE, GRAPHS, discrete
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from gmrf import Graph
from gmrf import automodels as am

GRID = Graph.lattice(4, 6)
TORUS = Graph.lattice(30, 31, torus=True)
CONTINUOUS = [
    lambda g: am.Gaussian(g, 1, 2, 0.2),
    lambda g: am.LogGaussian(g, 0.3, 0.2, -0.2),
    lambda g: am.Beta(g, 1.5, 2, 0.7),
    lambda g: am.InverseGaussian(g, 1, 3, 0.4),
    lambda g: am.TruncatedGamma(g, 0.5, 2, 0.4),
]
EXTREME = [
    lambda g: am.TruncatedGamma(g, 3, 900, 0.4),
    lambda g: am.TruncatedGamma(g, 400, 20, 1),
    lambda g: am.TruncatedGamma(g, 0.01, 0.01, 0),
    lambda g: am.Binomial(g, 0.9, 0.001, trials=2000),
    lambda g: am.Poisson(g, 300, -0.001),
    lambda g: am.WinsorizedPoisson(g, 5, 0.04, limit=25),
    lambda g: am.Multinomial(g, [0.1, 0.2, 0.3, 0.4], 0.03, trials=12),
    lambda g: am.Potts(g, 40, 1.5),
    lambda g: am.Potts(g, 3, -400),
    lambda g: am.Ising(g, -500, 300),
]


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_conditionals_follow_from_the_joint_law(name):
    model, states, chances = discrete(name, GRAPHS["weighted"])
    flat = states.reshape(len(states), 4, -1)
    for s in np.random.default_rng(1).choice(len(states), 5, p=chances):
        logpdf, cdf, mean = (
            f(states[s])
            for f in (model.conditional_logpdf, model.conditional_cdf, model.conditional_mean)
        )
        for i in range(4):
            same = (np.delete(flat, i, 1) == np.delete(flat[s], i, 0)).all(axis=(1, 2))
            law, values = chances[same] / chances[same].sum(), states[same, i]
            assert_allclose(np.exp(logpdf[i]), chances[s] / chances[same].sum(), atol=1e-6)
            assert_allclose(
                mean[i], law @ (np.eye(3)[values] if "potts" in name else values), atol=1e-5
            )
            assert_allclose(
                np.ravel(cdf[i])[0], law[flat[same, i, 0] <= flat[s, i, 0]].sum(), atol=1e-6
            )


@pytest.mark.parametrize("make", CONTINUOUS)
def test_continuous_conditionals_integrate(make):
    model = make(GRAPHS["weighted"])
    y, kind = model.sample(rng=1), type(model)
    low, high = {am.Gaussian: -20, am.TruncatedGamma: 1}.get(kind, 0), 1 if kind is am.Beta else 60

    def density(v, power=0):
        return v**power * np.exp(model.conditional_logpdf([y[0], y[1], v, y[3]])[2])

    assert_allclose(integrate.quad(density, low, high, points=[y[2]])[0], 1, rtol=1e-6)
    assert_allclose(integrate.quad(density, low, y[2])[0], model.conditional_cdf(y)[2], rtol=1e-6)
    mean = integrate.quad(density, low, high, (1,), points=[y[2]])[0]
    assert_allclose(mean, model.conditional_mean(y)[2], rtol=1e-6)


@pytest.mark.parametrize("make", CONTINUOUS + EXTREME)
def test_residuals_are_uniform_within_a_conclique(make):
    model = make(TORUS)
    residuals = model.residuals(model.sample(10, burn=20, thin=3, rng=1), rng=2)
    assert stats.kstest(residuals[:, TORUS.concliques()[1]].ravel(), "uniform").pvalue > 1e-5


def test_residuals_of_another_model_are_not():
    y = am.Autologistic(TORUS, 0.3, 0.8).sample(10, thin=3, rng=1)
    residuals = am.Autologistic(TORUS, 0.3, 0).residuals(y, rng=2)
    assert stats.kstest(residuals[:, TORUS.concliques()[0]].ravel(), "uniform").pvalue < 1e-5


def test_shapes_burn_and_thin():
    model = am.Ising(GRID, 0.1, 0.3)
    assert [model.sample(s, chains=c).shape for s, c in [(None, None), (3, None), (3, 2)]] == [
        (24,),
        (3, 24),
        (2, 3, 24),
    ]
    every = model.sample(20, burn=0, rng=1)
    assert_array_equal(model.sample(5, burn=5, thin=3, rng=1), every[7::3])


@pytest.mark.parametrize("chains", [None, 3, 9, 300])
def test_statistics_are_those_of_the_fields(chains):
    model, options = am.Ising(TORUS, 0.1, 0.3), {"chains": chains, "burn": 3, "rng": 1}
    y = model.sample(7, **options)
    exact = np.stack([y.sum(axis=-1), ((y @ TORUS.adjacency.toarray()) * y).sum(axis=-1) / 2], -1)
    assert_allclose(model.sample(7, statistic="sufficient", **options), exact)
    assert_allclose(model.statistics(y.reshape(-1, 930)), exact.reshape(-1, 2))
    assert_array_equal(model.sample(7, statistic=lambda y: y[:, :2], **options), y[..., :2])


@pytest.mark.parametrize(("side", "chains"), [(500, None), (20, 600), (20, 3)])
def test_one_seed_gives_one_answer_on_any_threads(side, chains):
    model = am.Autologistic(Graph.lattice(side, side), 0.3, 0.5)
    a, b = (model.sample(2, burn=2, chains=chains, rng=1, n_jobs=jobs) for jobs in (1, 3))
    assert_array_equal(a, b)
    halves = a.reshape(-1, side * side)[-1].reshape(2, -1)
    assert abs(np.corrcoef(halves)[0, 1]) < 0.3


def test_fields_as_users_hold_them():
    model = am.Autologistic(GRID, 0.4, 0.5)
    y = model.sample(rng=1)
    for same in [y.reshape(4, 6), pd.Series(y)[::-1], dict(enumerate(y)), y.astype(bool), list(y)]:
        assert_allclose(model.conditional_mean(same), model.conditional_mean(y))
    border = np.pad(np.full((2, 4), np.nan), 1, constant_values=1)
    draws = model.sample(50, given=border, rng=1).reshape(50, 4, 6)
    assert (draws[:, border == 1] == 1).all() and 0 < draws[:, 1:3, 1:5].mean() < 1
    assert_array_equal(model.sample(given=y), y)
    own = [[k] for k in range(24)]
    assert model.sample(3, concliques=own).shape == (3, 24)


def test_rasters_in_their_own_shape():
    mask = np.random.default_rng(1).random((5, 7)) < 0.8
    g, raster = Graph.from_mask(mask), np.random.default_rng(2).normal(size=(3, 5, 7))
    model = am.Gaussian(g, np.where(mask, raster[0], np.nan), 1, 0.2)
    assert_allclose(model.conditional_mean(raster[0]), raster[0][mask])
    assert_allclose(model.conditional_mean(raster), model.conditional_mean(raster[:, mask]))
    plain, y = am.Gaussian(Graph(GRID.adjacency), eta=0.2), np.arange(24)
    assert_allclose(plain.conditional_mean(y.reshape(4, 6)), plain.conditional_mean(y))
    with pytest.raises(ValueError, match="not a lattice of that shape"):
        plain.conditional_mean(y.reshape(6, 4))


def test_categories_join_by_their_numbers():
    order, field = [2, 0, 1], pd.Series([0.2, 0.3, 0.5])
    pair, y = pd.DataFrame(np.diag([1.0, 2, 3])), np.arange(24) % 3
    plain = am.Potts(GRID, 3, 1, field=field.to_numpy(), pair=pair.to_numpy())
    for moved in [field[order], pd.DataFrame([field] * 24)[order]]:
        model = am.Potts(GRID, 3, 1, field=moved, pair=pair.loc[order, order[::-1]])
        assert_allclose(model.conditional_mean(y), plain.conditional_mean(y))
    assert am.Multinomial(GRID, field[order]).params["kappa[2]"] == 0.5


def test_a_graph_without_edges():
    g = Graph.from_edges([], nodes=range(500))
    for model in [am.Autologistic(g, 0.3, 1), am.Potts(g, 2, 1, field=np.log([0.7, 0.3]))]:
        for chains in (1, 20):
            y = model.sample(10, chains=chains, rng=1)
            assert abs(y.mean() - 0.3) < 4.5 * np.sqrt(0.21 / y.size)


BINARY = am.Autologistic(GRID)
BAD = [
    (lambda: am.Ising(GRID).residuals(np.arange(24) % 2), "0.0 at node 0.*-1 and 1"),
    (lambda: BINARY.residuals(np.arange(24) % 2 * 2 - 1), "takes 0 and 1"),
    (lambda: BINARY.residuals(np.r_[np.nan, np.zeros(23)]), "missing at node 0"),
    (lambda: BINARY.residuals(np.zeros((6, 4))), "Transpose"),
    (lambda: BINARY.residuals(np.zeros((2, 12))), r"lattice's, \(4, 6\)"),
    (lambda: am.Ising(Graph.lattice(2, 3, 4)).residuals(np.ones((4, 3, 2))), "Transpose"),
    (lambda: BINARY.sample(given=np.eye(4, 6, dtype=bool)), "looks like a mask"),
    (lambda: am.Potts(GRID, 2, field=pd.Series({1: 0, 2: 1})), "count from 0"),
    (lambda: am.Ising.fit(GRID, np.arange(24) % 2), "-1 and 1"),
    (lambda: am.Potts.fit(GRID, np.arange(24) % 2), "needs colors="),
    (lambda: am.Gaussian.fit(GRID, np.r_[np.nan, range(23)]), "subgraph"),
    (lambda: am.Gaussian.fit(GRID, range(24), held=np.eye(4, 6)), "mask > 0"),
    (lambda: BINARY.residuals(np.zeros(23)), r"shape \(24,\)"),
    (lambda: BINARY.residuals(pd.Series(0, range(1, 25))), "not in the graph: 24"),
    (lambda: BINARY.sample(given={3: 2}), "given is 2.0 at node 3"),
    (lambda: BINARY.sample(start=np.zeros((3, 24)), chains=2), "3 fields for 2"),
    (lambda: BINARY.sample(concliques=[range(0, 24, 2), range(1, 24, 2)]), "0 and 6 are neighbors"),
    (lambda: BINARY.sample(concliques=[[0]]), "is in none"),
    (lambda: BINARY.sample(scheme="gibbs"), "Choose from 'auto', 'conclique'"),
    (lambda: BINARY.sample(5, statistic=np.sum), "one row for each"),
    (lambda: BINARY.sample(10**12), "GB"),
    (lambda: am.Gaussian(GRID).sample(scheme="perfect"), "no perfect scheme"),
    (lambda: am.Gaussian(TORUS, eta=0.25), "between -0.25.* and 0.25"),
    (lambda: am.Poisson(GRID, 2, 0.01), "WinsorizedPoisson"),
    (lambda: am.Beta(GRID, eta=-0.1), "at least 0"),
    (lambda: am.InverseGaussian(GRID, 1, 1, 0.2), "from 0 to 0.125"),
    (lambda: am.Autologistic(GRID, 1), "between 0 and 1"),
    (lambda: am.Autologistic({"a": GRID}, 0.5, {"b": 1}), "needs the keys 'a'"),
    (lambda: am.Binomial(GRID, trials=2.5), "whole number"),
    (lambda: am.Multinomial(GRID, [0.5, 0.6]), "sum to 1"),
    (lambda: am.Potts(GRID, 2, pair=[[1, 0], [1, 1]]), "symmetric"),
    (lambda: am.Potts(GRID, 3, field=[1, 2]), "field has the shape"),
]


@pytest.mark.parametrize(("call", "message"), BAD)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        call()


def test_a_mask_with_linked_islands_still_takes_fields_in_its_shape():
    mask = np.array([[True, True, False], [False, False, True]])
    model = am.Gaussian(Graph.from_mask(mask).link_islands(np.argwhere(mask)), eta=0.2)
    raster = np.arange(6.0).reshape(2, 3)
    np.testing.assert_allclose(model.conditional_mean(raster), [0.2, 1, 0.2])
