"""What a fit says of its cost, before it starts."""

import numpy as np
import pytest
from oracles import quiet_fit

import gmrf
from gmrf.hier.samplers import _forecast
from gmrf.hier.samplers.whitened import _sampler

MAP = gmrf.Graph.lattice(20, 20)
COUNTS = {"id": np.arange(400), "y": np.random.default_rng(0).poisson(5, 400)}


class Started(Exception):
    pass


def said(capsys, monkeypatch, **options):
    """Up to the start of warm-up."""

    def stop(*_):
        raise Started

    monkeypatch.setattr(_sampler, "WhitenedChains", stop)
    options = {"family": "poisson", "progress": None, "scope": {"m": MAP}} | options
    with pytest.raises(Started):
        quiet_fit("y ~ bym2(id, graph=m, name='s')", COUNTS, **options)
    return capsys.readouterr().err


def test_a_long_fit_says_how_long_and_what_would_shorten_it(capsys, monkeypatch):
    message = said(capsys, monkeypatch, thin=2000, n_jobs=1)
    assert "This fit should take roughly" in message
    assert "minutes" in message
    assert "target_ess=400" in message
    assert "give s fewer than its 400 nodes" in message
    assert "checkpoint=" not in message
    message = said(capsys, monkeypatch, thin=2_000_000, target_ess=400)
    assert "hours" in message
    assert "checkpoint=" in message
    assert "target_ess" not in message


def test_it_speaks_up_if_warm_up_finds_the_chains_slow(capsys, monkeypatch):
    def slow(chains, *arguments):
        right(chains, *arguments)
        chains.repeats = 10**4

    def stop(*_):
        raise Started

    right = _sampler.WhitenedChains.warm_up
    monkeypatch.setattr(_sampler.WhitenedChains, "warm_up", slow)
    monkeypatch.setattr(_sampler, "TunedLanes", stop)
    with pytest.raises(Started):
        quiet_fit(
            "y ~ bym2(id, graph=m)", COUNTS, family="poisson", progress=None, scope={"m": MAP}
        )
    message = capsys.readouterr().err
    assert "This fit should" not in message
    assert "These chains mix slowly, so the rest should take roughly" in message


@pytest.mark.parametrize("options", [{}, {"thin": 2000, "progress": False}])
def test_a_short_fit_or_a_quiet_one_says_nothing(options, capsys, monkeypatch):
    assert "This fit" not in said(capsys, monkeypatch, **options)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(12, "10 seconds"), (87, "90 seconds"), (100, "2 minutes"), (9e4, "20 hours")],
)
def test_times_have_one_digit(seconds, words):
    assert _forecast._in_words(seconds) == words
