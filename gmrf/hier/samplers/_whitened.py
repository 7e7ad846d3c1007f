"""The whitened block sampler: warm-up, then sampling with everything frozen."""

import math

import numpy as np

from gmrf._types import Floats, Sparse
from gmrf.diagnostics._convergence import FEWEST_DRAWS
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._base import ChainSampler, heavy_increments
from gmrf.hier.samplers._fold import folded_modes
from gmrf.hier.samplers._group import Group
from gmrf.hier.samplers._outputs import Outputs, repeats_for
from gmrf.hier.samplers._problem import Problem
from gmrf.hier.samplers._stand_ins import StandIns
from gmrf.hier.samplers._tuned import Position, Stretch, TunedChains
from gmrf.mcmc._mixture import Mixture
from gmrf.mcmc._proposal import Proposal
from gmrf.mcmc._run import Run
from gmrf.random._seeding import split

_WINDOWS = (24, 64, 160, 320, 640, 1280)  # sweeps; the last three only while tuning is poor


class Whitened(ChainSampler):
    _name = "whitened"

    def _obstacle(self, posterior: Posterior) -> str | None:
        if None not in posterior.likelihood.auxiliaries:
            return "this family, which needs auxiliary variables"
        return heavy_increments(posterior)

    def _warm_up(self, posterior: Posterior, outputs: Outputs, run: Run) -> TunedChains:
        chains = WhitenedChains(Problem(posterior, run, run.chains), run)
        chains.warm_up(outputs.watched)
        return _Tuned(chains, outputs.matrix, run.thin)


class WhitenedChains:
    """Groups of chains that share a proposal. Every lane runs in warm-up, kept or not."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self._run = problem, run
        count = math.ceil(run.chains / problem.lanes)
        self._fitter = StandIns(problem, run)
        fold, modes, masses = folded_modes(problem.posterior, self._fitter)
        problem.unfold = fold.backward
        # Other parameters loosen as a folded term fades. Warm-up seldom sees the whole funnel.
        self._wary = fold.active and len(problem.posterior.sampled) > 2
        self._proposal = Mixture([Proposal(m.theta, m.covariance) for m in modes], masses)
        self.at_modes = [mode.stand_ins for mode in modes]
        self.stand_ins = fitted = self._fitter.at_anchors(self._proposal, self.at_modes)
        self.groups = [Group(problem, fitted.shape[1], run, rng) for rng in split(run.rng, count)]
        for g, group in enumerate(self.groups):
            group.start(self._proposal, fitted, g * problem.lanes)
        self.repeats = 1  # sweeps a draw
        self.block, self.warmed = 4, 0

    def warm_up(self, watched: Sparse) -> None:
        k, chains = len(self.problem.posterior.sampled), self.problem.lanes * len(self.groups)
        for window, sweeps in enumerate(self._windows(chains)):
            theta, values = self.sweep(watched, chains, sweeps, 1, tune=True)
            self.warmed += sweeps
            independent = np.mean([group.rates[1] for group in self.groups])
            self.block = 2 if k and independent < 0.15 else 16
            # In the first window the chains are still coming in.
            if window == 0 or sweeps < 2 * FEWEST_DRAWS or k + watched.shape[0] == 0:
                continue
            self.repeats, sizes = repeats_for(np.concatenate([theta, values], axis=2))
            self.repeats = max(self.repeats, math.ceil(self._wary * 3 / max(independent, 0.15)))
            if k:
                self._proposal = self._proposal.refit(theta.reshape(-1, k).T, sizes[:k].min())
                self.stand_ins = fitted = self._fitter.at_anchors(self._proposal, self.at_modes)
                for group in self.groups:
                    group.adopt(self._proposal, fitted)
            if (
                self._run.warmup is None
                and window >= 2 + 3 * self._wary
                and sizes.min() > 80 + 20 * k
            ):
                break
        if self.block > 2 and not self._wary:
            self.block = 64

    def temper(self, heat: float) -> None:
        for group in self.groups:
            group.temper(heat, self.stand_ins)

    def _windows(self, chains: int) -> list[int]:
        if self._run.warmup is None:
            return [sweeps * max(4 // chains, 1) for sweeps in _WINDOWS]
        count = max(3, int(np.searchsorted(np.cumsum(_WINDOWS), self._run.warmup, side="right")))
        shares = np.cumsum([0, *_WINDOWS[:count]])
        return [int(s) for s in np.diff(shares * self._run.warmup // shares[-1]) if s]

    def sweep(
        self, matrix: Sparse, chains: int, draws: int, thin: int, *, tune: bool = False
    ) -> tuple[Floats, Floats]:
        """Draws of theta and of matrix @ x, with shape (chain, draw, variable)."""
        problem = self.problem
        outputs = problem.outputs(matrix)
        theta = np.empty((chains, draws, len(problem.posterior.sampled)))
        values = np.empty((chains, draws, matrix.shape[0]))

        def advance(g: int) -> None:
            own = slice(g * problem.lanes, (g + 1) * problem.lanes)
            self.groups[g].sweep(
                outputs, theta[own], values[own], thin=thin, block=self.block, tune=tune
            )

        self._run.map(advance, range(len(self.groups)))
        return theta, values


class _Tuned(TunedChains):
    def __init__(self, chains: WhitenedChains, matrix: Sparse, thin: int) -> None:
        self._problem = problem = chains.problem
        self.posterior, self.width, pattern = problem.posterior, problem.lanes, problem.pattern
        self.starts = [group.position() for group in chains.groups]
        self.sweeps = chains.repeats * thin
        self._groups = [group.tuning() for group in chains.groups]
        self._stand_ins, self._block = chains.stand_ins, chains.block
        self._outputs = problem.outputs(matrix)
        rows, steps = len(problem.data.y), max(group.trajectory()[0] for group in chains.groups)
        step = 4 * (pattern.size + problem.design.nnz) + 30 * rows
        step += 1e5 * (problem.rows.kernel == "python")
        self.work = 2e4 + pattern.multiplications / (1 + 10 * pattern.by_columns)
        self.work += (steps + 2) * step + 50 * problem.layout.size
        self._info: dict[str, str | float] = {"sampler": "whitened", "build": problem.build}
        self._info["factor"] = "supernodes" if pattern.by_columns else "lanes"
        self._info |= {"warmup": chains.warmed, "modes": len(chains.at_modes)}
        self._info |= {"sweeps_per_draw": self.sweeps} | ({"field_steps": steps} if rows else {})

    def advance(self, group: int, position: Position, values: Floats, run: Run) -> Stretch:
        own, problem = self._groups[group].at(position, self._stand_ins, run), self._problem
        theta = np.empty((*values.shape[:2], len(self.posterior.sampled)))
        own.sweep(self._outputs, theta, values, thin=self.sweeps, block=self._block, tune=False)
        parameters, _ = self.posterior.evaluate(problem.unfold(np.moveaxis(theta, 2, 0)))
        _, independent, field, imprecise = own.rates.tolist()
        acceptance = {"hyperparameters": independent} if self.posterior.sampled else {}
        acceptance |= {"field": field} if len(problem.data.y) else {}
        return Stretch(own.position(), parameters, acceptance, imprecise)

    def info(self, acceptance: dict[str, float]) -> dict[str, str | float]:
        return self._info | {f"{k.removesuffix('s')}_acceptance": v for k, v in acceptance.items()}
