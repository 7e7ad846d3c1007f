"""Running a sweep of classic steps: warm-up, then sampling with everything frozen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gmrf import _simd
from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf._types import Floats, Sparse
from gmrf.hier.parameters._parameter import Kind
from gmrf.hier.samplers._base import Position, Segment, TunedChains
from gmrf.hier.samplers._forecast import Forecast, announce
from gmrf.hier.samplers._outputs import Outputs, repeats_for
from gmrf.hier.samplers.approximation._modes import Mode
from gmrf.hier.samplers.classic._lanes import ClassicLanes
from gmrf.hier.samplers.classic._plans import Plan, RefreshPlan
from gmrf.hier.samplers.classic._starts import draw_starts
from gmrf.hier.samplers.classic._system import System
from gmrf.random._seeding import split

_WARMUP = 1000  # sweeps, by default
_LARGE = 20_000  # nodes
_SECONDS_A_WORK = 1e-9
_USUAL_SWEEPS = 8  # in a draw, if their number is automatic and no block has the field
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
    def __init__(
        self,
        system: System,
        schedule: Schedule,
        outputs: Outputs,
        options: RunOptions,
        tasks: Tasks,
        modes: list[Mode] | None,
    ) -> None:
        self.posterior, self._system, self._schedule = system.posterior, system, schedule
        # Variates come several times faster in vectors, so a small model fills spare lanes too.
        fewest = 4 if self.posterior.size < _LARGE else 1
        self._build = _simd.choose_build(max(options.chains, fewest), tasks.builds)
        self.width = lanes = _simd.LANES[self._build]
        count, plans = math.ceil(options.chains / lanes), {*schedule.sweep, *schedule.settling}
        tasks.reserve(
            8 * lanes * count * sum(plan.size for plan in plans),
            "The blocks' Cholesky factors",
            'Use fewer chains, or sampler="sub_block".',
        )
        firsts = draw_starts(system, lanes * count, options.rng, tasks, schedule.whole, modes)
        starts = (np.split(values, count, axis=1) for values in firsts)
        groups = [
            self._group(schedule.settling, tasks, rng, (system.setting(theta), x))
            for rng, theta, x in zip(split(options.rng, count), *starts, strict=True)
        ]
        warmup = _WARMUP if options.warmup is None else options.warmup
        self.work = 15 * groups[0].work
        seconds = _SECONDS_A_WORK * self.work * count
        sweeps = _USUAL_SWEEPS if schedule.automatic and not schedule.whole else 1
        forecast = Forecast(seconds * warmup, seconds * (sweeps), count)
        announce(forecast, self.posterior, options, tasks)
        self.sweeps = options.thin * self._warm_up(groups, warmup, outputs.watched, tasks)
        self.starts, self._tuning = [g.position() for g in groups], [g.tuning() for g in groups]
        self._maps = outputs.matrix, outputs.matrix @ system.origin
        self._info: dict[str, str | float] = {"sampler": schedule.name, "build": self._build}
        self._info |= {"warmup": warmup, "sweeps_per_draw": self.sweeps}
        for steps in zip(*(group.steps for group in groups), strict=True):
            plan, widths = steps[0].plan, np.mean([step.widths for step in steps], axis=0)
            for p, width in zip(plan.parameters, widths, strict=True):
                if p.kind is Kind.PRECISION and not getattr(plan, "conjugate", False):
                    self._info[f"F[{p.name}]"] = math.exp(width)

    def advance(self, group: int, position: Position, values: Floats, tasks: Tasks) -> Segment:
        lanes = self._group(
            [], tasks, np.random.default_rng(0), (position["setting"], position["x"])
        )
        lanes.restore(position, self._tuning[group])
        states = np.empty((*values.shape[:2], len(self.posterior.parameters)))
        lanes.sweep(self._maps, states, values, self.sweeps, False)
        acceptance, imprecise = {}, 0.0
        for step in lanes.steps:
            accepted, _, _, share = step.kernel.take_rates().tolist()
            acceptance[step.plan.name] = 1.0 if isinstance(step.plan, RefreshPlan) else accepted
            imprecise = max(imprecise, share)  # which passes over NaN
        return Segment(lanes.position(), self._system.values(states), acceptance, imprecise)

    def info(self, acceptance: dict[str, float]) -> dict[str, str | float]:
        return self._info

    def _group(
        self,
        settling: Sequence[Plan],
        tasks: Tasks,
        rng: np.random.Generator,
        start: tuple[Floats, Floats],
    ) -> ClassicLanes:
        engine, F = _simd.load("gmrf.hier.samplers._engine", self._build), self._schedule.F
        log_f = None if F is None else math.log(F)
        return ClassicLanes(
            self._system, engine, self._schedule.sweep, settling, log_f, tasks, rng, start
        )

    def _warm_up(
        self, groups: list[ClassicLanes], warmup: int, watched: Sparse, tasks: Tasks
    ) -> int:
        """Return the sweeps that a draw should take."""
        parameters, maps = self.posterior.parameters, (watched, watched @ self._system.origin)

        @np.errstate(all="ignore")  # a far proposal overflows, and is rejected
        def tune(sweeps: int, group: ClassicLanes) -> tuple[Floats, Floats]:
            states = np.empty((self.width, sweeps, len(parameters)))
            values = np.empty((self.width, sweeps, watched.shape[0]))
            group.sweep(maps, states, values, 1, True)
            return states, values

        settling, *windows = np.diff(_SHARES * warmup // 100).tolist()
        tasks.map(np.errstate(all="ignore")(lambda group: group.settle(settling)), groups)
        for window, sweeps in enumerate(windows):
            states, values = map(
                np.vstack, zip(*tasks.map(partial(tune, sweeps), groups), strict=True)
            )
            if sweeps >= 20 and window < len(windows) - 1:
                for step in (step for group in groups for step in group.steps):
                    step.reshape(states)
            elif sweeps >= 20 and self._schedule.automatic:
                sampled = states[:, :, [p.known is None for p in parameters]]
                return repeats_for(np.concatenate([sampled, values], axis=2))[0]
        return 1
