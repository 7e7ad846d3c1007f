"""Running a sweep of classic steps: warm-up, then sampling with everything frozen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gmrf import _simd
from gmrf._types import Floats, Sparse
from gmrf.hier.samplers._outputs import Outputs, repeats_for
from gmrf.hier.samplers._tuned import Position, Stretch, TunedChains
from gmrf.hier.samplers.classic._group import Group
from gmrf.hier.samplers.classic._plans import Plan, RefreshPlan
from gmrf.hier.samplers.classic._starts import draw_starts
from gmrf.hier.samplers.classic._system import System
from gmrf.mcmc._run import Run
from gmrf.random._seeding import split

_WARMUP = 1000  # sweeps, by default
_LARGE = 20_000  # nodes
_SHARES = np.array([0, 15, 30, 55, 100])  # percent of warm-up: settling, then three windows


@dataclass(frozen=True)
class Schedule:
    """With `automatic`, a draw takes as many sweeps as make it worth keeping. `whole` says whether
    a block has the whole field."""

    name: str
    sweep: Sequence[Plan]
    settling: Sequence[Plan]
    F: float | None
    automatic: bool
    whole: bool


class ClassicChains(TunedChains):
    def __init__(self, system: System, schedule: Schedule, outputs: Outputs, run: Run) -> None:
        self.posterior, self._system, self._schedule = system.posterior, system, schedule
        # Variates come several times faster in vectors, so a small model fills spare lanes too.
        fewest = 4 if self.posterior.size < _LARGE else 1
        self._build = _simd.choose_build(max(run.chains, fewest), run.builds)
        self.width = lanes = _simd.LANES[self._build]
        count, plans = math.ceil(run.chains / lanes), {*schedule.sweep, *schedule.settling}
        run.reserve(
            8 * lanes * count * sum(plan.size for plan in plans),
            "The blocks' Cholesky factors",
            'Use fewer chains, or sampler="sub_block".',
        )
        firsts = draw_starts(system, lanes * count, run, schedule.whole)
        starts = (np.split(values, count, axis=1) for values in firsts)
        groups = [
            self._group(schedule.settling, run, rng, (system.setting(theta), x))
            for rng, theta, x in zip(split(run.rng, count), *starts, strict=True)
        ]
        warmup = _WARMUP if run.warmup is None else run.warmup
        self.sweeps = run.thin * self._warm_up(groups, warmup, outputs.watched, run)
        self.starts, self._tuning = [g.position() for g in groups], [g.tuning() for g in groups]
        self.work, self._maps = (
            15 * groups[0].work,
            (outputs.matrix, outputs.matrix @ system.origin),
        )
        self._info: dict[str, str | float] = {"sampler": schedule.name, "build": self._build}
        self._info |= {"warmup": warmup, "sweeps_per_draw": self.sweeps}
        for steps in zip(*(group.steps for group in groups), strict=True):
            plan, widths = steps[0].plan, np.mean([step.widths for step in steps], axis=0)
            for p, width in zip(plan.parameters, widths, strict=True):
                if system.is_precision(p) and not getattr(plan, "conjugate", False):
                    self._info[f"F[{p.name}]"] = math.exp(width)

    def advance(self, group: int, position: Position, values: Floats, run: Run) -> Stretch:
        own = self._group([], run, np.random.default_rng(0), (position["setting"], position["x"]))
        own.restore(position, self._tuning[group])
        states = np.empty((*values.shape[:2], len(self.posterior.parameters)))
        own.sweep(self._maps, states, values, self.sweeps, False)
        acceptance, imprecise = {}, 0.0
        for step in own.steps:
            accepted, _, _, share = step.kernel.take_rates().tolist()
            acceptance[step.plan.name] = 1.0 if isinstance(step.plan, RefreshPlan) else accepted
            imprecise = max(imprecise, share)  # which passes over NaN
        return Stretch(own.position(), self._system.values(states), acceptance, imprecise)

    def info(self, acceptance: dict[str, float]) -> dict[str, str | float]:
        return self._info

    def _group(
        self,
        settling: Sequence[Plan],
        run: Run,
        rng: np.random.Generator,
        start: tuple[Floats, Floats],
    ) -> Group:
        engine, F = _simd.load("gmrf.hier.samplers._engine", self._build), self._schedule.F
        log_f = None if F is None else math.log(F)
        return Group(self._system, engine, self._schedule.sweep, settling, log_f, run, rng, start)

    def _warm_up(self, groups: list[Group], warmup: int, watched: Sparse, run: Run) -> int:
        """Return the sweeps that a draw should take."""
        parameters, maps = self.posterior.parameters, (watched, watched @ self._system.origin)

        @np.errstate(all="ignore")  # a far proposal overflows, and is rejected
        def tune(sweeps: int, group: Group) -> tuple[Floats, Floats]:
            states = np.empty((self.width, sweeps, len(parameters)))
            values = np.empty((self.width, sweeps, watched.shape[0]))
            group.sweep(maps, states, values, 1, True)
            return states, values

        settling, *windows = np.diff(_SHARES * warmup // 100).tolist()
        run.map(np.errstate(all="ignore")(lambda group: group.settle(settling)), groups)
        for window, sweeps in enumerate(windows):
            states, values = map(
                np.vstack, zip(*run.map(partial(tune, sweeps), groups), strict=True)
            )
            if sweeps >= 20 and window < len(windows) - 1:
                for step in (step for group in groups for step in group.steps):
                    step.reshape(states)
            elif sweeps >= 20 and self._schedule.automatic:
                sampled = states[:, :, [p.known is None for p in parameters]]
                return repeats_for(np.concatenate([sampled, values], axis=2))[0]
        return 1
