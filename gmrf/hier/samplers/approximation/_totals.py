"""Taking each total's linear approximation where the posterior lies.

A total's curvature is along its cells' shares of it, which at first are those of the exposure. The
rows of that approximation add nothing to the likelihood, so the posterior is the same.
"""

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import empty, identity
from gmrf._tasks import Tasks
from gmrf._types import Floats
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._totals import shares
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._modes import first_mode
from gmrf.hier.samplers.approximation._stand_ins import StandIns

_MOST_ROUNDS = 4
_NEAR = 0.5  # the top, in height
_SETTLED = 0.02  # the share of a total that moves between its cells in a round, on average


def with_fitted_shares(posterior: Posterior, tasks: Tasks) -> Posterior:
    if all(rows.members is None or not rows.count for rows in posterior.responses):
        return posterior
    theta: Floats = np.zeros(len(posterior.sampled))
    reserved = tasks.reserved
    last = _linearized(posterior, np.concatenate([rows.offset for rows in posterior.responses]))
    for _ in range(_MOST_ROUNDS):
        fitter = StandIns(KernelData.factored(posterior, tasks), tasks)
        mode = first_mode(fitter, theta, _NEAR)
        mean, sd = fitter.moments(mode.theta, mode.stand_ins)
        tasks.release_to(reserved)
        entries = _linearized(posterior, mean + sd**2 / 2)
        moved = abs(entries - last).sum(axis=1) / 2
        posterior, theta, last = posterior.mapped(entries), mode.theta, entries
        if moved.sum() <= _SETTLED * np.count_nonzero(moved):
            break
    return posterior


def _linearized(posterior: Posterior, eta: Floats) -> sp.csr_array:
    """The map that makes each total's entry of eta its cells' average, by their shares here."""
    maps = []
    for rows, span in zip(posterior.responses, posterior.spans, strict=True):
        each = identity(rows.size)
        if rows.members is not None and rows.count:
            linear = shares(rows.members, eta[span][rows.first_cell :])
            totals = sp.hstack([empty(rows.count, rows.first_cell), linear])
            each = sp.vstack([totals, each[rows.count :]])
        maps.append(each)
    return sp.block_diag(maps, format="csr")
