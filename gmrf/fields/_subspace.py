"""Further constraints on a support, and the determinant of a precision under them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space, qr

from gmrf import _simd
from gmrf._matrices import identity, selection
from gmrf._types import Floats, Ints, Sparse
from gmrf.fields._structure import Support
from gmrf.sparse._blocks import pivot_rows
from gmrf.sparse._matrix_sum import MatrixSum
from gmrf.sparse._pattern import Pattern
from gmrf.sparse._precisions import ConstrainedFactor, FactorPlan

AnySupport = TypeVar("AnySupport", bound=Support)

_ROUNDING = 1e-10  # in a product of unit vectors
_MANY_ENTRIES = 50_000  # beyond which dense blocks are faster than lanes


def restricted(support: AnySupport, rows: Floats) -> AnySupport:
    """With the constraints rows @ u = 0 too. A row's length is at most 1, and one that the others
    imply is dropped. The flat directions must be zero at the pins, as a plain term's are."""
    if len(rows) == 0:
        return support
    C = support.constraints.toarray()
    span = np.linalg.qr(C.T).Q
    rest = rows - rows @ span @ span.T
    axes, R, order = qr(rest.T - span @ (span.T @ rest.T), mode="economic", pivoting=True)
    count = int((np.abs(R.diagonal()) > _ROUNDING).sum())
    if count == 0:
        return support
    # The user's rows may be sparse. They serve unless they are nearly dependent.
    distinct = abs(R[count - 1, count - 1]) > 1e-3
    rows = _tidy(rows[np.sort(order[:count])] if distinct else axes[:, :count].T)
    flat, free = support.flat, np.linalg.qr(support.flat.toarray()).Q
    _, sizes, turns = np.linalg.svd(axes[:, :count].T @ free)
    if removed := int((sizes > _ROUNDING).sum()):
        flat = sp.csr_array(_tidy(turns[removed:] @ free.T).T)
    unpinned = rows - rows[:, support.pins] @ np.linalg.solve(C[:, support.pins], C)
    return replace(
        support,
        constraints=sp.csr_array(np.vstack([C, rows])),
        pins=np.concatenate([support.pins, _pins(unpinned, free)]),
        flat=flat,
    )


def holding(flat: Sparse) -> Floats:
    """Constraints that remove these directions. The determinant under any such is the same, up to
    a constant."""
    return selection(pivot_rows(flat), flat.shape[0]).toarray()


def _tidy(rows: Floats) -> Floats:
    """Without the entries that are only rounding error."""
    return np.where(np.abs(rows) > 1e-15 * np.abs(rows).max(axis=1, keepdims=True), rows, 0)


def _pins(K: Floats, F: Floats) -> Ints:
    """A coordinate for each row of K, so that K is invertible on them, and they hold as many of
    the directions F as K removes. Earlier pins are zero in both.

    The projector F (KF)^+ K has that number as its trace. Where its diagonal is largest, the rows
    and the directions that vanish there pose the same problem, with one row less.
    """
    K, pins = np.linalg.qr(K.T).Q.T, []
    while len(K):
        left, sizes, right = np.linalg.svd(K @ F, full_matrices=False)
        if (seen := sizes > _ROUNDING).any():
            diagonal = (F @ right[seen].T / sizes[seen] * (K.T @ left[:, seen])).sum(axis=1)
            pin = int(np.abs(diagonal).argmax())
            F = F @ null_space(F[[pin]])
        else:
            pin = int((K * K).sum(axis=0).argmax())
        K = null_space(K[:, [pin]].T).T @ K
        pins.append(pin)
    return np.array(pins)


class LogDeterminant:
    """Of sum(c * M) over the matrices, on the constraints' subspace, up to a constant. It is NaN
    where that is not positive definite, so the support must have no flat direction."""

    def __init__(self, matrices: MatrixSum, support: Support) -> None:
        self._plan: FactorPlan | None = None
        if len(matrices.row) > _MANY_ENTRIES:
            self._plan = FactorPlan(matrices, support.constraints, support.pins)
            return
        self._pattern = pattern = Pattern(matrices.links() + identity(matrices.n).astype(bool))
        self._store = sp.csr_array(pattern.store(matrices).T)
        self._constraints = pattern.reorder(support.constraints)
        self._pins = pattern.place[support.pins]

    @np.errstate(all="ignore")
    def __call__(self, coefficients: Floats) -> Floats:
        """For each column."""
        if self._plan is None:
            return self._in_lanes(coefficients)
        factor = ConstrainedFactor(self._plan)
        volumes = [factor.volume if factor.factor(c) else np.nan for c in coefficients.T]
        return -2 * np.array(volumes)

    def _in_lanes(self, coefficients: Floats) -> Floats:
        count = coefficients.shape[1]
        kernel = _simd.load("gmrf.sparse._factor", _simd.choose_build(count))
        factors = kernel.ConstrainedFactors(self._pattern, self._constraints, self._pins)
        volumes = []
        for start in range(0, count, kernel.LANES):
            lanes = np.minimum(np.arange(start, start + kernel.LANES), count - 1)
            values = np.ascontiguousarray(self._store @ coefficients[:, lanes])
            volumes.append(kernel.log_volume(factors, values))
        logdets = -2 * np.concatenate(volumes)[:count]
        return np.where(np.isfinite(logdets), logdets, np.nan)
