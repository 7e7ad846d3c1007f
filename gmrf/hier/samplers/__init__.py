"""The samplers of `gmrf.fit`, by name."""

from typing import Any

from gmrf._checks import check_choice, listing
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._automatic import Automatic
from gmrf.hier.samplers._base import Sampler
from gmrf.hier.samplers.classic._samplers import (
    MixedBlocks,
    OneBlock,
    SingleSite,
    SubBlock,
    TwoBlock,
)
from gmrf.hier.samplers.marginal._density import prefers_supernodes
from gmrf.hier.samplers.marginal._sampler import Marginal
from gmrf.hier.samplers.whitened._sampler import Whitened
from gmrf.hier.samplers.whitening._separable import MANY_COORDINATES

SAMPLERS: dict[str, Sampler] = {
    sampler.name: sampler
    for sampler in [
        Whitened(),
        Marginal(),
        SingleSite(),
        TwoBlock(),
        OneBlock(),
        SubBlock(),
        MixedBlocks(),
    ]
}
__all__ = ["SAMPLERS", "OneBlock", "SingleSite", "SubBlock", "TwoBlock", "choose_sampler"]

_FEW_PARAMETERS = 8  # beyond which no independence proposal is close


def choose_sampler(sampler: Any, posterior: Posterior) -> Sampler:
    working = [name for name, other in SAMPLERS.items() if not other.unsupported(posterior)]
    if isinstance(sampler, type) and issubclass(sampler, Sampler):
        raise TypeError(f"sampler must be an instance: write {sampler.__name__}().")
    if not isinstance(sampler, Sampler):
        if check_choice(sampler, "sampler", ["auto", *SAMPLERS]) == "auto":
            if posterior.is_joint:
                return choose_sampler("whitened", posterior)
            if prefers_supernodes(posterior) and len(posterior.sampled) <= _FEW_PARAMETERS:
                grouped = [b.support.size for b in posterior.blocks.values() if b.term.groups]
                return (
                    Automatic()
                    if max(grouped, default=0) >= MANY_COORDINATES
                    else SAMPLERS["marginal"]
                )
            if "whitened" in working and None not in posterior.response.likelihood.auxiliaries:
                return Automatic()
            return SAMPLERS["whitened" if "whitened" in working else "mixed_blocks"]
        sampler = SAMPLERS[sampler]
    if unsupported := sampler.unsupported(posterior):
        others = f"The samplers that can are {listing(['auto', *working])}."
        raise ValueError(
            f"The {sampler.name} sampler cannot take {unsupported}. "
            + (others if working else "No other sampler takes a joint model.")
        )
    return sampler
