"""The whitened block sampler: warm-up, then sampling with everything frozen."""

import math
from contextlib import suppress
from itertools import pairwise

from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers._base import ChainSampler, TunedChains, heavy_increments
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.whitened._tuned import TunedLanes
from gmrf.hier.samplers.whitened._warm_up import Unsuited, WhitenedChains
from gmrf.hier.samplers.whitening import whitening_plans
from gmrf.hier.samplers.whitening._base import Plan


class Whitened(ChainSampler):
    name = "whitened"

    def unsupported(self, posterior: Posterior) -> str | None:
        if None not in posterior.response.likelihood.auxiliaries:
            return "this family, which needs auxiliary variables"
        return heavy_increments(posterior)

    def warm_up(
        self, posterior: Posterior, outputs: Outputs, options: RunOptions, tasks: Tasks
    ) -> TunedChains:
        """With the first whitening whose draws cost less than a sweep of the next would."""
        form = QuadraticForm(posterior)
        plans = whitening_plans(form, options.chains, tasks)

        def tune(plan: Plan, most_work: float) -> TunedChains:
            chains = WhitenedChains(KernelData(form, plan.make()), options, tasks)
            chains.warm_up(outputs.watched, most_work)
            return TunedLanes(chains, outputs.matrix, options.thin)

        reserved = tasks.reserved
        for plan, rival in pairwise(plans):
            with suppress(Unsuited, FloatingPointError):
                return tune(plan, rival.work)
            tasks.release_to(reserved)
        return tune(plans[-1], math.inf)
