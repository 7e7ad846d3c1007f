"""The field given the hyperparameters, as a Gaussian: its evidence, and draws from it.

Thetas have shape (k, count). Draws come in pairs either side of the mean, so that their own mean
is exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gmrf._types import Floats, Ints, Sparse
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._fold import folded_modes
from gmrf.hier.samplers._modes import Mode
from gmrf.hier.samplers._outputs import UNEVALUATED
from gmrf.hier.samplers._problem import Problem
from gmrf.hier.samplers._stand_ins import StandIns, ascend, finite, quadrature_rule
from gmrf.hier.samplers.marginal._target import Target, prefers_supernodes
from gmrf.mcmc._run import Run
from gmrf.random._seeding import lane_state, split

_ROOM = 2**22  # values that are drawn at a time


class InLanes(StandIns):
    """The stand-ins match the log-likelihood at the field's conditional mode."""

    delta = 0.15

    def __init__(self, posterior: Posterior, run: Run) -> None:
        problem = Problem(posterior, run, 0)
        self._state = lane_state(run.rng, problem.lanes)
        super().__init__(problem, run)

    def use(self, unfold: Callable[[Floats], Floats]) -> None:
        self._problem.unfold = unfold

    def _nearby(self, kernel: Any, setting: Floats, stand_ins: Floats) -> Floats:
        return self._fit_lanes(kernel, setting, stand_ins)[0]

    def _new_kernel(self) -> Any:
        return self._problem.engine.Nested(
            self._problem, *quadrature_rule(self._problem), self._state
        )

    def _fit_lanes(
        self, kernel: Any, setting: Floats, start: Floats, rough: bool = False
    ) -> tuple[Floats, Floats]:
        if len(self._problem.data.y) == 0:
            return super()._fit_lanes(kernel, setting, start)
        newton = partial(kernel.newton, setting, step=1e-4 * self._problem.unit)
        matched = ascend(newton, start, 0.1 if rough else 1e-3)[2]
        return finite(newton(*matched)[0] + kernel.volume()), matched

    def draw(
        self, theta: Floats, start: Floats, rows: list[Ints], matrix: Sparse, out: Floats
    ) -> None:
        """Fill these rows of `out`, for each theta, with matrix @ x. The mean is corrected for
        skewness: it is the best one under the Laplace covariance (van Niekerk and Rue, 2024)."""
        problem, kernel, lanes = self._problem, self._kernel, self._problem.lanes
        outputs = problem.outputs(matrix)
        step = 2 + 2 * (_ROOM // (2 * lanes * max(out.shape[1], 1)))
        for first, setting in zip(range(0, len(rows), lanes), self._settings(theta), strict=True):
            self._run.check()
            self._run.report(1)
            _, fitted = self._fit_lanes(kernel, setting[None], np.stack([start] * lanes, axis=2))
            if len(problem.data.y):
                fitted = ascend(partial(kernel.improve, setting[None], held=True), fitted, 0.01)[1]
            if not np.isfinite(kernel.log_marginal(setting[None], *fitted)).all():
                raise FloatingPointError(UNEVALUATED)
            own = rows[first : first + lanes]
            for done in range(0, most := max(map(len, own)), step):
                values = np.empty((len(own), min(step, most - done), out.shape[1]))
                kernel.draw(problem.engine.Recorder(*outputs, values[:, :, :0].copy(), values, 1))
                for at, lane in zip(own, values, strict=True):
                    out[at[done : done + step]] = lane[: len(at[done : done + step])]


class InSupernodes(Target):
    """For Gaussian rows, where nothing is approximated."""

    def use(self, unfold: Callable[[Floats], Floats]) -> None:
        self.unfold = unfold

    def draw(
        self, theta: Floats, start: Floats, rows: list[Ints], matrix: Sparse, out: Floats
    ) -> None:
        def fill(task: tuple[dict[str, Floats], Ints, np.random.Generator]) -> None:
            values, at, rng = task
            with self.conditional() as own:
                if not np.isfinite(self.log_density(own, values, 0)):
                    raise FloatingPointError(UNEVALUATED)
                (mean,) = own.draw(rng, np.zeros(1)) @ matrix.T
                for pairs in np.array_split(at.reshape(-1, 2), 1 + len(at) * len(mean) // _ROOM):
                    out[pairs[:, 0]] = own.draw(rng, np.ones(len(pairs))) @ matrix.T
                    out[pairs[:, 1]] = 2 * mean - out[pairs[:, 0]]
                    self.run.check()

        streams = split(self.run.rng, len(rows))
        self.run.map(fill, list(zip(self.parameters(theta)[0], rows, streams, strict=True)))


class Surface:
    """The hyperparameters' posterior under the approximation, in folded coordinates."""

    def __init__(self, posterior: Posterior, run: Run) -> None:
        self.fields = (InSupernodes if prefers_supernodes(posterior) else InLanes)(posterior, run)
        self.modes: list[Mode]
        fold, self.modes, self.masses = folded_modes(posterior, self.fields)
        self.unfold, self.start = fold.backward, self.modes[0].stand_ins
        self.fields.use(self.unfold)

    def __call__(self, theta: Floats) -> Floats:
        """The log density, up to a constant."""
        return finite(self.fields.log_marginal(theta, self.start))
