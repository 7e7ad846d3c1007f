"""A posterior as the arrays that the kernels read."""

from typing import Self

import numpy as np

from gmrf import _simd
from gmrf._tasks import Tasks
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import Layout, Whitening
from gmrf.hier.samplers.whitening._cholesky import CholeskyWhitening

_CHUNK_ROWS = 256  # whose predictors and slopes stay in the first cache


class KernelData:
    """The kernels' field is x - origin, in the whitening's order. They get no `observations` that
    the form has absorbed."""

    def __init__(self, form: QuadraticForm, whitening: Whitening) -> None:
        form = whitening.restated or form
        self.posterior = form.posterior
        self.whitening = whitening
        self._form = form
        response = form.posterior.response
        kept = slice(0 if form.absorbed else None)
        self.observations = response.data[kept]
        self.rows = response.kernel_rows(self.observations)
        self.offsets = form.offsets[kept]
        # A likelihood in Python is slow to call, and a row of categories reads several runs of eta.
        is_whole = self.rows.kernel == "python" or len(response.predictors) > 1
        self.chunk = max(len(self.observations.y), 1) if is_whole else _CHUNK_ROWS
        self.dense_at, self.dense_columns, self.sparse_design = _split(whitening.design, self.chunk)
        self.unit = response.likelihood.level_and_sd(response.data)[1]  # of the predictor
        self.lanes = _simd.LANES[whitening.build]
        self.has_rows = len(self.observations.y) > 0
        self.moves_field = self.has_rows or not whitening.exact
        sizes = form.linear_terms.shape[0], form.offsets.shape[1], len(response.parameters)
        self.layout = Layout(len(form.posterior.sampled), *sizes)

    @classmethod
    def factored(cls, posterior: Posterior, tasks: Tasks, chains: int = 0) -> Self:
        """With the exact factor, and room for these chains."""
        form = QuadraticForm(posterior)
        return cls(form, CholeskyWhitening.plan(form, chains, tasks).make())

    def adapted(self, stand_ins: Floats, theta: Floats) -> "KernelData":
        """With an inexact whitening that suits these stand-ins, near this theta."""
        values, _ = self.posterior.evaluate(theta[:, None])
        weights = stand_ins[0] if self.has_rows else self.posterior.response.data.size
        data = KernelData(self._form, self.whitening.adapted(weights, values))
        kernel = data.whitening.engine.SummedMarginal(data)
        kernel.freeze(data.frozen_table(stand_ins, self._form.evaluate(values, 1)[1][:, 0]))
        if np.isfinite(kernel.log_marginal(data.lane_settings(theta[:, None]))[0]):
            data.whitening.guess = kernel.mean()
        return data

    def frozen_table(self, stand_ins: Floats, weights: Floats | None = None) -> Floats:
        """By row, its w, b and offset. `weights` are needed if the offset has several columns."""
        return np.column_stack([*stand_ins, self.offsets @ ([1] if weights is None else weights)])

    def settings(self, theta: Floats) -> Floats:
        """The settings of theta, which has shape (k, count), without the chains' own rows."""
        layout = self.layout
        values, log_prior = self.posterior.evaluate(theta)
        coefficients, weights, log_density = self._form.evaluate(values, theta.shape[1])
        out = np.zeros((layout.size, theta.shape[1]))
        out[0] = log_prior + log_density
        out[layout.coefficients] = coefficients
        out[layout.offsets] = weights
        for row, value in enumerate(
            self.posterior.response.values(values), layout.parameters.start
        ):
            out[row] = value
        return out

    def information(self, settings: Floats) -> Floats:
        """At each of the settings, as the likelihood's."""
        likelihood = self.posterior.response.likelihood
        factors = likelihood.information(list(settings[self.layout.parameters]))
        return np.broadcast_to(factors, settings.shape[1])

    def outputs(self, matrix: Sparse) -> tuple[Sparse, Floats]:
        """A map from x as a Recorder takes it: from the kernels' field, and a constant."""
        return self.whitening.reorder(matrix), matrix @ self._form.origin

    def lane_settings(self, theta: Floats) -> Floats:
        """Its settings `in_lanes`, where the first theta fills any that are left."""
        spare = -theta.shape[1] % self.lanes
        return self.in_lanes(self.settings(np.hstack([theta, np.repeat(theta[:, :1], spare, 1)])))

    def in_lanes(self, settings: Floats) -> Floats:
        """Shape (rows, count * lanes) as (count, rows, lanes)."""
        return np.ascontiguousarray(settings.reshape(len(settings), -1, self.lanes).swapaxes(0, 1))


def _split(design: Sparse, chunk: int) -> tuple[Ints, Floats, Sparse]:
    """Which columns are dense; their values, by chunk, column and row; and the rest."""
    is_dense = np.bincount(design.indices, minlength=design.shape[1]) > design.shape[0] / 2
    dense = design[:, np.flatnonzero(is_dense)].toarray()
    chunks = [part.T.ravel() for part in np.split(dense, range(chunk, len(dense), chunk))]
    rest = design.copy()
    rest.data[is_dense[design.indices]] = 0
    rest.eliminate_zeros()
    return np.flatnonzero(is_dense).astype(np.intc), np.concatenate(chunks), rest
