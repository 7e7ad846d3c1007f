"""The whitened block sampler: warm-up, then sampling with everything frozen."""

import math

from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers._base import ChainSampler, TunedChains, heavy_increments
from gmrf.hier.samplers._forecast import Forecast, announce
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers.approximation._heavy_tails import check_near_gaussian
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._pairs import with_category_pairs
from gmrf.hier.samplers.approximation._totals import with_fitted_shares
from gmrf.hier.samplers.whitened._tuned import TunedLanes
from gmrf.hier.samplers.whitened._warm_up import Unsuited, WhitenedChains
from gmrf.hier.samplers.whitening import WhiteningPlans
from gmrf.hier.samplers.whitening._base import Plan

_SECONDS_A_MULTIPLICATION = 5e-10
_SEARCH_SWEEPS = 50  # the search for modes costs about this many for each hyperparameter
_USUAL_WARM_UP = 100  # sweeps


class Whitened(ChainSampler):
    name = "whitened"

    def unsupported(self, posterior: Posterior) -> str | None:
        return heavy_increments(posterior)

    def warm_up(
        self, posterior: Posterior, outputs: Outputs, options: RunOptions, tasks: Tasks
    ) -> TunedChains:
        posterior = with_fitted_shares(with_category_pairs(posterior), tasks)
        plans = WhiteningPlans(QuadraticForm(posterior), options.chains, tasks)
        chains = tune_inexact(plans, outputs, options, tasks)
        return chains or _tune(plans, plans.exact_or_refuse(), outputs, options, tasks)


def tune_inexact(
    plans: WhiteningPlans, outputs: Outputs, options: RunOptions, tasks: Tasks
) -> TunedChains | None:
    """With the first inexact whitening whose draws cost less than the exact factor's would."""
    reserved = tasks.reserved
    for plan in plans.inexact:
        try:
            return _tune(plans, plan, outputs, options, tasks)
        except (Unsuited, FloatingPointError):
            if plans.exact is None:
                raise
        tasks.release_to(reserved)
    return None


def _tune(
    plans: WhiteningPlans, plan: Plan, outputs: Outputs, options: RunOptions, tasks: Tasks
) -> TunedChains:
    data = KernelData(plans.form, plan.make())
    outputs = Outputs(data.posterior) if data.whitening.restated else outputs
    forecast = _forecast(plan, data, options)
    said = announce(forecast, data.posterior, options, tasks)
    chains = WhitenedChains(data, options, tasks)
    check_near_gaussian(chains.data, chains.start.modes)
    chains.warm_up(outputs.watched, None if plan.exact else plans.beats_exact)
    each_draw = _each_sweep(chains.sweep_work, options) * chains.repeats
    announce(Forecast(0, each_draw, forecast.threads), data.posterior, options, tasks, said)
    return TunedLanes(chains, outputs.matrix, options.thin, tasks)


def _forecast(plan: Plan, data: KernelData, options: RunOptions) -> Forecast:
    """A plan's work is for four chains, and an inexact one takes more sweeps."""
    groups = math.ceil(options.chains / data.lanes)
    each_sweep = _each_sweep(plan.work, options)
    search = _SEARCH_SWEEPS * (1 + len(data.posterior.sampled))
    warm_up = each_sweep * (search + (options.warmup or _USUAL_WARM_UP))
    return Forecast(warm_up, each_sweep * (1.2 if plan.exact else 1.6), 2 * groups)


def _each_sweep(work: float, options: RunOptions) -> float:
    return _SECONDS_A_MULTIPLICATION * work * max(options.chains / 4, 1)
