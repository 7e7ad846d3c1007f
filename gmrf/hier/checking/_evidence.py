"""The marginal likelihood, and its Monte Carlo error.

Gaussian rows leave only an integral over theta, for importance sampling. Otherwise the whitened
sampler's target is bridged (Meng and Wong, 1996) to its proposal q(theta) N(z), whose mass is 1.
Where their ratio varies widely, the bridge has rungs, at powers of that ratio.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from gmrf._blas import one_blas_thread
from gmrf._checks import check_count, listing, warn
from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf._types import Floats
from gmrf.diagnostics._convergence import ess
from gmrf.hier._result import Result
from gmrf.hier.checking._constants import flat_priors, log_constant
from gmrf.hier.checking._smoothing import log_mean
from gmrf.hier.posterior._digest import digest_of
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._base import heavy_increments
from gmrf.hier.samplers._outputs import UNEVALUATED, Outputs
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._stand_ins import finite
from gmrf.hier.samplers.approximation._totals import with_fitted_shares
from gmrf.hier.samplers.laplace._fields import LaplaceMarginal
from gmrf.hier.samplers.whitened._warm_up import WhitenedChains
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._proposal import Proposal
from gmrf.random._seeding import keyed

DRAWS = 4000  # by default
_CHAINS = 4
_SPAN = 1.5  # between rungs, in sds of the log ratio
_LEAST_STEP = 0.005  # in the power of the ratio
_SETTLING = 50  # draws at a new rung


def marginal_likelihood(
    result: Result, draws: int, rng: np.random.Generator, tasks: Tasks
) -> pd.Series:
    result.refuse_conjugate("give a marginal likelihood")
    each = math.ceil(check_count(draws, "draws", 100) / _CHAINS)
    posterior = result.spec.posterior
    if posterior.row_count == 0:
        raise ValueError("Every response is missing, so there is no marginal likelihood.")
    if unsupported := heavy_increments(posterior):
        raise ValueError(f"The marginal likelihood cannot take {unsupported}. Compare by loo().")
    options = RunOptions(keyed(rng, digest_of(posterior)), _CHAINS, each)
    estimate = _weighed if posterior.is_normal else _bridged
    rows = [r.observations[r.observations.informative] for r in result.spec.responses]
    with posterior.raising(tasks), tasks, one_blas_thread(), np.errstate(all="ignore"):
        posterior = with_fitted_shares(posterior, tasks)
        value, error, theta = estimate(posterior, options, tasks)
        value += log_constant(posterior, rows, theta)
    if flat := flat_priors(posterior):
        warn(
            f"The prior of {listing(dict.fromkeys(flat))} is flat in {len(flat)} direction(s), so "
            "the marginal likelihood has an arbitrary constant. Compare it only with models that "
            "are flat in the same ones."
        )
    return pd.Series({"log_marginal_likelihood": value, "mcse": error})


def _weighed(
    posterior: Posterior, options: RunOptions, tasks: Tasks
) -> tuple[float, float, Floats]:
    """The log mass, its error, and a theta with mass."""
    rng = options.rng
    count = options.chains * options.draws
    marginal = LaplaceMarginal(posterior, tasks, rng)
    best = marginal.ridge.inverse(marginal.modes[0].theta[:, None])[:, 0]
    if len(best) == 0:
        return float(marginal(np.empty((0, 1)))[0]), 0, best
    proposal = Mixture(
        [Proposal(m.theta, m.covariance, 5) for m in marginal.modes], marginal.masses
    )
    for size in (count // 10, count // 10, count // 5, count):
        theta = proposal.sample(rng, max(size, 50))
        log_weights = finite(marginal(theta) - proposal.score(theta)[2])
        weights = softmax(log_weights)
        if size < count:
            proposal = proposal.refit(
                rng.choice(theta, 4 * len(weights), p=weights, axis=1), 1 / (weights @ weights)
            )
    return float(log_mean(log_weights)), float(weights.std(ddof=1) * math.sqrt(len(weights))), best


def _bridged(
    posterior: Posterior, options: RunOptions, tasks: Tasks
) -> tuple[float, float, Floats]:
    chains = WhitenedChains(KernelData.factored(posterior, tasks, options.chains), options, tasks)
    watched = Outputs(posterior).watched
    chains.warm_up(watched)
    lanes = chains.data.lanes * len(chains.groups)
    draws = max(math.ceil(options.chains * options.draws / lanes), 50)

    def sample(count: int) -> tuple[Floats, Floats]:
        """The log ratio, of shape (sweep, chain), and one theta."""
        theta, _, ratios = chains.sweep(watched[:0], lanes, count, chains.repeats)
        return ratios, theta[0, -1]

    ratios, theta = sample(draws)
    # Each rung's draws are in two bridges. `influence` is their share in the error.
    inverse_temperature = 1.0
    total = variance = 0.0
    influence = np.zeros_like(ratios)
    while (step := _step(ratios)) < inverse_temperature - _LEAST_STEP:
        chains.temper(inverse_temperature := inverse_temperature - step)
        sample(_SETTLING)
        above, ratios = ratios, sample(draws)[0]
        gain, upper, lower = _bridge(step * above, step * ratios)
        total += gain
        variance += _variance(influence - upper)
        influence = lower
    fresh = finite(np.hstack(tasks.map(lambda group: group.weigh(draws), chains.groups)))
    gain, upper, lower = _bridge(inverse_temperature * ratios, inverse_temperature * fresh)
    variance += _variance(influence - upper) + lower.var() / lower.size
    return total + gain, math.sqrt(variance), chains.coordinates.inverse(theta[:, None])[:, 0]


def _step(ratios: Floats) -> float:
    """To the next rung. For a normal law, these quantiles are about one sd apart."""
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
