"""Further constraints on a structure, and the determinant of a precision under them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space, qr

from gmrf import _simd
from gmrf._matrices import identity, selection
from gmrf._types import Floats, Ints, Sparse
from gmrf.fields._structure import Structure
from gmrf.sparse._blocks import pivot_rows
from gmrf.sparse._pattern import Pattern
from gmrf.sparse._pieces import Pieces
from gmrf.sparse._precisions import Member, Precisions

_ROUNDING = 1e-10  # in a product of unit vectors
_MANY_ENTRIES = 50_000  # beyond which dense blocks are faster than lanes


def restricted(structure: Structure, rows: Floats) -> Structure:
    """With the constraints rows @ u = 0 too. A row's length is at most 1, and one that the others
    imply is dropped. The flat directions must be zero at the pins, as a plain term's are."""
    if len(rows) == 0:
        return structure
    C = structure.constraints.toarray()
    span = np.linalg.qr(C.T).Q
    rest = rows - rows @ span @ span.T
    axes, R, order = qr(rest.T - span @ (span.T @ rest.T), mode="economic", pivoting=True)
    count = int((np.abs(R.diagonal()) > _ROUNDING).sum())
    if count == 0:
        return structure
    # The user's rows may be sparse. They serve unless they are nearly dependent.
    distinct = abs(R[count - 1, count - 1]) > 1e-3
    rows = _tidy(rows[np.sort(order[:count])] if distinct else axes[:, :count].T)
    flat, free = structure.flat, np.linalg.qr(structure.flat.toarray()).Q
    _, sizes, turns = np.linalg.svd(axes[:, :count].T @ free)
    if removed := int((sizes > _ROUNDING).sum()):
        flat = sp.csr_array(_tidy(turns[removed:] @ free.T).T)
    unpinned = rows - rows[:, structure.pins] @ np.linalg.solve(C[:, structure.pins], C)
    return replace(
        structure,
        constraints=sp.csr_array(np.vstack([C, rows])),
        pins=np.concatenate([structure.pins, _pins(unpinned, free)]),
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
    """Of sum(c * M) over the pieces, on the constraints' subspace, up to a constant. It is NaN
    where that is not positive definite, so the structure must have no flat direction.

    With the pins' ridges E'E, the sum is a positive definite P. For the constraints C and
    G = [C; E], the determinant is |P| times that of G P^-1 G' - diag(0, I), up to its sign.
    """

    def __init__(self, pieces: Pieces, structure: Structure) -> None:
        C, pins, large = structure.constraints, structure.pins, len(pieces.row) > _MANY_ENTRIES
        self._precisions = Precisions(pieces, C, pins) if large else None
        if not large:
            self._pattern = pattern = Pattern(pieces.links() + identity(pieces.n).astype(bool))
            self._store, self._pins = sp.csr_array(pattern.store(pieces).T), pattern.place[pins]
            self._rows, self._counts = pattern.reorder(C).toarray(), np.diff(C.indptr)

    def __call__(self, coefficients: Floats) -> Floats:
        """For each column."""
        with np.errstate(all="ignore"):
            if self._precisions is None:
                return self._in_lanes(coefficients)
            member, zero = (
                Member(self._precisions, lambda: None),
                np.zeros(self._precisions.fronts.n),
            )
            return np.array(
                [
                    -2 * member.center(zero)[1] if member.factor(c) else np.nan
                    for c in coefficients.T
                ]
            )

    def _in_lanes(self, coefficients: Floats) -> Floats:
        pattern, pins, count, k = self._pattern, self._pins, coefficients.shape[1], len(self._pins)
        kernel = _simd.load("gmrf.sparse._factor", _simd.choose_build(count))
        out, own = np.empty(count + kernel.LANES), np.arange(k, 2 * k)
        for start in range(0, count, kernel.LANES):
            lanes = np.minimum(np.arange(start, start + kernel.LANES), count - 1)
            L = np.ascontiguousarray(self._store @ coefficients[:, lanes])
            ridge = L[pattern.diagonal[pins]] / self._counts[:, None]
            L[pattern.diagonal[pins]] += ridge
            kernel.factor(pattern, L)
            logdet = -2 * np.log(L[pattern.diagonal].T.copy()).sum(axis=1)
            if k:
                G = np.zeros((2 * k, len(pattern.order), kernel.LANES))
                G[:k], G[own, pins] = self._rows[:, :, None], np.sqrt(ridge)
                solved = G.copy()
                kernel.solve(pattern, L, solved, True)
                small = G.transpose(2, 0, 1).copy() @ solved.transpose(2, 1, 0).copy()
                small[:, own, own] -= 1
                sign, more = np.linalg.slogdet(small)
                logdet += np.where(sign == (-1) ** k, more, np.nan)
            out[start : start + kernel.LANES] = logdet
        return np.where(np.isfinite(out[:count]), out[:count], np.nan)
