"""Taking each total's linear approximation where the posterior lies, and finding those that it
fails.

A total's curvature is along its cells' shares of it, which at first are those of the exposure. The
rows of that approximation add nothing to the likelihood, so the posterior is the same.
"""

import copy
import math

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import empty, identity
from gmrf._tasks import Tasks
from gmrf._types import Floats, Sparse
from gmrf.hier.posterior._posterior import Posterior, in_columns
from gmrf.hier.posterior._totals import log_sums, shares
from gmrf.hier.samplers.approximation._layout import BentRows, KernelData, KernelPart
from gmrf.hier.samplers.approximation._modes import Mode, first_mode
from gmrf.hier.samplers.approximation._stand_ins import StandIns

_MOST_ROUNDS = 4
# A row's bend is the square of its gap from its linear approximation, in sds of its likelihood.
_SLIGHT_BEND = 0.05  # of one row
_BENT = 4  # of them all, over which a shear pays
_GAIN_A_ROUND = 10  # in the bends' sum
_LOOSER = 10  # the most by which a row's curvature is likely to grow with the family's parameters
_MOST_SHEAR_FLOPS = 2e9  # for each theta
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


def with_bent_rows(data: KernelData, fitter: StandIns, mode: Mode, tasks: Tasks) -> KernelData:
    """With the totals that leave their linear approximations by more than their data allow."""
    parts = [part for part in data.parts if part.response.members is not None]
    if not parts or not data.whitening.exact:
        return data
    mean, sd = fitter.moments(mode.theta, mode.stand_ins)
    w, b = mode.stand_ins
    entries = np.concatenate([part.span.start + np.arange(part.response.count) for part in parts])
    members = sp.vstack([_cells_in_eta(part, data.size) for part in parts], format="csr")
    at_mean, on_average = (
        log_sums(x[members.indices], members.indptr) for x in (mean, mean + sd**2 / 2)
    )
    on_average -= sd[entries] ** 2 / 2
    # The gap is a quadratic form, so its sd is at most about its mean.
    bends = w[entries] * (on_average - at_mean) ** 2
    bends *= _LOOSER if fitter.family_varies else 1
    bends[members @ (members.sum(axis=0) > 1) > 0] = 0  # a shared cell's slope is of several rows
    most = int((_MOST_SHEAR_FLOPS / data.posterior.size) ** 0.5)
    rows = np.argsort(-bends, kind="stable")[: min(np.count_nonzero(bends > _SLIGHT_BEND), most)]
    if bends[rows].sum() < _BENT:
        return data
    held = 16 * data.lanes * len(rows) * (data.posterior.size + len(rows))
    tasks.reserve(2 * held, f"Following {len(rows):,} large totals", "Give the terms fewer nodes.")
    peaks = on_average + members @ b / w[entries]
    rounds = math.ceil(math.log(max(bends[rows].sum(), 2), _GAIN_A_ROUND))
    data = copy.copy(data)
    data.bent = BentRows(entries[rows].astype(np.intc), members[rows], peaks[rows], rounds)
    return data


def _cells_in_eta(part: KernelPart, size: int) -> Sparse:
    assert part.response.members is not None
    return in_columns(part.response.members, part.span.start + part.response.first_cell, size)


def _linearized(posterior: Posterior, eta: Floats) -> Sparse:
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
