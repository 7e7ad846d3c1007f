import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gmrf
from gmrf import diagnostics
from gmrf.diagnostics._report import Variables, assess, convergence_problems, limits
from gmrf.diagnostics._summary import summarize


def autoregressions(ess, count, seed=1):
    """Four stationary chains of 1,000 draws, whose mean has this effective size."""
    phi = (4000 - ess) / (4000 + ess)
    noise = np.random.default_rng(seed).normal(size=(4, 1100, count))
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=1)[:, 100:]


def problems(**scalars):
    return convergence_problems([Variables(np.dstack([*scalars.values()]), [*scalars].__getitem__)])


def node_problems(draws, some_are_held=False):
    return convergence_problems([Variables(draws, "node {}".format, some_are_held)])


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 21), (4, 8), (2, 5001)])
def test_summary_matches_arviz(build, shape):
    rng = np.random.default_rng(1)
    series = [lfilter([1], [1, -phi], rng.normal(size=shape)) for phi in (-0.6, 0, 0.5, 0.99)]
    series += [
        np.exp(3 * series[2]),
        np.round(series[2], 1),
        series[2] + 2.0**40 * (shape[1] == 1000),  # whose last bits decide its order
        series[1] + np.arange(shape[0])[:, None],
    ]
    table = summarize(np.stack(series, axis=2), pd.RangeIndex(len(series)))
    for x, (_, row) in zip(series, table.iterrows(), strict=True):
        expected = [
            x.mean(),
            x.std(ddof=1),
            *np.quantile(x, [0.025, 0.5, 0.975]),
            array_stats.mcse(x, method="mean"),
            array_stats.ess(x, method="bulk"),
            array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
            array_stats.rhat(x),
        ]
        assert_allclose(row, expected, rtol=1e-8 if x.mean() < 1e9 else 1e-3)


def test_a_constant_has_moments_but_no_diagnostics():
    row = summarize(np.full((4, 50, 1), 0.1), pd.Index(["c"])).loc["c"]
    assert (row["mean"], row["sd"]) == (0.1, 0)
    assert row[["mcse", "ess_bulk", "ess_tail", "r_hat"]].isna().all()


def test_problems_are_named_in_plain_words():
    good = np.random.default_rng(1).normal(size=(4, 1000))
    assert problems(good=good) == []
    apart, wider = good + np.arange(4)[:, None], good * [[1], [1], [1], [3]]
    for bad in (apart, wider, np.ones_like(good)):
        (message,) = problems(good=good, bad=bad)
        assert "chains disagree about bad" in message
    (message,) = problems(slow=np.repeat(good[:, :50], 20, axis=1))
    assert "slow are worth only" in message
    assert "draws=" in message


def test_the_kernel_agrees_with_numpy_on_discrete_and_tiny_draws(build):
    rng = np.random.default_rng(1)
    for shape in [(1, 4), (1, 101), (3, 5), (4, 200)]:
        x = rng.poisson([0.7, 3, 20], (*shape, 3)) - 1.0
        table = summarize(x, pd.RangeIndex(3))
        assert_allclose(table["r_hat"], diagnostics.r_hat(x))
        assert_allclose(table["ess_bulk"], diagnostics.ess(x))
        assert_allclose(table["ess_tail"], diagnostics.ess(x, kind="tail"))


def spoil(x, fault):
    """Draws of one standard normal variable, as a faulty sampler might give them."""
    chain = np.arange(4)[:, None]
    if fault == "apart":
        return x + 0.8 * (chain == 2)
    if fault == "apart, with heavy tails":
        return np.sinh(5 * (x + 0.8 * (chain == 2)))
    if fault == "wider":
        return x * np.where(chain == 1, 2.5, 1)
    if fault == "drifting":
        return x + np.linspace(0, 1.5, 1000)
    if fault == "slow":
        return autoregressions(100, 1)[:, :, 0]
    if fault == "stuck":
        return np.zeros_like(x)
    return np.where(abs(np.arange(1000) % 500 - 200) < 14, x / 100 + 4, x)  # long stays in a tail


FAULTS = ["apart", "apart, with heavy tails", "wider", "drifting", "slow", "stuck", "sticky tail"]


@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_node_among_many_is_named(build, fault):
    good = autoregressions(3000, 203)
    assert node_problems(good) == []
    for node in (0, 77, 202):
        x = good.copy()
        x[:, :, node] = spoil(x[:, :, node], fault)
        (message,) = node_problems(x)
        assert f"node {node}" in message


def test_a_sticky_tail_is_found_though_the_bulk_mixes():
    x = spoil(autoregressions(4000, 1)[:, :, 0], "sticky tail")
    assert diagnostics.ess(x) > 400 and diagnostics.r_hat(x) < 1.01
    (message,) = problems(x=x)
    assert "in the tails" in message


def test_thousands_of_nodes_do_not_warn_by_chance():
    x = autoregressions(800, 3000)
    assert summarize(x, pd.RangeIndex(3000))["r_hat"].max() > 1.01
    assert node_problems(x) == []
    assert node_problems(autoregressions(300, 300)) != []


@pytest.mark.parametrize("ess", [300, 450, 2000])
def test_the_screen_gives_the_verdict_of_the_whole_summary(ess):
    for x in np.split(autoregressions(ess, 600, seed=ess), 10, axis=2):
        table, (least, worst) = summarize(x, pd.RangeIndex(60)), limits(60, 4)
        smallest = table[["ess_bulk", "ess_tail"]].min(axis=None)
        assert bool(node_problems(x)) == (smallest < least or table["r_hat"].max() > worst)
        assert assess([Variables(x, str)])[1] == pytest.approx(smallest)


def test_held_nodes_are_in_order_unless_all_are_still():
    x = autoregressions(3000, 20)
    x[:, :, 3] = 0
    assert node_problems(x, some_are_held=True) == []
    assert node_problems(0 * x, some_are_held=True) != []


def test_a_users_sampler_is_judged_at_every_node():
    def draw(state, rng):
        return np.where(np.arange(40) == 13, 0.5, rng.normal(size=40))

    with pytest.warns(gmrf.ConvergenceWarning, match="x at 13"):
        gmrf.mcmc.sample(gmrf.mcmc.Gibbs("x", draw), {"x": np.zeros(40)}, warmup=1, rng=1)


def test_a_fit_names_the_one_group_whose_chains_sit_in_two_modes():
    rng, k = np.random.default_rng(0), np.repeat(range(300), 4)
    y = 3 * rng.normal(size=300)[k] + 0.3 * rng.normal(size=1200)
    y[k == 7] = [-3, -3.1, 3, 3.1]
    run = {"sampler": "two_block", "chains": 12, "draws": 300, "thin": 3, "rng": 1}  # no jumps
    with pytest.warns(gmrf.ConvergenceWarning, match=r"iid\(k\) at 7"):
        # Each chain takes either mode, so all twelve agree once in 2,048 seeds.
        gmrf.fit("y ~ iid(k)", {"y": y, "k": k}, family="student_t", **run)
