"""Starting the chains at the hyperparameters' modes, since their short steps stay in one."""

import copy

import numpy as np

from gmrf._types import Floats
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._modes import find_modes
from gmrf.hier.samplers._problem import Problem
from gmrf.hier.samplers._stand_ins import StandIns
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._wrapped import Wrapped
from gmrf.mcmc._run import Run
from gmrf.sparse._pieces import Pieces

_LEAST_SHARE = 1e-3  # of the largest mode's mass. A chain in a slighter one would only do harm.


class _WithNormalIncrements(Wrapped):
    """In place of t ones. Its modes are near enough to start from."""

    def __init__(self, inner: Term) -> None:
        super().__init__(inner)
        assert inner.increments is not None
        self._matrix = inner.pieces().total(np.ones(1)) + inner.increments.T @ inner.increments
        self.increments = None

    def pieces(self) -> Pieces:
        return Pieces.of([self._matrix])


def thetas_at_modes(posterior: Posterior, count: int, run: Run) -> Floats | None:
    """For each chain, on a last axis, about twice as far out as a mode reaches. They take the modes
    in turn. None if there is no room to factor the whole field, or it cannot be evaluated."""
    normal, reserved = copy.copy(posterior), run.reserved
    normal.terms = {
        name: term if term.increments is None else _WithNormalIncrements(term)
        for name, term in posterior.terms.items()
    }
    try:
        modes = find_modes(normal, StandIns(Problem(normal, run, 0), run))
    except (MemoryError, FloatingPointError):
        return None
    finally:
        run.reserved = reserved
    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_LEAST_SHARE)]
    starts = []
    for chain in range(count):
        mode = modes[chain % len(modes)]
        offset = np.linalg.cholesky(mode.covariance) @ run.rng.standard_normal(len(mode.theta))
        starts.append(mode.theta + 2 * offset / max(np.abs(offset).max(), 1))
    return np.column_stack(starts)
