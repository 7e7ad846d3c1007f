"""What "auto" takes for the families that have auxiliary variables as their other way."""

from contextlib import suppress

from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._base import ChainSampler, Sampler, TunedChains
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers.approximation._heavy_tails import NotNearGaussian
from gmrf.hier.samplers.classic._samplers import MixedBlocks
from gmrf.hier.samplers.whitened._sampler import Whitened

_MOST_PARAMETERS = 12  # of a categorical model. Past that, blocks by category move them faster.


class WhitenedOrBlocks(ChainSampler):
    """Only the search for modes shows whether the whitened sampler suits t or Laplace noise."""

    name = "auto"

    def resuming(self, name: str) -> Sampler:
        return MixedBlocks() if name == MixedBlocks.name else self

    def warm_up(
        self, posterior: Posterior, outputs: Outputs, options: RunOptions, tasks: Tasks
    ) -> TunedChains:
        reserved = tasks.reserved
        if len(posterior.response.predictors) == 1 or len(posterior.sampled) <= _MOST_PARAMETERS:
            with suppress(NotNearGaussian, FloatingPointError, MemoryError):
                return Whitened().warm_up(posterior, outputs, options, tasks)
        tasks.release_to(reserved)
        return MixedBlocks().warm_up(posterior, outputs, options, tasks)
