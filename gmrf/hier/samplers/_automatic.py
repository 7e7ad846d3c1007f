"""What "auto" takes where only warm-up shows which sampler suits the model."""

from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers._base import ChainSampler, Sampler, TunedChains
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers.approximation._heavy_tails import NotNearGaussian
from gmrf.hier.samplers.classic._samplers import MixedBlocks
from gmrf.hier.samplers.marginal._sampler import Marginal
from gmrf.hier.samplers.whitened._sampler import Whitened, tune_inexact
from gmrf.hier.samplers.whitening import WhiteningPlans

_MOST_PARAMETERS = 12  # of a categorical model. Past that, blocks by category move them faster.


class Automatic(ChainSampler):
    """It tries the whitened sampler. For Gaussian data that must be with an inexact whitening, and
    the marginal sampler is the other way. For other data, auxiliary variables are."""

    name = "auto"

    def resuming(self, name: str) -> Sampler:
        return {other.name: other for other in (MixedBlocks(), Marginal())}.get(name, self)

    def warm_up(
        self, posterior: Posterior, outputs: Outputs, options: RunOptions, tasks: Tasks
    ) -> TunedChains:
        if posterior.response.likelihood.is_normal:
            plans = WhiteningPlans(QuadraticForm(posterior), options.chains, tasks)
            chains = tune_inexact(plans, outputs, options, tasks)
            del plans
            return chains or Marginal().warm_up(posterior, outputs, options, tasks)
        reserved = tasks.reserved
        modes = None
        if len(posterior.response.predictors) == 1 or len(posterior.sampled) <= _MOST_PARAMETERS:
            try:
                return Whitened().warm_up(posterior, outputs, options, tasks)
            except NotNearGaussian as refusal:
                modes = refusal.modes
            except (FloatingPointError, MemoryError):
                pass
        tasks.release_to(reserved)
        return MixedBlocks().warm_up(posterior, outputs, options, tasks, modes)
