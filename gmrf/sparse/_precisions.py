"""Constrained Gaussian fields whose precisions share their matrices, factored in supernodes."""

import math
from collections.abc import Callable

import numpy as np

from gmrf._matrices import identity
from gmrf._types import Floats, Ints, Sparse
from gmrf.sparse import _factor, _frontal
from gmrf.sparse._fronts import Fronts
from gmrf.sparse._matrix_sum import MatrixSum
from gmrf.sparse._ordering import Ordering, nested_dissection


class FactorPlan:
    """The fields with precision sum(c * M) over the matrices, on the subspace constraints @ x = 0.
    `pins` are as in Support."""

    def __init__(self, matrices: MatrixSum, constraints: Sparse, pins: Ints) -> None:
        links = matrices.links() + identity(matrices.n).astype(bool)
        self.fronts = fronts = Fronts(Ordering(links, nested_dissection))
        lower = np.flatnonzero(matrices.row >= matrices.column)
        slots = fronts.slots(matrices.row[lower], matrices.column[lower])
        order = np.argsort(slots)
        lower = lower[order]
        self.entries = slots[order].astype(np.intp), matrices.matrix[lower], matrices.value[lower]
        self.constraints, self.pins = fronts.reorder(constraints), fronts.place[pins]

    @property
    def bytes_needed(self) -> int:
        """By each factor."""
        fronts = self.fronts
        return 8 * (fronts.size + fronts.largest_panel + 5 * fronts.n * (1 + len(self.pins)))


class ConstrainedFactor:
    """One of those fields at a time, in the caller's order. _constrained.pxi has the algebra."""

    volume: float  # minus half the log-determinant on the subspace, up to a constant

    def __init__(self, plan: FactorPlan, check: Callable[[], None] = lambda: None) -> None:
        self._plan = plan
        self._kernel = _factor.SingleFactor(plan.fronts, plan.constraints, plan.pins, check)

    def factor(self, coefficients: Floats) -> bool:
        """Whether the precision is positive definite, to double precision."""
        if not np.isfinite(coefficients).all():
            return False
        values = self._kernel.values
        _frontal.assemble(values, *self._plan.entries, np.ascontiguousarray(coefficients))
        self.volume = self._kernel.factor_values()
        return math.isfinite(self.volume)

    def center(self, linear: Floats) -> tuple[float, float]:
        """Set the linear term b. Return b' mean / 2, and the rounding error of its sum with the
        volume. The first is NaN where rounding decides that sum."""
        log_mass, rounding = self._kernel.center_at(linear[self._plan.fronts.order])
        return log_mass - self.volume, rounding

    def color(self, z: Floats) -> Floats:
        """The field at standard normal z, of shape (..., n)."""
        return self._kernel.color_rows(z)[self._plan.fronts.place].T
