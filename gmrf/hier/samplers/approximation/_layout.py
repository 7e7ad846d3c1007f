"""A posterior as the arrays that the kernels read."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
import scipy.sparse as sp

from gmrf import _simd
from gmrf._matrices import empty
from gmrf._tasks import Tasks
from gmrf._types import Floats, Ints, Sparse
from gmrf.hier.likelihoods._observations import KernelRows
from gmrf.hier.posterior._observed import ObservedRows
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import Layout, Whitening
from gmrf.hier.samplers.whitening._cholesky import CholeskyWhitening, values_at

_CHUNK_ROWS = 256  # whose predictors and slopes stay in the first cache


@dataclass(frozen=True)
class KernelPart:
    """A response that has rows, its `span` of eta, and the place of its family's `parameters` in a
    setting."""

    response: ObservedRows
    rows: KernelRows
    span: slice
    parameters: slice

    @property
    def chunk(self) -> int:
        """A likelihood in Python is slow to call, and a row may read several runs of eta."""
        is_whole = self.rows.kernel == "python" or self.response.size > self.response.count
        return self.response.size if is_whole else _CHUNK_ROWS


@dataclass(frozen=True)
class BentRows:
    """Totals that the sweep shears its whitening for: their `entries` of eta, those of their cells,
    and where their likelihoods peak."""

    entries: Ints
    members: Sparse
    peaks: Floats
    rounds: int  # of the step back to them


class KernelData:
    """The kernels' field is x - origin, in the whitening's order. They get no `parts` that the form
    has absorbed, and `size` entries of eta. `units` are the typical sds of the predictors."""

    bent: BentRows | None = None

    def __init__(self, form: QuadraticForm, whitening: Whitening) -> None:
        form = whitening.restated or form
        self.posterior = posterior = form.posterior
        self.whitening = whitening
        self._form = form
        counts = [len(rows.parameters) + len(rows.predicted) for rows in posterior.responses]
        sizes = form.linear_terms.shape[0], form.offsets.shape[1], sum(counts)
        self.layout = Layout(len(posterior.sampled), *sizes)
        edges = pairwise(accumulate(counts, initial=self.layout.parameters.start))
        self.parts = [
            KernelPart(rows, rows.kernel_rows(rows.data), span, slice(*places))
            for rows, span, places in zip(posterior.responses, posterior.spans, edges, strict=True)
            if rows.count and not form.absorbed
        ]
        self.kernels = {part.rows.kernel for part in self.parts}
        self.size = sum(part.response.size for part in self.parts)
        self.offsets = form.offsets[: self.size]
        self.units = [rows.likelihood.level_and_sd(rows.data)[1] for rows in posterior.responses]
        self.units += [1 for rows in posterior.responses if rows.predicted]
        self.lanes = _simd.LANES[whitening.build]
        self.has_rows = self.size > 0
        self.moves_field = self.has_rows or not whitening.exact

        design = whitening.design
        self.weight_of: Ints = np.empty(0, np.intc)  # by entry of the `loaded_design`
        self.loaded_design = empty(*design.shape)
        if form.loaded is not None and self.has_rows:
            numbers = whitening.reorder(form.loaded)
            self.loaded_design = sp.csr_array(design.multiply(numbers.astype(bool)))
            self.weight_of = values_at(numbers, self.loaded_design)
            design = design - self.loaded_design
        starts = [at for p in self.parts for at in range(p.span.start, p.span.stop, p.chunk)]
        self.dense_at, self.dense_columns, self.sparse_design = _split(design, starts)

    @classmethod
    def factored(cls, posterior: Posterior, tasks: Tasks, chains: int = 0) -> Self:
        """With the exact factor, and room for these chains."""
        form = QuadraticForm(posterior)
        return cls(form, CholeskyWhitening.plan(form, chains, tasks).make())

    def adapted(self, stand_ins: Floats, theta: Floats) -> "KernelData":
        """With an inexact whitening that suits these stand-ins, near this theta."""
        values, _ = self.posterior.evaluate(theta[:, None])
        weights = stand_ins[0] if self.has_rows else self.posterior.working_response()[1]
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
        of_families = (own for rows in self.posterior.responses for own in rows.values(values))
        for row, value in enumerate(of_families, layout.parameters.start):
            out[row] = value
        return out

    def information(self, settings: Floats) -> Floats:
        """By part and setting, as its likelihood's. A predicted parameter's share is not in it."""
        out = np.ones((len(self.parts), settings.shape[1]))
        for k, part in enumerate(self.parts):
            if not part.response.predicted:
                out[k] = part.response.likelihood.information(list(settings[part.parameters]))
        return out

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


def _split(design: Sparse, starts: list[int]) -> tuple[Ints, Floats, Sparse]:
    """Which columns are dense; their values, by chunk, column and row; and the rest. The chunks
    have these `starts`."""
    is_dense = np.bincount(design.indices, minlength=design.shape[1]) > design.shape[0] / 2
    dense = design[:, np.flatnonzero(is_dense)].toarray()
    chunks = [part.T.ravel() for part in np.split(dense, starts[1:])]
    rest = design.copy()
    rest.data[is_dense[design.indices]] = 0
    rest.eliminate_zeros()
    return np.flatnonzero(is_dense).astype(np.intc), np.concatenate(chunks), rest
