"""The field given the hyperparameters, as a Gaussian: its evidence, and draws from it.

Thetas have shape (k, count). Draws come in pairs either side of the mean, so that their own mean
is exact.
"""

from functools import partial
from typing import Any

import numpy as np

from gmrf._tasks import Tasks
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._outputs import UNEVALUATED
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.hier.samplers.approximation._ridge import straightened_modes
from gmrf.hier.samplers.approximation._stand_ins import StandIns, ascend, finite, quadrature_rule
from gmrf.hier.samplers.marginal._density import GaussianMarginal, prefers_supernodes
from gmrf.random._seeding import lane_state, split

_CHUNK_VALUES = 2**22


class NewtonField(StandIns):
    """The stand-ins match the log-likelihood at the field's conditional mode."""

    delta = 0.15

    def __init__(self, posterior: Posterior, tasks: Tasks, rng: np.random.Generator) -> None:
        data = KernelData.factored(posterior, tasks)
        self._state = lane_state(rng, data.lanes)
        super().__init__(data, tasks)

    def _nearby(self, kernel: Any, setting: Floats, stand_ins: Floats) -> Floats:
        return self._fit_lanes(kernel, setting, stand_ins)[0]

    def _new_kernel(self) -> Any:
        return self._data.whitening.engine.Newton(
            self._data, *quadrature_rule(self._data), self._state
        )

    def _fit_lanes(
        self,
        kernel: Any,
        setting: Floats,
        start: Floats,
        rough: bool = False,
        to_beat: float | None = None,
    ) -> tuple[Floats, Floats]:
        if not self._data.has_rows:
            return super()._fit_lanes(kernel, setting, start)
        newton = partial(kernel.newton, setting, step=1e-4 * min(self._data.units))
        matched = ascend(newton, start, 0.1 if rough else 1e-3)[2]
        return finite(newton(*matched)[0] + kernel.volume()), matched

    def draw(
        self, theta: Floats, start: Floats, rows: list[Ints], matrix: Sparse, out: Floats
    ) -> None:
        """The mean is corrected for skewness: it is the best one under the Laplace covariance
        (van Niekerk and Rue, 2024)."""
        data, kernel, lanes = self._data, self._kernels[0], self._data.lanes
        outputs = data.outputs(matrix)
        step = 2 + 2 * (_CHUNK_VALUES // (2 * lanes * max(out.shape[1], 1)))
        for first, setting in zip(
            range(0, len(rows), lanes), self._data.lane_settings(theta), strict=True
        ):
            self._tasks.check()
            self._tasks.report(1)
            _, fitted = self._fit_lanes(kernel, setting[None], np.stack([start] * lanes, axis=2))
            if data.has_rows:
                fitted = ascend(partial(kernel.improve, setting[None], held=True), fitted, 0.01)[1]
            if not np.isfinite(kernel.log_marginal(setting[None], *fitted)).all():
                raise FloatingPointError(UNEVALUATED)
            in_lanes = rows[first : first + lanes]
            for done in range(0, most := max(map(len, in_lanes)), step):
                values = np.empty((len(in_lanes), min(step, most - done), out.shape[1]))
                kernel.draw(
                    data.whitening.engine.Recorder(*outputs, values[:, :, :0].copy(), values, 1)
                )
                for at, lane in zip(in_lanes, values, strict=True):
                    out[at[done : done + step]] = lane[: len(at[done : done + step])]


class GaussianField(GaussianMarginal):
    """For Gaussian rows, where nothing is approximated."""

    def __init__(self, posterior: Posterior, tasks: Tasks, rng: np.random.Generator) -> None:
        super().__init__(posterior, tasks)
        self._rng = rng

    def draw(
        self, theta: Floats, start: Floats, rows: list[Ints], matrix: Sparse, out: Floats
    ) -> None:
        def fill(task: tuple[dict[str, Floats], Ints, np.random.Generator]) -> None:
            values, at, rng = task
            with self.conditional() as conditional:
                if not np.isfinite(self.log_density(conditional, values, 0)):
                    raise FloatingPointError(UNEVALUATED)
                (mean,) = conditional.draw(rng, np.zeros(1)) @ matrix.T
                for pairs in np.array_split(
                    at.reshape(-1, 2), 1 + len(at) * len(mean) // _CHUNK_VALUES
                ):
                    out[pairs[:, 0]] = conditional.draw(rng, np.ones(len(pairs))) @ matrix.T
                    out[pairs[:, 1]] = 2 * mean - out[pairs[:, 0]]
                    self.tasks.check()

        streams = split(self._rng, len(rows))
        self.tasks.map(fill, list(zip(self.parameters(theta)[0], rows, streams, strict=True)))


class LaplaceMarginal:
    """The hyperparameters' posterior under the approximation, in the coordinates of `ridge`."""

    def __init__(self, posterior: Posterior, tasks: Tasks, rng: np.random.Generator) -> None:
        kind = GaussianField if prefers_supernodes(posterior) else NewtonField
        self._field = kind(posterior, tasks, rng)
        self.ridge, self.modes, self.masses = straightened_modes(posterior, self._field)
        self._start = self.modes[0].stand_ins

    def __call__(self, theta: Floats) -> Floats:
        """The log density, up to a constant."""
        return finite(self._field.log_marginal(self.ridge.inverse(theta), self._start))

    def draw(self, theta: Floats, rows: list[Ints], matrix: Sparse, out: Floats) -> None:
        """Fill these rows of `out`, for each theta, with matrix @ x."""
        self._field.draw(self.ridge.inverse(theta), self._start, rows, matrix, out)
