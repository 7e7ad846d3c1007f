"""Twenty variances, most of which may be zero."""

import numpy as np
import pandas as pd
import pytest
from oracles import LIMIT, moments, quiet_fit, worst_error

from gmrf.hier.samplers.approximation._scores import NormalScores
from gmrf.hier.samplers.whitened import _lanes
from gmrf.mcmc._proposal import Proposal
from gmrf.priors import PC, Fixed

TERMS, LEVELS = 20, 6


def fit_and_error():
    """Each term has rows of its own, so each margin is an integral over one variable."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"term": np.arange(TERMS).repeat(LEVELS), "id": [*range(LEVELS)] * TERMS})
    table["y"] = rng.normal(0, np.hypot(1, table["term"] / 8))
    table = table.assign(**{f"in{j}": 1.0 * (table["term"] == j) for j in range(TERMS)})
    draws = quiet_fit(
        "y ~ 0 + " + " + ".join(f"iid(id, by=in{j}, name='f{j}')" for j in range(TERMS)),
        table,
        priors={f"f{j}.sd": PC(3, 0.05) for j in range(TERMS)} | {"noise.sd": Fixed(1)},
    ).posterior
    log_sd, errors = np.linspace(-16, 4, 4000), []
    for j, y in table.groupby("term")["y"]:
        variance = 1 + np.exp(2 * log_sd)
        log_density = log_sd + np.log(0.05) / 3 * np.exp(log_sd)
        log_density -= LEVELS / 2 * np.log(variance) + y @ y / (2 * variance)
        sd = draws[f"f{j}.precision"] ** -0.5
        errors.append(worst_error(sd, *moments(np.exp(log_sd), log_density)))
    return draws.attrs, max(errors)


def test_independent_proposals_serve():
    attrs, error = fit_and_error()
    assert error < LIMIT
    assert attrs["hyperparameter_acceptance"] > 0.5
    assert attrs["sweeps_per_draw"] <= 3


def test_scores_without_their_jacobian_fail(monkeypatch):
    monkeypatch.setattr(NormalScores, "log_jacobian", lambda _, scores: 0)
    assert fit_and_error()[1] > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("is_reversible", [True, False])
def test_proposals_that_go_part_of_the_way(is_reversible, monkeypatch):
    monkeypatch.setattr(_lanes, "_NEAR_ACCEPTANCE", 0.98)
    near, steps = Proposal.near, []

    def recorded(proposal, theta, step, rng):
        steps.append(step)
        return near(proposal, theta if is_reversible else 0.95 * theta, step, rng)

    monkeypatch.setattr(Proposal, "near", recorded)
    assert (fit_and_error()[1] < LIMIT) == is_reversible
    assert steps[-1] < 0.8


def test_a_near_move_keeps_the_proposal_and_is_reversible():
    rng = np.random.default_rng(0)
    skewed = np.log(rng.gamma(2, size=(3, 2000))).cumsum(axis=0)
    proposal = Proposal(np.zeros(3), np.eye(3)).refit(skewed, 2000)
    before = proposal.sample(rng, 200_000)
    after = proposal.near(before, 0.3, rng)
    # Under reversibility, a function that changes sign when the two swap has a mean of zero.
    a, b = np.tanh(before / 3), np.tanh(after / 3)
    changes = np.vstack([a - b, a**2 - b**2, a[0] * b[1] - b[0] * a[1], a**2 * b - b**2 * a])
    assert np.abs(changes.mean(axis=1) / changes.std(axis=1)).max() * np.sqrt(200_000) < LIMIT
    assert np.corrcoef(a[0], b[0])[0, 1] > 0.5
