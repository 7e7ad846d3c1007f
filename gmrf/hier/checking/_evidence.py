"""The marginal likelihood, and its Monte Carlo error.

Gaussian rows leave only an integral over theta, for importance sampling. Otherwise the whitened
sampler's target is bridged (Meng and Wong, 1996) to its proposal q(theta) N(z), whose mass is 1.
Where their ratio varies widely, the bridge has piers, at powers of that ratio.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from gmrf._blas import one_blas_thread
from gmrf._checks import listing, warn
from gmrf._types import Floats
from gmrf.diagnostics._convergence import ess
from gmrf.hier._digest import digest_of
from gmrf.hier._posterior import Posterior
from gmrf.hier.checking._constants import flat_priors, log_constant
from gmrf.hier.checking._smoothing import log_mean
from gmrf.hier.samplers._base import heavy_increments
from gmrf.hier.samplers._outputs import UNEVALUATED, Outputs
from gmrf.hier.samplers._problem import Problem
from gmrf.hier.samplers._stand_ins import finite
from gmrf.hier.samplers._whitened import WhitenedChains
from gmrf.hier.samplers.laplace._fields import Surface
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._proposal import Proposal
from gmrf.mcmc._run import Run
from gmrf.random._seeding import keyed

if TYPE_CHECKING:
    from gmrf.hier._model import Model

_SPAN = 1.5  # between piers, in sds of the log ratio
_LEAST_STEP = 0.005  # in the power of the ratio
_SETTLING = 50  # draws at a new pier


def marginal_likelihood(model: "Model", run: Run) -> pd.Series:
    posterior, rows = model._posterior, model._data[model._data.informative]
    if len(rows.y) == 0:
        raise ValueError("Every response is missing, so there is no marginal likelihood.")
    if obstacle := heavy_increments(posterior):
        raise ValueError(f"The marginal likelihood cannot take {obstacle}. Compare by loo().")
    run.rng = keyed(run.rng, digest_of(posterior))
    with (
        posterior.likelihood.callback.raising(run),
        run,
        one_blas_thread(),
        np.errstate(all="ignore"),
    ):
        value, error, theta = (_weighed if posterior.likelihood.is_normal else _bridged)(
            posterior, run
        )
        value += log_constant(posterior, rows, theta)
    if flat := flat_priors(posterior):
        warn(
            f"The prior of {listing(dict.fromkeys(flat))} is flat in {len(flat)} direction(s), so "
            "the marginal likelihood has an arbitrary constant. Compare it only with models that "
            "are flat in the same ones."
        )
    return pd.Series({"log_marginal_likelihood": value, "mcse": error})


def _weighed(posterior: Posterior, run: Run) -> tuple[float, float, Floats]:
    """The log mass, its error, and a theta with mass."""
    surface, rng, count = Surface(posterior, run), run.rng, run.chains * run.draws
    best = surface.unfold(surface.modes[0].theta[:, None])[:, 0]
    if len(best) == 0:
        return float(surface(np.empty((0, 1)))[0]), 0, best
    proposal = Mixture([Proposal(m.theta, m.covariance, 5) for m in surface.modes], surface.masses)
    for size in (count // 10, count // 10, count // 5, count):
        theta = proposal.sample(rng, max(size, 50))
        log_weights = finite(surface(theta) - proposal.score(theta)[2])
        weights = softmax(log_weights)
        if size < count:
            proposal = proposal.refit(
                rng.choice(theta, 4 * len(weights), p=weights, axis=1), 1 / (weights @ weights)
            )
    return float(log_mean(log_weights)), float(weights.std(ddof=1) * math.sqrt(len(weights))), best


def _bridged(posterior: Posterior, run: Run) -> tuple[float, float, Floats]:
    problem = Problem(posterior, run, run.chains)
    chains, watched = WhitenedChains(problem, run), Outputs(posterior).watched
    chains.warm_up(watched)
    lanes = problem.lanes * len(chains.groups)
    draws = max(math.ceil(run.chains * run.draws / lanes), 50)

    def sample(count: int) -> tuple[Floats, Floats]:
        """The log ratio, of shape (sweep, chain), and one theta."""
        traces: list[list[Floats]] = [[] for _ in chains.groups]
        for group, trace in zip(chains.groups, traces, strict=True):
            group.weights = trace
        theta, _ = chains.sweep(watched[:0], lanes, count, chains.repeats)
        return np.hstack([np.concatenate(trace) for trace in traces]), theta[0, -1]

    ratios, theta = sample(draws)
    # Each pier's draws are in two bridges. `influence` is their share in the error.
    heat, total, variance, influence = 1.0, 0.0, 0.0, np.zeros_like(ratios)
    while (step := _step(ratios)) < heat - _LEAST_STEP:
        chains.temper(heat := heat - step)
        sample(_SETTLING)
        above, ratios = ratios, sample(draws)[0]
        gain, upper, lower = _bridge(step * above, step * ratios)
        total, variance, influence = total + gain, variance + _variance(influence - upper), lower
    fresh = finite(np.hstack(run.map(lambda group: group.weigh(draws), chains.groups)))
    gain, upper, lower = _bridge(heat * ratios, heat * fresh)
    variance += _variance(influence - upper) + lower.var() / lower.size
    return total + gain, math.sqrt(variance), problem.unfold(theta[:, None])[:, 0]


def _step(ratios: Floats) -> float:
    """To the next pier. For a normal law, these quantiles are about one sd apart."""
    return max(float(_SPAN / np.ptp(np.quantile(ratios, [0.3, 0.7]))), _LEAST_STEP)


def _bridge(upper: Floats, lower: Floats) -> tuple[float, Floats, Floats]:
    """From the log ratio of two densities at draws of each: the log ratio of their masses, and each
    draw's relative contribution (Frühwirth-Schnatter, 2004)."""
    low, high = min(upper.min(), lower.max()) - 50, max(upper.max(), lower.max()) + 50
    if not math.isfinite(high - low):
        raise FloatingPointError(UNEVALUATED)
    while high - low > 1e-9 * (1 + abs(low)):
        middle = (low + high) / 2
        first, second = expit(middle - upper), expit(lower - middle)
        low, high = (middle, high) if first.mean() < second.mean() else (low, middle)
    return middle, first / first.mean(), second / second.mean()


def _variance(values: Floats) -> float:
    """Of the mean of chains, which are the columns."""
    return float(values.var() / ess(values.T[None])[0]) if values.var() > 0 else 0
