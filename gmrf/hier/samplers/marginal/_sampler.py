"""The marginal sampler: an independence chain for the hyperparameters, at one factorization a draw.

Warm-up makes the proposal so close to their posterior that the draws are all but independent. The
exact marginal likelihood decides every move.
"""

import math
from functools import partial

import numpy as np

from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf._types import Floats, Sparse
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._base import (
    ChainSampler,
    Position,
    Segment,
    TunedChains,
    heavy_increments,
    joint_model,
)
from gmrf.hier.samplers._forecast import Forecast, announce
from gmrf.hier.samplers._outputs import MOST_REPEATS, Outputs
from gmrf.hier.samplers.approximation._ridge import straightened
from gmrf.hier.samplers.marginal._conditional import MOST_ROUNDING, Conditional
from gmrf.hier.samplers.marginal._density import GaussianMarginal
from gmrf.hier.samplers.marginal._search import search
from gmrf.hier.samplers.marginal._walker import Walker
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._proposal import Proposal
from gmrf.mcmc._tilted import Tilted
from gmrf.random._seeding import pack, split, unpack

_SECONDS_A_WORK = 1e-9
_SEARCH = 80  # evaluations in warm-up for each hyperparameter, as a rule
_GOOD = 0.9  # an acceptance rate at which warm-up may end
_DEGREES = 4  # of the proposal's t law, before it is thinned


class Marginal(ChainSampler):
    name = "marginal"

    def unsupported(self, posterior: Posterior) -> str | None:
        if posterior.is_joint:
            return joint_model(posterior)
        if not posterior.is_normal:
            return "this family, as it integrates the field out of Gaussian rows"
        return heavy_increments(posterior)

    def warm_up(
        self, posterior: Posterior, outputs: Outputs, options: RunOptions, tasks: Tasks
    ) -> TunedChains:
        return _Chains(GaussianMarginal(posterior, tasks), outputs.matrix, options)


class _Chains(TunedChains):
    width = 1

    def __init__(self, density: GaussianMarginal, matrix: Sparse, options: RunOptions) -> None:
        self.posterior = density.posterior
        self._density = density
        self._matrix = matrix
        self._k = k = len(self.posterior.sampled)
        self.work = 3e5 + density.plan.cost / 5 + 20 * matrix.nnz
        seconds, threads = _SECONDS_A_WORK * self.work, density.tasks.threads
        forecast = Forecast(
            seconds * _SEARCH * (k + 1) / threads, seconds * options.chains, options.chains
        )
        announce(forecast, self.posterior, options, density.tasks)
        self._ridge, modes, masses = straightened(self.posterior, search(density))
        self.sweeps = 1
        burn = 0
        if k:
            parts = [Proposal(mode.theta, mode.covariance, _DEGREES) for mode in modes]
            self._proposal, rate = self._adapt(Mixture(parts, masses), options)
            self.sweeps = options.thin * min(math.ceil(0.6 * (2 - rate) / rate), MOST_REPEATS)
            burn = min(math.ceil(4 / rate**3), 500)
        self._info: dict[str, str | float] = {"sampler": "marginal", "form": density.plan.form}
        self._info["warmup"] = burn + density.evaluations // options.chains
        self._info |= {"modes": len(modes), "sweeps_per_draw": self.sweeps}
        streams = split(options.rng, options.chains)
        self.starts = density.tasks.map(partial(self._start, burn), [*enumerate(streams)])
        self._density = density.reporting_to(None)

    def advance(self, group: int, position: Position, values: Floats, tasks: Tasks) -> Segment:
        density = self._density.reporting_to(tasks)
        rng = unpack(position["stream"])
        theta = np.empty((self._k, values.shape[1]))
        acceptance = {}
        with density.conditional() as conditional:
            if self._k:
                walker = Walker(density, conditional, self._ridge, self._proposal, rng)
                walker.resume(position)
                acceptance["hyperparameters"], imprecise = self._walk(
                    walker, conditional, theta, values[0]
                )
                position = walker.position()
            else:
                imprecise = self._repeat(conditional, rng, values[0], tasks)
        parameters, _ = self.posterior.evaluate(self._ridge.inverse(theta[:, None]))
        return Segment(position | {"stream": pack(rng)}, parameters, acceptance, imprecise)

    def info(self, acceptance: dict[str, float]) -> dict[str, str | float]:
        return self._info

    def _adapt(self, base: Mixture, options: RunOptions) -> tuple[Tilted, float]:
        """Rounds of evaluations, each of which improves the proposal for the next. Returns the
        last proposal, and the acceptance rate of the one before."""
        rng, density = options.rng, self._density
        count = 12 + 6 * self._k
        share = options.chains * (options.planned_draws or options.draws) * options.thin // 6
        # Cheap evaluations are spent freely, and costly ones in proportion to the run.
        fewest = 2 * count if density.costly else min(max(share, 5 * count), 10 * count)
        most = min(max(share, count * (3 if density.costly else 16)), 1500)
        if options.warmup is not None:
            fewest = most = max(options.warmup * options.chains, 2 * count)
        theta = base.sample(rng, count)
        height = density.log_marginal(self._ridge.inverse(theta))
        rate = 0.0
        while True:
            base = Tilted(base, theta, height, rng).better_base(rng)
            proposal = Tilted(base, theta, height, rng)
            if len(height) >= (fewest if rate > _GOOD else most):
                return proposal, rate
            count = max(count, len(height) // 4)
            usual = proposal.sample(rng, count)
            doubtful = proposal.doubtful(rng, count // 2 if density.costly else count)
            heights = density.log_marginal(self._ridge.inverse(np.hstack([usual, doubtful])))
            rate = _acceptance(heights[:count] - proposal.log_density(usual))
            theta, height = np.hstack([theta, usual, doubtful]), np.concatenate([height, heights])

    def _start(self, burn: int, task: tuple[int, np.random.Generator]) -> Position:
        (chain, rng), position = task, {}
        if self._k:
            with np.errstate(all="ignore"), self._density.conditional() as conditional:
                walker = Walker(self._density, conditional, self._ridge, self._proposal, rng)
                walker.start(chain)
                walker.advance(burn)
                position = walker.position()
        return position | {"stream": pack(rng)}

    def _repeat(
        self, conditional: Conditional, rng: np.random.Generator, values: Floats, tasks: Tasks
    ) -> bool:
        conditional.evaluate(self._density.parameters(np.empty((0, 1)))[0][0])
        for part in np.array_split(values, 1 + values.size // 2**18):
            tasks.check()
            part[:] = conditional.draw(rng, np.ones(len(part))) @ self._matrix.T
            tasks.report(len(part))
        return bool(conditional.rounding > 0.1 * MOST_ROUNDING)

    def _walk(
        self, walker: Walker, conditional: Conditional, theta: Floats, values: Floats
    ) -> tuple[float, float]:
        """Fill these in. Return the acceptance rate, and the share of imprecise draws."""
        accepted = imprecise = 0
        for t in range(len(values)):
            before = walker.here
            accepted += walker.advance(self.sweeps)
            if t == 0 or walker.here is not before:  # or else the field stays, as theta does
                row = self._matrix @ walker.draw()
                rough = bool(conditional.rounding > 0.1 * MOST_ROUNDING)
            theta[:, t], values[t] = walker.here.theta, row
            imprecise += rough
        return accepted / (len(values) * self.sweeps), imprecise / len(values)


def _acceptance(log_weights: Floats) -> float:
    """Of an independence chain, from target / proposal at draws of the proposal."""
    w = np.sort(np.nan_to_num(np.exp(log_weights - log_weights.max())))
    pairs = 2 * w @ np.arange(len(w))[::-1] / (len(w) - 1)
    return float(np.clip(np.nan_to_num(pairs / w.sum()), 0.01, 1))
