"""Chains that fork after warm-up, so that two cores can run them."""

import threading

import numpy as np
import pytest
from oracles import LIMIT, moments, quiet_fit, worst_error
from scipy.signal import lfilter

import gmrf
from gmrf.hier.samplers.whitened import _tuned
from gmrf.priors import Fixed, Gamma

Y = np.array([-2.1, -0.4, 0.3, 0.9, 1.7, 2.6])
MODEL = "y ~ 0 + iid(id, name='f')", {"y": Y, "id": range(6)}
PRIORS = {"f.precision": Gamma(2, 2), "noise.precision": Fixed(1)}


@pytest.fixture(autouse=True)
def always_forked(monkeypatch):
    monkeypatch.setattr(_tuned, "_STRANDED_WORK", 0)


def test_against_quadrature(build):
    log_tau = np.linspace(-7, 4, 2000)
    variance = 1 + np.exp(-log_tau)
    log_density = 2 * log_tau - 2 * np.exp(log_tau) - 3 * np.log(variance) - Y @ Y / (2 * variance)
    draws = quiet_fit(*MODEL, priors=PRIORS, draws=4001).posterior
    assert draws.attrs["strands"] == 2
    assert worst_error(np.log(draws["f.precision"]), *moments(log_tau, log_density)) < LIMIT
    # Strands that shared their random numbers would give each draw twice.
    field = draws["f"].values[..., 0]
    assert abs(np.corrcoef(field[:, :-1:2].ravel(), field[:, 1::2].ravel())[0, 1]) < 0.05


@pytest.mark.parametrize("chains", [1, 4, 9])
def test_the_draws_depend_on_neither_threads_nor_a_checkpoint(chains, tmp_path):
    options = {"priors": PRIORS, "chains": chains}
    alone = quiet_fit(*MODEL, draws=7, n_jobs=1, **options).posterior["f"]
    quiet_fit(*MODEL, draws=7, n_jobs=2, checkpoint=tmp_path / "run", **options)
    for draws in (8, 11):
        longer = quiet_fit(*MODEL, draws=draws, checkpoint=tmp_path / "run", **options)
        np.testing.assert_array_equal(longer.posterior["f"][:, :7], alone)
        assert len(np.unique(longer.posterior["f"][..., 0])) == chains * draws


def test_the_effective_size_of_two_strands_is_the_sum_of_theirs():
    strands = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000, 2)), axis=1)
    size = gmrf.diagnostics.ess(strands.reshape(4, -1))
    assert size == pytest.approx(strands.size * 0.2 / 1.8, rel=0.1)


def test_strands_take_turns_where_memory_is_short(monkeypatch):
    options = {"priors": PRIORS, "chains": 24, "draws": 200, "n_jobs": 64}
    roomy = quiet_fit(*MODEL, **options).posterior["f"]
    advance, threads, groups = _tuned.TunedLanes.advance, set(), set()

    def watched(chains, group, *arguments):
        threads.add(threading.get_ident())
        groups.add(group)
        return advance(chains, group, *arguments)

    monkeypatch.setattr(_tuned.TunedLanes, "advance", watched)
    monkeypatch.setattr(_tuned, "memory_limit", lambda: 0)
    np.testing.assert_array_equal(quiet_fit(*MODEL, **options).posterior["f"], roomy)
    assert len(threads) <= len(groups) // 2 + 1
