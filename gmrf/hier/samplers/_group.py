"""The chains that share one vector of lanes: their proposals, and the tuning of their steps."""

import copy
import math
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from gmrf._types import Floats, Sparse
from gmrf.hier.samplers._outputs import UNEVALUATED
from gmrf.hier.samplers._problem import Problem
from gmrf.hier.samplers._stand_ins import anchor_weights
from gmrf.hier.samplers._tuned import Position
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._run import Run
from gmrf.random._seeding import lane_state, pack, unpack

_LOCAL_ACCEPTANCE = 0.3
_LEAST_CURVATURE = 0.05  # of a stand-in, as a share of that at the first anchor
_STEPS = np.arange(1, 49)
_ANGLES = np.pi / 2 / _STEPS
_BATCH = 512  # independent proposals that are worked out at once
_ROOM = 2**23  # numbers in their settings, if those are long


class Group:
    """Sweeps run in blocks: one random-walk proposal for theta, then independent ones."""

    def __init__(self, problem: Problem, anchors: int, run: Run, rng: np.random.Generator) -> None:
        self._problem, self._run, self._rng = problem, run, rng
        self._chains = problem.engine.Chains(
            problem, anchors, lane_state(rng, problem.lanes), run.check
        )
        self._k = len(problem.posterior.sampled)
        self._stride = 2.4 / math.sqrt(max(self._k, 1))
        self._roughness = 0.1  # of the energy error, over the squared angle of a step
        self._tuned = 0
        self._batch = max(min(_BATCH, _ROOM // (problem.layout.size * problem.lanes)), 4)
        # The rest of a sweep, in Hamiltonian steps.
        self._overhead = 3 + problem.pattern.multiplications / (6 * problem.pattern.size + 1)
        # Over the last call to sweep: the acceptance of local, independent and field moves, and
        # the share of sweeps near the limit that rounding sets.
        self.rates = np.zeros(4)
        self.weights: list[Floats] | None = None  # if a list, it gets each sweep's log weights

    def start(self, proposal: Mixture, stand_ins: Floats, first: int = 0) -> None:
        """Start each chain about twice as far out as the posterior reaches, at each mode in turn.

        `first` is the number of this group's first chain.
        """
        self._proposal = proposal
        scores = 2 * self._rng.standard_normal((self._k, self._problem.lanes))
        mode = (first + np.arange(self._problem.lanes)) % len(proposal.components)
        for _ in range(20):
            theta = np.choose(mode, [part.from_scores(scores) for part in proposal.components])
            settings = self._settings(theta)
            failed = ~np.isfinite(self._chains.restart(settings, stand_ins, 0.7))
            if not failed.any():
                return
            scores[:, failed] /= 2
        raise FloatingPointError(UNEVALUATED)

    def adopt(self, proposal: Mixture, stand_ins: Floats) -> None:
        self._proposal = proposal
        settings = self._settings(self._chains.theta())
        if not np.isfinite(self._chains.restart(settings, stand_ins, 1)).all():
            self.start(proposal, stand_ins)

    def position(self) -> Position:
        lanes, z = self._chains.position()
        return {"theta": self._chains.theta(), "z": z, "lanes": lanes, "stream": pack(self._rng)}

    def tuning(self) -> Self:
        """A copy without a position, and so without factors."""
        own = copy.copy(self)
        del own._chains, own._run, own._rng
        return own

    def at(self, position: Position, stand_ins: Floats, run: Run) -> Self:
        own, problem = copy.copy(self), self._problem
        own._run, own._rng, lanes = run, unpack(position["stream"]), position["lanes"]
        own._chains = problem.engine.Chains(problem, stand_ins.shape[1], lanes, run.check)
        own._chains.restore(lanes, position["z"].copy())
        if not np.isfinite(
            own._chains.restart(own._settings(position["theta"]), stand_ins, 1)
        ).all():
            own.start(self._proposal, stand_ins)
        return own

    def temper(self, heat: float, stand_ins: Floats) -> None:
        """From now on, the target is at this heat: see _chains.pxi."""
        self._chains.heat = heat
        self.adopt(self._proposal, stand_ins)

    def weigh(self, count: int) -> Floats:
        """As the kernel's, for `count` independent proposals in each lane."""
        batches = np.array_split(np.arange(count), 1 + count // self._batch)
        thetas = (self._proposal.sample(self._rng, len(b) * self._problem.lanes) for b in batches)
        return np.concatenate([self._chains.weigh(self._settings(theta)) for theta in thetas])

    def trajectory(self) -> tuple[int, float]:
        """The number and angle of the Hamiltonian steps: a quarter turn at the best yield.

        The acceptance rate is about 2 Phi(-roughness * angle^2) (Beskos et al., 2013).
        """
        rate = 2 * ndtr(-self._roughness * _ANGLES**2)
        best = np.argmax((rate / (2 - rate)) ** 1.3 / (self._overhead + _STEPS))
        return int(_STEPS[best]), min(_ANGLES[best], math.sqrt(0.4 / self._roughness))

    def sweep(
        self,
        outputs: tuple[Sparse, Floats],
        theta: Floats,
        values: Floats,
        *,
        thin: int,
        block: int,
        tune: bool,
    ) -> None:
        """Fill `theta` and `values`, of shape (chain, draw, variable), with `outputs` of x."""
        problem, lanes = self._problem, self._problem.lanes
        recorder = problem.engine.Recorder(*outputs, theta, values, thin)
        total, left = np.zeros((2, 4)), theta.shape[1] * thin
        with np.errstate(all="ignore"):  # a far proposal overflows, and is rejected
            while left:
                count = min(left, self._batch)
                batch = self._settings(self._proposal.sample(self._rng, count * lanes))
                for start in range(0, count, block):
                    total += self._advance(batch[start : start + block], recorder, tune)
                left -= count
        self.rates = total[0] / np.maximum(total[1], 1)

    def _advance(self, settings: Floats, recorder: object, tune: bool) -> Floats:
        """Returns the summed acceptance rates and the number of tries, for each kind of move."""
        count, local = len(settings), int(self._k > 0)
        if local:
            move = self._proposal.components[0].step @ self._rng.standard_normal(
                (self._k, self._problem.lanes)
            )
            settings[:1] = self._settings(self._chains.theta() + self._stride * move)
        steps, angle = self.trajectory()
        found = self._chains.advance(settings, local, steps, math.tan(angle / 4), recorder)
        accepted = found[:4].mean(axis=1)
        if self.weights is not None:
            self.weights.append(found[4:])
        if tune:
            self._tuned += 1
            rate = max(self._tuned**-0.7, 0.08)
            self._stride *= math.exp(2 * rate * (accepted[0] - _LOCAL_ACCEPTANCE) * local)
            if len(self._problem.data.y):
                error = -ndtri(min(max(accepted[2] / count, 0.05), 0.999) / 2)
                self._roughness += rate * (error / angle**2 - self._roughness)
        self._run.report(count)
        self._run.check()
        return np.array([accepted, [local, count - local, count, count]])

    def _settings(self, theta: Floats) -> Floats:
        problem = self._problem
        settings = problem.settings(theta)
        nearest, scores, settings[1] = self._proposal.score(theta)
        if len(problem.data.y):
            weights = anchor_weights(nearest, scores, len(self._proposal.components))
            weights = np.vstack([weights, np.full(theta.shape[1], _LEAST_CURVATURE)])
            settings = np.concatenate([settings, weights * problem.information(settings)])
        return problem.in_lanes(settings)
