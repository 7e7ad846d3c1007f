"""Where the chains start."""

import numpy as np

from gmrf._tasks import Tasks
from gmrf._types import Floats
from gmrf.hier.samplers.approximation._modes import Mode
from gmrf.hier.samplers.approximation._regression_modes import RegressionSearch
from gmrf.hier.samplers.classic._mode_starts import search_modes, thetas_at_modes
from gmrf.hier.samplers.classic._system import System

_MOST_NODES = 5000  # for a search by a sampler that is meant to avoid the whole factor


def draw_starts(
    system: System,
    count: int,
    rng: np.random.Generator,
    tasks: Tasks,
    whole: bool,
    modes: list[Mode] | None,
) -> tuple[Floats, Floats]:
    """Theta and the kernels' field for each chain, on a last axis. They take the modes in turn.

    `whole` says whether the sampler factors the whole field, as the search for modes does.
    Known `modes` spare that search.
    """
    posterior = system.posterior
    of_terms = [p for block in posterior.blocks.values() for p in block.parameters]
    at_modes = None
    if any(p.known is None for p in of_terms) and (whole or posterior.size <= _MOST_NODES):
        modes = modes or search_modes(posterior, tasks)
        at_modes = thetas_at_modes(modes, count, rng) if modes else None
    theta = rng.standard_normal((len(posterior.sampled), count)) if at_modes is None else at_modes
    x = np.zeros((posterior.size, count))
    if not RegressionSearch.applies(posterior):
        return theta, x
    search = RegressionSearch(posterior, rng)
    beta, noise = (values[np.arange(count) % len(values)].T for values in search.modes())
    coefficients = search.transform @ beta
    free, known = search.free.shape[1], dict(zip(system.noise, noise, strict=True))
    known = {p: values + 0.2 * rng.standard_normal(count) for p, values in known.items()}
    for coefficient, values in zip(posterior.fixed.parameters, coefficients[free:], strict=True):
        known[coefficient] = coefficient.theta_near(values)
    if at_modes is not None and (precision := system.noise[0]) in posterior.sampled:
        # The regression's noise also holds what the terms explain, so the lesser noise is taken.
        at_mode = at_modes[posterior.sampled.index(precision)]
        lesser = precision.evaluate(at_mode)[0] > precision.evaluate(known[precision])[0]
        known[precision] = np.where(lesser, at_mode, known[precision])
    for k, p in enumerate(posterior.sampled):
        theta[k] = known.get(p, theta[k])
    return theta, search.free @ coefficients[:free] - system.origin[:, None]
