"""A term given the user's own linear constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import listing
from gmrf._labels import as_labels, locate, refuse_repeats
from gmrf._matrices import as_matrix, identity, selection, shape_of
from gmrf._types import Floats, Sparse
from gmrf.fields._structure import Structure
from gmrf.fields._subspace import LogDeterminant, holding, restricted
from gmrf.hier.parameters._declared import Hyperparameter, Positive
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._wrapped import Wrapped
from gmrf.sparse._blocks import unit_rows
from gmrf.sparse._matrix_sum import MatrixSum


class Constrained(Wrapped):
    """The inner term's law given that these combinations of its nodes are zero."""

    def __init__(self, inner: Term, constraints: Any) -> None:
        super().__init__(inner)
        K, before = _read(constraints, inner.nodes), inner.support
        lengths = unit_rows(abs(K) @ abs(before.basis))[1]  # so that what cancels is seen to
        self._rows = (K @ before.basis).toarray() / lengths[:, None]
        self.support = support = restricted(before, self._rows)
        count = len(support.pins) - len(before.pins)
        if support.rank < 1 or count >= len(self.nodes):
            raise ValueError(
                f"The {K.shape[0]:,} constraints leave nothing of the {len(self.nodes):,} nodes "
                "free to vary. Give fewer, or drop the term."
            )
        self._shear: Sparse | None = None
        self._weigh_pins()
        obeys = f"obeys {K.shape[0]:,} given constraint(s)"
        if count < K.shape[0]:
            obeys += f", of which {K.shape[0] - count:,} follow from the rest"
        notes = [note for note in inner.notes if support.flat.shape[1] or "flat prior" not in note]
        self.notes = [*notes, obeys]

    def _weigh_pins(self) -> None:
        """A pin's ridge is a share of its diagonal, which is zero for a trend. Adding another
        pin's coordinate to that one changes neither the field nor what the pins hold."""
        support = self.support
        if not isinstance(support, Structure):
            return
        weights = support.matrix.diagonal()[support.pins]
        if weights.all() or not weights.any():
            return
        bare = support.pins[weights == 0]
        at = np.full(len(bare), support.pins[weights.argmax()]), bare
        step = sp.csr_array((np.ones(len(bare)), at), shape=support.matrix.shape)
        self._shear = T = identity(support.size) + step
        self.support = replace(
            support,
            matrix=sp.csr_array(T.T @ support.matrix @ T),
            basis=support.basis @ T,
            constraints=support.constraints @ T,
            flat=support.flat - step @ support.flat,
        )
        self.increments = None if self.increments is None else self.increments @ T

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        declared = self.inner.hyperparameters(sd)
        if self.increments is None or self.support.rank == self.inner.support.rank:
            return declared
        why = "the constraints tie its increments, so their normalizing constant is not known"
        return [replace(h, must_fix=why) if isinstance(h, Positive) else h for h in declared]

    def precision(self) -> MatrixSum:
        matrices = super().precision()
        return matrices if self._shear is None else matrices.in_basis(self._shear)

    def parts(self) -> dict[str, Sparse]:
        parts = self.inner.parts()
        return parts if self._shear is None else {k: m @ self._shear for k, m in parts.items()}

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        precision, *others = values
        logdet = self.support.rank * np.log(precision)
        if not others or self.increments is not None:
            return self.inner.coefficients(values)[0], logdet
        shapes, which = np.unique(np.array(others), axis=1, return_inverse=True)
        unit, free = self.inner.coefficients([np.ones(shapes.shape[1]), *shapes])
        unit, which = np.asarray(unit), which.ravel()
        more = np.where(np.isfinite(free), self._log_determinant(unit), np.nan)
        return unit[:, which] * precision, logdet + more[which]

    @cached_property
    def _log_determinant(self) -> LogDeterminant:
        # Only terms with one matrix have a zero on the diagonal, so there is no shear here.
        rows = np.vstack([self._rows, holding(self.support.flat)])
        proper = restricted(self.inner.support, rows)
        return LogDeterminant(super().precision(), proper)


def _read(given: Any, nodes: pd.Index) -> Sparse:
    """A row for each constraint, and a column for each node."""
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[1]) < np.ndim(given[0]):
        if np.any(given[1]):
            raise ValueError(
                "constraints must have a right-hand side of zero. For another, put an effect that "
                "meets them in offset(), and the term is then the departure from it."
            )
        given = given[0]
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        given = given.to_frame().T
    elif isinstance(given, list | tuple) and any(isinstance(r, pd.Series | Mapping) for r in given):
        return sp.vstack([_read(row, nodes) for row in given], format="csr")
    elif isinstance(given, pd.DataFrame) and set(given.index) == set(nodes):
        given = given.T
    if isinstance(given, pd.DataFrame):
        labels = as_labels(given.columns)
        refuse_repeats(labels, "constraints")
        fix = "A table needs a column for each node that it uses, or a row for every node."
        at = locate(labels, nodes, "constraints", "the term's nodes", fix)
        K = as_matrix(given.to_numpy(), "constraints") @ selection(at, len(nodes))
    else:
        one_row = not sp.issparse(given) and len(shape_of(given, "constraints")) < 2
        K = as_matrix(np.atleast_2d(given) if one_row else given, "constraints")
    if K.shape[1] != len(nodes) or K.shape[0] == 0:
        raise ValueError(
            f"constraints must have a row for each constraint and a column for each of the "
            f"{len(nodes):,} nodes, which are {listing(nodes, 3)}; its shape is {K.shape}."
        )
    if not (largest := abs(K).max(axis=1).toarray().ravel()).all():
        raise ValueError(f"Constraint {np.argmin(largest)} (from 0) has only zeros. Drop it.")
    return sp.csr_array(sp.diags_array(1 / largest) @ K)
