"""The chains that share one vector of lanes: their proposals, and the tuning of their steps."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import log_ndtr, ndtri

from gmrf._matrices import empty
from gmrf._tasks import Tasks
from gmrf._types import Floats, Sparse
from gmrf.hier.samplers._base import Position
from gmrf.hier.samplers._outputs import UNEVALUATED
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._scores import Coordinates
from gmrf.hier.samplers.approximation._stand_ins import anchor_weights
from gmrf.mcmc._mixture import Mixture
from gmrf.random._seeding import lane_state, pack, split, unpack

_LOCAL_ACCEPTANCE = 0.3
_NEAR_ACCEPTANCE = 0.35
_FEW_PARAMETERS = 4  # for which every proposal is independent
_LONGEST_STEP = 0.8  # of a proposal that is not independent
_PROBE = 0.3  # the spread of theta while its slope is measured, in sds
_STRANDED = 100  # a start's fall in log density from its mode, for each row, that is too far
_LEAST_CURVATURE = 0.05  # of a stand-in, as a share of that at the first anchor
_STEPS = np.arange(1, 49)
# Of a trajectory. A quarter turn would give a fresh z, but for rejections and the directions that
# turn slowly. A tenth more makes up for those. Far more would slow the mixing of squares.
_TURN = 1.1 * np.pi / 2
_ANGLES = _TURN / _STEPS
_BATCH = 512  # independent proposals that are worked out at once
_BATCH_VALUES = 2**23  # numbers in their settings, if those are long
_SHORT_BLOCKS = range(8, 17)  # sweeps, at which random walks are worked out ahead
_SHORT_SETTING = 64  # numbers


class LaneGroup:
    """Sweeps run in blocks: one random-walk proposal for theta, then independent ones. Theta is in
    these `coordinates`. The stand-ins are as the kernel takes them.

    With many hyperparameters, independent proposals are seldom accepted. They then go only a `step`
    of the way, which shrinks as 1 / k.
    """

    def __init__(
        self,
        data: KernelData,
        coordinates: Coordinates,
        stand_ins: Floats,
        tasks: Tasks,
        rng: np.random.Generator,
    ) -> None:
        self._data = data
        self._coordinates = coordinates
        self._frozen = stand_ins.ndim == 2
        kernel = data.whitening.engine.Sweep(data, stand_ins, lane_state(rng, data.lanes))
        self._attach(kernel, tasks, rng)
        self._k = len(data.posterior.sampled)
        self._stride = 2.4 / math.sqrt(max(self._k, 1))
        self._roughness = 0.1  # of the energy error, over the squared angle of a step
        self.step = 1.0
        self._tuned = 0
        self._batch = max(min(_BATCH, _BATCH_VALUES // (data.layout.size * data.lanes)), 4)
        terms = [block.term for block in data.posterior.blocks.values()]
        are_cheap = all(term.vectorized and not term.costly for term in terms)
        self._has_cheap_settings = are_cheap and self._k > 0 and data.layout.size <= _SHORT_SETTING
        cost = data.whitening.cost
        self._overhead = 3 + cost.prepare / (6 * cost.apply + 1)  # of a sweep, in Hamiltonian steps
        self.steps, self._angle = self._trajectory()
        # Over the last call to sweep: the acceptance of local, independent and field moves, and
        # the share of sweeps near the limit that rounding sets.
        self.rates = np.zeros(4)

    def _attach(self, kernel: Any, tasks: Tasks, rng: np.random.Generator) -> None:
        self._tasks = tasks
        self._rng = rng
        self.kernel = kernel
        kernel.watch(tasks.check)

    def start(self, proposal: Mixture, stand_ins: Floats, first: int = 0, reach: float = 2) -> None:
        """Start each chain `reach` times as far out as the posterior goes, at each mode in turn.

        `first` is the number of this group's first chain.
        """
        self._proposal = proposal
        scores = reach * self._rng.standard_normal((self._k, self._data.lanes))
        mode = (first + np.arange(self._data.lanes)) % len(proposal.components)
        centers = np.column_stack([proposal.components[k].center for k in mode.tolist()])
        at_centers = self.kernel.restart(self._settings(centers), stand_ins, 1)
        # Far out, poor stand-ins can put the field where no step would bring it back.
        least = np.nan_to_num(at_centers, nan=-np.inf) - _STRANDED * (100 + self._data.size)
        for attempt in range(20):
            theta = np.choose(mode, [part.from_scores(scores) for part in proposal.components])
            settings = self._settings(theta)
            heights = self.kernel.restart(settings, stand_ins, 0.7)
            failed = ~(np.isfinite(heights) & ((heights > least) | (attempt > 10)))
            if not failed.any():
                return
            scores[:, failed] /= 2
        raise FloatingPointError(UNEVALUATED)

    def adopt(self, proposal: Mixture, stand_ins: Floats) -> None:
        self._proposal = proposal
        self._restart(self.kernel.theta(), stand_ins)

    def position(self) -> Position:
        lanes, z = self.kernel.position()
        return {"theta": self.kernel.theta(), "z": z, "lanes": lanes, "stream": pack(self._rng)}

    def fork(self) -> Position:
        """The same point, with random numbers of its own."""
        (rng,) = split(self._rng, 1)
        return self.position() | {"lanes": lane_state(rng, self._data.lanes), "stream": pack(rng)}

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the tuning. It has no position, and so no factors."""
        return {k: v for k, v in vars(self).items() if k not in ("kernel", "_tasks", "_rng")}

    def resume(self, position: Position, stand_ins: Floats, tasks: Tasks, kernel: Any) -> None:
        """For a copy. `kernel` is one that another has done with, or None."""
        data = self._data
        kernel = kernel or data.whitening.engine.Sweep(data, stand_ins, position["lanes"])
        self._attach(kernel, tasks, unpack(position["stream"]))
        self.kernel.restore(position["lanes"], position["z"].copy())
        self._restart(position["theta"], stand_ins)

    def temper(self, inverse_temperature: float, stand_ins: Floats) -> None:
        """From now on, the target is tempered so: see _sweep.pxi."""
        self.kernel.inverse_temperature = inverse_temperature
        self._restart(self.kernel.theta(), stand_ins)

    def _restart(self, theta: Floats, stand_ins: Floats) -> None:
        if not np.isfinite(self.kernel.restart(self._settings(theta), stand_ins, 1)).all():
            self.start(self._proposal, stand_ins)

    def weigh(self, count: int) -> Floats:
        """As the kernel's, for `count` independent proposals in each lane."""
        batches = np.array_split(np.arange(count), 1 + count // self._batch)
        thetas = (self._proposal.sample(self._rng, len(b) * self._data.lanes) for b in batches)
        return np.concatenate([self.kernel.weigh(self._settings(theta)) for theta in thetas])

    def _trajectory(self) -> tuple[int, float]:
        """The number and angle of the Hamiltonian steps: the whole turn at the best yield.

        The acceptance rate is about 2 Phi(-roughness * angle^2) (Beskos et al., 2013).
        """
        log_rate = math.log(2) + log_ndtr(-self._roughness * _ANGLES**2)
        log_worth = 1.3 * (log_rate - np.log(2 - np.exp(log_rate)))
        best = np.argmax(log_worth - np.log(self._overhead + _STEPS))
        return int(_STEPS[best]), min(_ANGLES[best], math.sqrt(0.4 / self._roughness))

    def slowest_correlation(self) -> float:
        """From one sweep to the next, in the direction of z that the whitening most understates.

        If the posterior's precision there is 1 - excess, the trajectory's turn is shortened by
        the root of that. The excess is the defect's largest curvature.
        """
        shape = self.kernel.position()[1].shape
        at_zero = self.kernel.defect_slope(np.zeros(shape))

        def curvature(z: Floats) -> Floats:
            self._tasks.check()
            return (self.kernel.defect_slope(np.array(z).reshape(shape)) - at_zero).ravel() + z

        operator = LinearOperator((at_zero.size, at_zero.size), curvature, dtype=float)
        start = self._rng.standard_normal(at_zero.size)
        (largest,) = eigsh(operator, 1, which="LA", v0=start, tol=0.005, return_eigenvectors=False)
        excess = min(max(largest - 1, 0), 1)  # the 1 keeps the tolerance absolute
        return math.cos(_TURN * math.sqrt(1 - excess))

    def probe(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Sweeps that keep theta near the proposal's center, and so are for warm-up alone. Return
        where each move began and ended, with shape (k, move), and its log ratio of densities."""
        starts, ends, ratios = [], [], []
        nothing = self._data.outputs(empty(0, self._data.posterior.size))
        room = np.empty((self._data.lanes, 0, 0))
        recorder = self._data.whitening.engine.Recorder(*nothing, room, room, 1)
        for _ in range(count):
            starts.append(self.kernel.theta())
            scores = _PROBE * self._rng.standard_normal(starts[-1].shape)
            ends.append(self._proposal.components[0].from_scores(scores))
            totals = self._run(self._settings(ends[-1]), 1, recorder)
            self._tune_steps(totals[2].mean(), 0.3)
            ratios.append(self.kernel.last_log_ratio())
        return np.hstack(starts), np.hstack(ends), np.concatenate(ratios)

    def sweep(
        self,
        outputs: tuple[Sparse, Floats],
        theta: Floats,
        values: Floats,
        *,
        thin: int,
        block: int,
        tune: bool,
    ) -> Floats:
        """Fill `theta` and `values`, of shape (chain, draw, variable), with `outputs` of x. Return
        the log weights, by sweep and lane."""
        data, lanes = self._data, self._data.lanes
        recorder = data.whitening.engine.Recorder(*outputs, theta, values, thin)
        total = np.zeros((2, 4))
        weights: list[Floats] = [np.empty((0, lanes))]
        left = theta.shape[1] * thin
        is_steady = not tune and self.step > _LONGEST_STEP
        looks_ahead = is_steady and self._has_cheap_settings and block in _SHORT_BLOCKS
        with np.errstate(all="ignore"):  # a far proposal overflows, and is rejected
            while left:
                count = min(left, self._batch)
                proposed = self._proposal.sample(self._rng, count * lanes)
                batch = self._settings(proposed)
                ahead = (data.in_lanes(proposed), self._walks(proposed)) if looks_ahead else ()
                for start in range(0, count, block):
                    if self._k:
                        last = slice(max(start - block, 0), start)
                        batch[start] = self._next_walk(*(part[last] for part in ahead))
                    counts, more = self._advance(batch[start : start + block], recorder, tune)
                    total += counts
                    weights.append(more)
                left -= count
        self.rates = total[0] / np.maximum(total[1], 1)
        return np.concatenate(weights)

    def _walks(self, theta: Floats) -> Floats:
        """The settings of a random-walk proposal from each point."""
        move = self._proposal.components[0].step @ self._rng.standard_normal(theta.shape)
        return self._settings(theta + self._stride * move)

    def _next_walk(self, proposed: Floats | None = None, walks: Floats | None = None) -> Floats:
        """The setting of a random-walk proposal from where the chains are.

        Settings are far cheaper in bulk, and a chain is mostly at a point that its last block
        `proposed`. The `walks` from those have not been looked at, so they are as good as new.
        """
        theta = self.kernel.theta()
        if proposed is not None and walks is not None:
            is_there = (proposed == theta).all(axis=1)
            if is_there.any(axis=0).all():
                return walks[is_there.argmax(axis=0), :, np.arange(self._data.lanes)].T
        return self._walks(theta)[0]

    def _advance(self, settings: Floats, recorder: object, tune: bool) -> tuple[Floats, Floats]:
        """The first setting is a random walk's. Return the summed acceptance rates and the tries of
        each kind of move, and the log weights."""
        count = len(settings)
        local = int(self._k > 0)
        if self.step > _LONGEST_STEP:
            totals = self._run(settings, local, recorder)
        else:
            each = [self._run(settings[:1], local, recorder)]
            for _ in range(1, count):
                near = self._proposal.near(self.kernel.theta(), self.step, self._rng)
                each.append(self._run(self._settings(near), 0, recorder))
            totals = np.vstack([np.sum(each, axis=0)[:4], *(one[4:] for one in each)])
        accepted = totals[:4].mean(axis=1)
        if tune:
            self._tuned += 1
            rate = max(self._tuned**-0.7, 0.08)
            self._stride *= math.exp(2 * rate * (accepted[0] - _LOCAL_ACCEPTANCE) * local)
            if self._k > _FEW_PARAMETERS and count > 1:
                excess = accepted[1] / (count - 1) - _NEAR_ACCEPTANCE
                self.step = min(max(self.step * math.exp(3 * rate * excess), 0.5 / self._k), 1)
            self._tune_steps(accepted[2] / count, rate)
        return np.array([accepted, [local, count - local, count, count]]), totals[4:]

    def _run(self, settings: Floats, local: int, recorder: object) -> Floats:
        """As the kernel's `advance`, along the present trajectory."""
        totals = self.kernel.advance(
            settings, local, self.steps, math.tan(self._angle / 4), recorder
        )
        self._tasks.report(len(settings))
        self._tasks.check()
        return totals

    def _tune_steps(self, acceptance: float, rate: float) -> None:
        if self._data.moves_field:
            error = -ndtri(min(max(acceptance, 0.05), 0.999) / 2)
            self._roughness += rate * (error / self._angle**2 - self._roughness)
            self.steps, self._angle = self._trajectory()

    def _settings(self, theta: Floats) -> Floats:
        data = self._data
        settings = data.settings(self._coordinates.inverse(theta))
        settings[0] += self._coordinates.log_jacobian(theta)
        settings[data.layout.theta] = theta
        nearest, scores, settings[1] = self._proposal.score(theta)
        if data.has_rows and not self._frozen:
            weights = anchor_weights(nearest, scores, len(self._proposal.components))
            weights = np.vstack([weights, np.full(theta.shape[1], _LEAST_CURVATURE)])
            settings = np.concatenate([settings, weights, data.information(settings)])
        return data.in_lanes(settings)
