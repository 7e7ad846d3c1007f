"""The diagnostics against arviz-stats, statsmodels, their definitions and AR(1) theory."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from oracles import LIMIT
from scipy import linalg, signal, spatial, stats
from statsmodels.tsa import stattools

from gmrf import diagnostics as d
from gmrf.diagnostics._summary import summarize

METHODS = ["initial_monotone", "initial_positive", "initial_convex", "batch_means"]
ONE_NUMBER = [d.ess, d.mcse, d.r_hat, d.autocorrelation_time, lambda x: d.gelman_rubin(x).upper]


def ar1(phi, *shape):
    """Stationary chains of unit variance along axis 1."""
    noise = np.random.default_rng(1).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise, axis=1)


def close_on_average(values, truth, bias=0.0):
    return abs(np.mean(values) - truth) < LIMIT * stats.sem(values) + bias * abs(truth)


@pytest.mark.parametrize("phi", [-0.4, 0.3, 0.9])
@pytest.mark.parametrize("n", [400, 401])
def test_against_arviz_and_the_summary(phi, n):
    x = np.exp(ar1(phi, 3, n, 4) + 0.1 * np.arange(3)[:, None, None])
    axes, table = {"chain_axis": 0, "draw_axis": 1}, summarize(x, pd.RangeIndex(4))
    for kind in ["bulk", "mean"]:
        assert np.allclose(d.ess(x, kind=kind), array_stats.ess(x, method=kind, **axes))
    tail = array_stats.ess(x, method="tail", prob=(0.05, 0.95), **axes)
    assert np.allclose(d.ess(x, kind="tail"), tail)
    assert np.allclose(d.r_hat(x), array_stats.rhat(x, **axes))
    assert np.allclose(d.mcse(x), array_stats.mcse(x, method="mean", **axes))
    ours = [d.mcse(x), d.ess(x), d.ess(x, kind="tail"), d.r_hat(x)]
    assert np.allclose(np.transpose(ours), table[["mcse", "ess_bulk", "ess_tail", "r_hat"]])


def test_autocorrelations_against_statsmodels_and_theory():
    x = ar1(0.7, 4, 500, 200)
    one = x[0, :, 0]
    assert np.allclose(d.acf(one), stattools.acf(one, nlags=40))
    assert np.allclose(d.pacf(one, lags=9), stattools.pacf(one, nlags=9, method="ywm"))
    assert np.allclose(d.acf(x + np.arange(4)[:, None, None], lags=2), d.acf(x, lags=2))
    # Centering a chain of n draws lowers each by a few parts in n.
    for estimates, truth in [(d.acf(x, lags=3), 0.7 ** np.arange(4)), (d.pacf(x), [1, 0.7, 0, 0])]:
        error = np.abs(estimates[:4].mean(axis=1) - truth)
        assert (error < LIMIT * stats.sem(estimates[:4], axis=1) + 6 / 500).all()


@pytest.mark.parametrize("phi", [-0.3, 0.0, 0.8])
def test_time_and_errors_match_the_theory_of_an_autoregression(phi):
    x, time = ar1(phi, 2, 10_000, 20), (1 + phi) / (1 - phi)
    assert close_on_average(d.autocorrelation_time(x), time, bias=0.02)
    for method in METHODS:
        assert close_on_average(d.mcse(x, method=method), np.sqrt(time / 20_000), bias=0.03)
    if phi:
        assert not close_on_average(d.mcse(x), np.sqrt(1 / 20_000), bias=0.03)


def test_initial_sequences_follow_their_definitions():
    for x in ar1(0.9, 20, 600):
        halves = x.reshape(2, 300)
        centered = halves - halves.mean(axis=1, keepdims=True)
        gamma = sum(np.correlate(c, c, "full")[299:] for c in centered) / 600
        total = gamma[0] + halves.mean(axis=1).var(ddof=1)
        rho = np.r_[1, 1 - (gamma[0] * 300 / 299 - gamma[1:]) / total]
        pairs = np.r_[rho[::2] + rho[1::2], 0]
        pairs = np.r_[pairs[: np.flatnonzero(pairs <= 0)[0]], 0]
        lags = np.arange(len(pairs))
        points = np.r_[np.c_[lags, pairs], [[0, 9], [lags[-1], 9]]]
        hull = np.sort(spatial.ConvexHull(points).vertices)[:-2]
        for method, sums in [("positive", pairs), ("convex", np.interp(lags, hull, pairs[hull]))]:
            expected = x.std(ddof=1) * np.sqrt((2 * sums.sum() - 1) / 600)
            assert d.mcse(x, method=f"initial_{method}") == pytest.approx(expected)


def test_batch_means_follow_their_definition():
    x = ar1(0.5, 2, 103) + np.array([[0], [3]])
    means = np.array([chain[k : k + 10].mean() for chain in x for k in range(3, 103, 10)])
    assert d.mcse(x, method="batch_means") == pytest.approx(stats.sem(means) * np.sqrt(100 / 103))
    assert d.mcse(x, method="batch_means", batch_size=1) == pytest.approx(stats.sem(x.ravel()))


def shrink_by_definition(x, level):
    m, n = x.shape
    means, s2 = x.mean(axis=1), x.var(axis=1, ddof=1)
    W, B = s2.mean(), n * means.var(ddof=1)
    V = (n - 1) / n * W + (m + 1) / (m * n) * B
    cross = np.cov(s2, means**2)[0, 1] - 2 * means.mean() * np.cov(s2, means)[0, 1]
    var_V = (
        ((n - 1) / n) ** 2 * s2.var(ddof=1) / m
        + ((m + 1) / (m * n)) ** 2 * 2 * B**2 / (m - 1)
        + 2 * (m + 1) * (n - 1) / (m * n**2) * n / m * cross
    )
    df = 2 * V**2 / var_V
    F = stats.f.ppf((1 + level) / 2, m - 1, 2 * W**2 / (s2.var(ddof=1) / m))
    upper = (n - 1) / n + F * (m + 1) / (m * n) * B / W
    return np.sqrt(np.array([V / W, upper]) * (df + 3) / (df + 1))


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_gelman_rubin_follows_its_definition(level):
    x = ar1(0.8, 4, 60, 3) * np.arange(1, 5)[:, None, None] + np.arange(12).reshape(4, 1, 3) % 5
    result = d.gelman_rubin(x, level=level)
    expected = [shrink_by_definition(x[:, :, j], level) for j in range(3)]
    assert np.allclose(np.c_[result.estimate, result.upper], expected)
    W, B = np.mean([np.cov(chain.T) for chain in x], axis=0), np.cov(x.mean(axis=1).T)
    largest = linalg.eigh(B, W, eigvals_only=True)[-1]
    assert result.multivariate == pytest.approx(np.sqrt(59 / 60 + 5 / 4 * largest))
    redundant = np.dstack([1e6 + x, -1e-6 * x.sum(axis=2), np.ones((4, 60))])
    assert d.gelman_rubin(redundant).multivariate == pytest.approx(result.multivariate)


def test_the_multivariate_factor_sees_what_each_variable_hides():
    wide, narrow = ar1(0, 4, 1000, 2).transpose(2, 0, 1)
    narrow = 0.01 * (narrow + np.arange(4)[:, None])
    result = d.gelman_rubin(np.dstack([wide + narrow, wide - narrow]))
    assert result.upper.max() < 1.02 and result.multivariate > 1.5


def test_geweke_follows_its_definition():
    def variance_of_mean(w):
        n, fits = len(w), []
        gamma = np.correlate(w - w.mean(), w - w.mean(), "full")[n - 1 :] / n
        for p in range(int(10 * np.log10(n)) + 1):
            a = np.linalg.solve(linalg.toeplitz(gamma[:p]), gamma[1 : p + 1]) if p else np.empty(0)
            noise = gamma[0] - a @ gamma[1 : p + 1]
            fits.append((n * np.log(noise) + 2 * p, noise / (n - p - 1) / (1 - a.sum()) ** 2))
        return min(fits)[1]

    for x in ar1(0.6, 5, 1000) + ar1(-0.8, 10, 1000)[5:]:
        a, b = x[:200], x[-400:]
        z = (a.mean() - b.mean()) / np.sqrt(variance_of_mean(a) + variance_of_mean(b))
        assert d.geweke(x, first=0.2, last=0.4) == pytest.approx(z)


def test_geweke_is_standard_normal_unless_the_chain_drifts():
    x = ar1(0.6, 300, 4000)
    assert stats.kstest(d.geweke(x), "norm").pvalue > 1e-5
    assert np.median(d.geweke(x[:20] + np.exp(-np.arange(4000) / 500))) > 4


def test_shapes_and_labels():
    x = ar1(0.5, 2, 200, 3)
    labeled = xr.DataArray(x, {"chain": [5, 6], "area": list("abc")}, ("chain", "draw", "area"))
    for function in ONE_NUMBER:
        values = function(labeled.transpose("area", "draw", "chain"))
        assert values.dims == ("area",) and np.allclose(values, function(x))
        one = function(labeled.sel(area="b"))
        assert isinstance(one, float) and one == pytest.approx(values.sel(area="b").item())
    assert d.ess(x[0, :, 0]) == d.ess(x[:1, :, 0]) == d.ess(labeled[0, :, 0])
    assert d.ess(labeled.expand_dims(time=2)).dims == ("time", "area")
    assert d.acf(x, lags=5).shape == (6, 3)
    assert d.pacf(labeled).sel(lag=1, area="c") == pytest.approx(d.acf(x[:, :, 2])[1])
    assert d.geweke(labeled).sel(chain=6, area="c") == pytest.approx(d.geweke(x[1, :, 2]))
    assert d.geweke(labeled[0]).dims == ("area",) and d.geweke(x).shape == (2, 3)


def test_constants_and_stuck_chains():
    for function in [*ONE_NUMBER, d.acf, d.pacf, d.geweke]:
        assert np.isnan(function(np.full((2, 100), 0.1))).all()
    stuck = np.repeat([[0.1], [0.7]], 100, axis=1)
    result = d.gelman_rubin(stuck)
    assert result.estimate == result.upper == result.multivariate == np.inf
    assert d.r_hat(stuck) > 100 and d.ess(stuck) < 5
    assert np.isnan(d.acf(stuck)).all() and np.isnan(d.pacf(stuck)[1:]).all()
    assert all(d.mcse(stuck, method=method) > 0.05 for method in METHODS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: d.ess(x.T), "2 draw"),
        (lambda x: d.ess(pd.DataFrame(x)), "not a DataFrame"),
        (lambda x: d.ess(xr.DataArray(x)), "'draw' dimension"),
        (lambda x: d.ess(x[None, None]), "must have the shape"),
        (lambda x: d.ess(np.where(x == x[1, 7], np.nan, x)), "chain 1, draw 7"),
        (lambda x: d.ess(x, kind="bluk"), "Did you mean 'bulk'"),
        (lambda x: d.acf(x, lags=50), "under the 50"),
        (lambda x: d.mcse(x, batch_size=5), "is for method"),
        (lambda x: d.mcse(x, method="batch_means", batch_size=51), "two batches"),
        (lambda x: d.gelman_rubin(x[0]), "two chains"),
        (lambda x: d.gelman_rubin(x, level=95), "between 0 and 1"),
        (lambda x: d.geweke(x), "each needs 10"),
        (lambda x: d.geweke(x, first=0.6), "at most 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(ar1(0, 2, 50))


def test_an_array_that_looks_transposed_warns():
    with pytest.warns(UserWarning, match="50 chains of 5 draws"):
        d.ess(ar1(0, 50, 5))
