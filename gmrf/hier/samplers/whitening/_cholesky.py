"""Whitening by the Cholesky factor of the whole precision, in lanes or in supernodes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf import _simd
from gmrf._memory import memory_limit
from gmrf._tasks import Tasks
from gmrf._types import Ints, Sparse
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import (
    SUPERNODAL_GAIN,
    Cost,
    Layout,
    Plan,
    Whitening,
    sweep_work,
)
from gmrf.sparse._fronts import Fronts
from gmrf.sparse._matrix_sum import MatrixSum
from gmrf.sparse._ordering import Ordering, cheapest_ordering
from gmrf.sparse._pattern import Pattern

_SUPERNODAL_FLOPS_PER_ENTRY = 150  # of the factor, over which supernodes beat lanes
_USUAL_STEPS = 3


@dataclass(frozen=True)
class Submodel:
    """A quadratic form, or its restriction to some coordinates, and the rows that it has not
    absorbed. `loaded` is as the form's."""

    matrices: MatrixSum
    linear_terms: Sparse
    constraints: Sparse
    pins: Ints
    design: Sparse
    loaded: Sparse | None = None

    @classmethod
    def of(cls, form: QuadraticForm) -> "Submodel":
        design = form.design[:0] if form.absorbed else form.design
        return cls(
            form.matrices,
            form.linear_terms,
            form.constraints,
            form.pins,
            design,
            None if form.absorbed else form.loaded,
        )

    def restricted(self, coordinates: Ints) -> "Submodel":
        """To whole blocks, in this order."""
        place = np.full(self.matrices.n, -1)
        place[coordinates] = np.arange(len(coordinates))
        kept = np.flatnonzero(place[self.pins] >= 0)
        return Submodel(
            self.matrices.restricted(coordinates),
            self.linear_terms[:, coordinates],
            self.constraints[kept][:, coordinates],
            place[self.pins[kept]],
            self.design[:, coordinates],
        )

    def links(self) -> Sparse:
        """Where the precision has an entry."""
        return links(self.matrices, self.design)


def links(matrices: MatrixSum, design: Sparse) -> Sparse:
    used = design.astype(bool)
    return used.T @ used + matrices.links()


class FactorArrays:
    """What the kernel reads: a submodel in the order of its factor."""

    def __init__(self, model: Submodel, pattern: Pattern) -> None:
        self.pattern = pattern
        self.place = pattern.place
        stored = [pattern.store(model.matrices), pattern.reorder(model.linear_terms)]
        self.matrices = sp.hstack(stored, format="csr")
        self.constraints = pattern.reorder(model.constraints)
        self.pins = pattern.place[model.pins]
        self.design = pattern.reorder(model.design)
        self.pair_slots = pattern.pair_slots(self.design)
        self.weight_of = None  # by entry of the design
        if model.loaded is not None:
            self.weight_of = values_at(pattern.reorder(model.loaded), self.design)


class CholeskyWhitening(FactorArrays, Whitening):
    exact = True

    def __init__(self, model: Submodel, ordering: Ordering, chains: int, tasks: Tasks) -> None:
        rows, n = model.design.shape
        vectors = 8 * rows + n * (10 + 4 * len(model.pins))
        self.build, self.on_blas = _choose_factor(ordering, vectors, tasks, chains)
        self.name = "supernodes" if self.on_blas else "lanes"
        pattern = (Fronts if self.on_blas else Pattern)(ordering)
        held = _simd.LANES[self.build] * bytes_a_lane(ordering, vectors)
        self.cost = Cost(pattern.multiplications, pattern.size, held)
        super().__init__(model, pattern)

    @classmethod
    def plan(cls, form: QuadraticForm, chains: int, tasks: Tasks) -> Plan:
        model = Submodel.of(form)
        ordering = cheapest_ordering(model.links())
        work = exact_work(ordering.multiplications, ordering.entries, model.design)
        return Plan(work, cls.exact, lambda: cls(model, ordering, chains, tasks))

    def kernel(self, layout: Layout) -> Any:
        return self.engine.CholeskyWhitening(self, layout)

    def reorder(self, matrix: Sparse) -> Sparse:
        return self.pattern.reorder(matrix)


def values_at(numbers: Sparse, entries: Sparse) -> Ints:
    """Of a matrix of whole numbers, at each stored entry of another in turn."""
    rows = np.repeat(np.arange(entries.shape[0]), np.diff(entries.indptr))
    return (numbers[rows, entries.indices] if len(rows) else rows).astype(np.intc)


def bytes_a_lane(ordering: Ordering, vectors: int) -> float:
    """It holds two factors, which their panels pad, and this many other values."""
    return 8 * (2.3 * ordering.entries + vectors)


def exact_work(multiplications: float, entries: float, design: Sparse) -> float:
    """Of a sweep of four chains with such a factor."""
    gain = SUPERNODAL_GAIN / 4 if _is_dense(multiplications, entries) else 1
    return sweep_work(multiplications / gain, entries, design, _USUAL_STEPS)


def _is_dense(multiplications: float, entries: float) -> bool:
    return multiplications > _SUPERNODAL_FLOPS_PER_ENTRY * entries


def _choose_factor(ordering: Ordering, vectors: int, tasks: Tasks, chains: int) -> tuple[str, bool]:
    """The build, and whether the factor is in supernodes: those if they are quicker, or if only
    they fit."""

    def needed(lanes: int, supernodal: bool) -> float:
        held = lanes * (math.ceil(chains / lanes) + 1)
        # The factor's indices, and a supernodal inverse, take more.
        return held * bytes_a_lane(ordering, vectors) + 8 * (1 + 4 * supernodal) * ordering.entries

    build = _simd.choose_build(chains or 4, tasks.builds)
    in_lanes, alone = needed(_simd.LANES[build], False), needed(1, True)
    supernodal = _is_dense(ordering.multiplications, ordering.entries)
    supernodal |= alone < memory_limit() - tasks.reserved < in_lanes
    tasks.reserve(
        alone if supernodal else in_lanes,
        f"The Cholesky factors of {ordering.entries:,} entries each",
        'Use fewer chains, or sampler="sub_block", which factors one term at a time; or give '
        "the terms fewer nodes, or an interaction of type I or II.",
    )
    return ("scalar", True) if supernodal else (build, False)
