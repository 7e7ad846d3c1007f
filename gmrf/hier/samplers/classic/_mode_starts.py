"""Starting the chains at the hyperparameters' modes, since their short steps stay in one."""

from dataclasses import replace

import numpy as np

from gmrf._tasks import Tasks
from gmrf._types import Floats
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._modes import Mode, find_modes
from gmrf.hier.samplers.approximation._stand_ins import StandIns
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._wrapped import Wrapped
from gmrf.sparse._matrix_sum import MatrixSum

_LEAST_SHARE = 1e-3  # of the largest mode's mass. A chain in a slighter one would only do harm.


class _WithNormalIncrements(Wrapped):
    """In place of t ones. Its modes are near enough to start from."""

    def __init__(self, inner: Term) -> None:
        super().__init__(inner)
        assert inner.increments is not None
        self._matrix = (
            inner.precision().expanded().total(np.ones(1)) + inner.increments.T @ inner.increments
        )
        self.increments = None

    def precision(self) -> MatrixSum:
        return MatrixSum.of([self._matrix])


def search_modes(posterior: Posterior, tasks: Tasks) -> list[Mode] | None:
    """None if there is no room to factor the whole field, or it cannot be evaluated."""
    blocks = {
        name: replace(block, term=_WithNormalIncrements(block.term))
        for name, block in posterior.blocks.items()
        if block.term.increments is not None
    }
    normal = replace(posterior, blocks={**posterior.blocks, **blocks})
    reserved = tasks.reserved
    try:
        return find_modes(normal, StandIns(KernelData.factored(normal, tasks), tasks))
    except (MemoryError, FloatingPointError):
        return None
    finally:
        tasks.release_to(reserved)


def thetas_at_modes(modes: list[Mode], count: int, rng: np.random.Generator) -> Floats:
    """For each chain, on a last axis, about twice as far out as a mode reaches. They take the modes
    in turn."""
    modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_LEAST_SHARE)]
    starts = []
    for chain in range(count):
        mode = modes[chain % len(modes)]
        offset = np.linalg.cholesky(mode.covariance) @ rng.standard_normal(len(mode.theta))
        starts.append(mode.theta + 2 * offset / max(np.abs(offset).max(), 1))
    return np.column_stack(starts)
