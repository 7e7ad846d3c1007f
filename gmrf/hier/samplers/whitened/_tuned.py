"""The whitened sampler's chains after warm-up, with everything frozen."""

import copy
from typing import Any

import numpy as np

from gmrf._memory import memory_limit
from gmrf._tasks import Idle, Tasks
from gmrf._types import Floats, Sparse
from gmrf.hier.samplers._base import Position, Segment, TunedChains
from gmrf.hier.samplers._outputs import MOST_REPEATS
from gmrf.hier.samplers.whitened._warm_up import WhitenedChains

_STRANDED_WORK = 2e6  # in a draw, over which a second core pays


class TunedLanes(TunedChains):
    def __init__(self, chains: WhitenedChains, matrix: Sparse, thin: int, tasks: Tasks) -> None:
        self._data = data = chains.data
        self.posterior = data.posterior
        self.width = data.lanes
        self.sweeps = chains.repeats * thin
        self._groups = [copy.copy(group) for group in chains.groups]
        self._kernels = Idle[Any](group.kernel for group in chains.groups)
        self._coordinates = chains.coordinates
        self._stand_ins = chains.stand_ins
        self._block = chains.block
        self._outputs = data.outputs(matrix)

        whitening = data.whitening
        steps = chains.steps
        self.work = 2e4 + chains.sweep_work + 50 * data.layout.size
        if "python" in data.kernels:
            self.work += 1e5 * (steps + 2)
        # A chain that mixes slowly needs its whole length, and Python runs one thread at a time.
        can_fork = chains.repeats < MOST_REPEATS and "python" not in data.kernels
        if can_fork and self.work * self.sweeps > _STRANDED_WORK:
            self.strands = 2
            self.most_at_once = _reserve_kernels(len(chains.groups), whitening.cost.bytes, tasks)
        forks = [group.fork() for group in chains.groups * (self.strands - 1)]
        self.starts = [group.position() for group in chains.groups] + forks
        self._info: dict[str, str | float] = {
            "sampler": "whitened",
            "build": whitening.build,
            "factor": whitening.name,
            "warmup": chains.warmed,
            "modes": len(chains.start.modes),
            "sweeps_per_draw": self.sweeps,
        }
        if data.moves_field:
            self._info["field_steps"] = steps
        if data.bent is not None:
            self._info["sheared_totals"] = len(data.bent.entries)
        if self.strands > 1:
            self._info["strands"] = self.strands
        if chains.start.frozen is not None:
            self._info["summed_rows"] = 1

    def advance(self, group: int, position: Position, values: Floats, tasks: Tasks) -> Segment:
        lanes = copy.copy(self._groups[group % len(self._groups)])
        lanes.resume(position, self._stand_ins, tasks, self._kernels.take())
        theta = np.empty((*values.shape[:2], len(self.posterior.sampled)))
        lanes.sweep(self._outputs, theta, values, thin=self.sweeps, block=self._block, tune=False)
        parameters, _ = self.posterior.evaluate(self._coordinates.inverse(np.moveaxis(theta, 2, 0)))
        _, independent, field, imprecise = lanes.rates.tolist()
        acceptance = {"hyperparameters": independent} if self.posterior.sampled else {}
        if self._data.moves_field:
            acceptance["field"] = field
        segment = Segment(lanes.position(), parameters, acceptance, imprecise)
        self._kernels.append(lanes.kernel)
        return segment

    def info(self, acceptance: dict[str, float]) -> dict[str, str | float]:
        return self._info | {f"{k.removesuffix('s')}_acceptance": v for k, v in acceptance.items()}


def _reserve_kernels(groups: int, size: float, tasks: Tasks) -> int:
    """How many kernels the strands may hold at once. Warm-up reserved one for each group, and one
    more. Without room for the rest, strands take turns, which does not change the draws."""
    room = int((memory_limit() - tasks.reserved) // size)
    further = min(min(tasks.threads, 2 * groups) - (groups + 1), room)
    if further > 0:
        tasks.reserve(further * size, "The second strands' factors", "Use a smaller n_jobs.")
    return groups + 1 + max(further, 0)
