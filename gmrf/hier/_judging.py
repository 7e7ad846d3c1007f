"""Which of a fit's variables the check of convergence passes over."""

from collections.abc import Iterable

from gmrf.hier._posterior import Posterior
from gmrf.mcmc._draws import Draws


def unjudged_names(posterior: Posterior, draws: Draws, derived: Iterable[str]) -> frozenset[str]:
    """Those that the sampler exempts, known parameters, and functions of other scalars."""
    known = [p.name for p in posterior.parameters if p.known is not None]
    return frozenset([*draws.unjudged, *known, *derived])
