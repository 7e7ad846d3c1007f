"""The course of a run: warm-up, then stretches of draws, until there are enough.

A stretch's length depends on the model alone, and never on a clock. So the draws are the same with
or without a checkpoint, a restart or a cluster.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gmrf._blas import one_blas_thread
from gmrf._types import Floats
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._outputs import IMPRECISE, Outputs
from gmrf.hier.samplers._progress import Goal, Progress
from gmrf.hier.samplers._store import FEWER_DRAWS, Shape, fits_in_memory, make_room
from gmrf.hier.samplers._tuned import Position, Stretch, TunedChains
from gmrf.mcmc._draws import Draws
from gmrf.mcmc._run import Run

_WORK = 3e9  # in a stretch
_FEWEST_SWEEPS = 50  # so that setting the kernels up again costs little


class Course:
    """The store has a column for each of the field's outputs, and then for each parameter."""

    def __init__(self, posterior: Posterior, run: Run, goal: Goal) -> None:
        self._run, self._goal, self._outputs = run, goal, Outputs(posterior)
        self._posterior, self._names = posterior, [p.name for p in posterior.parameters]
        self._rows = self._outputs.matrix.shape[0]
        found = goal.keeper.progress if goal.keeper else None
        planned = (found.planned if found else goal.first) if goal.shortfall else None
        planned = min(planned or run.draws, run.draws)
        self._progress = replace(found, planned=planned) if found else Progress(planned)
        # A disk is claimed at once. Memory waits for warm-up, so that the sampler chooses its
        # factor alike wherever the draws go.
        waits = goal.keeper is None and fits_in_memory(math.prod(self._shape(planned)))
        self._store = self._make_room(0 if waits else planned)

    def complete(self, warm_up: Callable[[Outputs, Run], TunedChains]) -> Draws:
        chains = None
        with self._run, one_blas_thread(), np.errstate(all="ignore"):
            try:
                while self._progress.done < self._progress.planned or self._plan_more():
                    chains = chains or self._warm_up(warm_up)
                    left = self._progress.planned - self._progress.done
                    self._run.expect(left * chains.sweeps * len(chains.starts))
                    while self._progress.done < self._progress.planned:
                        self._stretch(chains)
            except KeyboardInterrupt:
                if not (self._goal.salvage and self._progress.done):
                    raise
                self._posterior.likelihood.callback.error = None  # if that is where it landed
                info = self._progress.info | {"interrupted": 1}
                self._progress = replace(self._progress, info=info)
        return self._goal.finish(partial(self._draws, settle=True))

    def _warm_up(self, warm_up: Callable[[Outputs, Run], TunedChains]) -> TunedChains:
        keeper, run, reserved = self._goal.keeper, self._run, self._run.reserved
        if keeper is None:
            chains = warm_up(self._outputs, run)
        else:
            run.rng = keeper.stream()
            if not keeper.recognizes((chains := warm_up(self._outputs, run)).starts):
                run.rng, run.reserved = keeper.stream(), reserved
                keeper.recognizes((chains := warm_up(self._outputs, run)).starts)
                self._progress = replace(self._progress, positions=[])
        self._progress = replace(
            self._progress, positions=self._progress.positions or chains.starts
        )
        if self._store.size == 0:
            self._store = self._make_room(self._progress.planned)
        return chains

    def _stretch(self, chains: TunedChains) -> None:
        progress, run = self._progress, self._run
        sweeps = max(_WORK / chains.work, _FEWEST_SWEEPS)
        count = min(math.ceil(sweeps / chains.sweeps), progress.planned - progress.done)
        own = self._store[:, progress.done : progress.done + count]
        parts = [own[k : k + chains.width] for k in range(0, run.chains, chains.width)]
        outputs, elsewhere = [part[:, :, : self._rows] for part in parts], run.spreads
        tasks = [
            (g, position, out.shape if elsewhere else out)
            for g, (position, out) in enumerate(zip(progress.positions, outputs, strict=True))
        ]
        results = run.spread(partial(_advance, chains), tasks, count * chains.sweeps)
        for part, out, (stretch, values) in zip(parts, outputs, results, strict=True):
            if values is not None:
                out[:] = values
            for j, name in enumerate(self._names, self._rows):
                part[:, :, j] = stretch.parameters[name]
        progress = progress.after(count, [stretch for stretch, _ in results])
        self._progress = replace(progress, info=chains.info(progress.acceptance))
        if self._goal.keeper:
            self._goal.keeper.keep(self._progress)

    def _plan_more(self) -> bool:
        planned, shortfall = self._progress.planned, self._goal.shortfall
        if shortfall is None or planned >= self._run.draws:
            return False
        if (factor := shortfall(self._draws(settle=False))) <= 1:
            return False
        more = min(math.ceil(planned * min(max(1.15 * factor, 1.25), 4)), self._run.draws)
        try:
            store = self._make_room(more)
        except (MemoryError, OSError):  # the result warns that it falls short
            return False
        if self._goal.keeper is None:
            store[:, :planned] = self._store
        self._store, self._progress = store, replace(self._progress, planned=more)
        return True

    def _shape(self, draws: int) -> Shape:
        return self._run.chains, draws, self._rows + len(self._names)

    def _make_room(self, draws: int) -> Floats:
        shape = self._shape(draws)
        if self._goal.keeper:
            return self._goal.keeper.make_room(shape)
        return make_room(shape, fits_in_memory(math.prod(shape), self._run.reserved), FEWER_DRAWS)

    def _draws(self, settle: bool) -> Draws:
        """If `settle`, they leave the disk where there is room."""
        progress = self._progress
        store, info = self._store[:, : min(progress.done, progress.planned)], dict(progress.info)
        if isinstance(store, np.memmap) and settle and fits_in_memory(store.size):
            store = np.array(store)
        elif isinstance(store, np.memmap):
            store, info["on_disk"] = np.asarray(store), 1
            store.flags.writeable = self._goal.keeper is None  # an edit would spoil a checkpoint
        parameters = {name: store[:, :, j].copy() for j, name in enumerate(self._names, self._rows)}
        warnings = [IMPRECISE] * int(progress.imprecise > 0.002)
        return self._outputs.draws(parameters, store, info, warnings, progress.acceptance)


def _advance(
    chains: TunedChains, task: tuple[int, Position, Floats | tuple[int, ...]], run: Run
) -> tuple[Stretch, Floats | None]:
    """Another process gets the shape of the values, and sends them back."""
    group, position, values = task
    with np.errstate(all="ignore"):  # a far proposal overflows, and is rejected
        if not isinstance(values, tuple):
            return chains.advance(group, position, values, run), None
        with chains.posterior.likelihood.callback.raising(run):
            return chains.advance(group, position, own := np.empty(values), run), own
