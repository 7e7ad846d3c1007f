"""Whitening for a grouped term, with a small factor for each mode over its groups.
_separable.pxi has the algebra."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, helmert

from gmrf import _simd
from gmrf._matrices import empty, identity, selection
from gmrf._tasks import Tasks
from gmrf._types import Floats, Ints, Sparse
from gmrf.fields._structure import Support
from gmrf.hier.posterior._posterior import Block, Values
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import Cost, Layout, Plan, Whitening, sweep_work
from gmrf.hier.samplers.whitening._cholesky import FactorArrays, Submodel, bytes_a_lane, links
from gmrf.hier.terms._grouped import Grouped
from gmrf.sparse._matrix_sum import Kronecker, MatrixSum, Weighted
from gmrf.sparse._ordering import Ordering, cheapest_ordering
from gmrf.sparse._pattern import Pattern, row_pairs

MANY_COORDINATES = 500  # of a grouped term, under which the exact factor is cheap
_MOST_GROUPS = 2000  # the modes are a dense matrix
_LEAST_WEIGHT = 1e-6  # of a group, as a share of the mean
_DENSE_GAIN, _BLAS_GAIN = 4, 10  # multiplications of a dense product, in the time of a sparse one
_USUAL_STEPS = 5
_MEAN_STEPS = 6  # of conjugate gradients, as a rule


class _Split:
    """A model whose grouped term is parted into mode 0, which joins the lasting coordinates at
    their end, and the rest. `modes` has a column for each, over the groups."""

    def __init__(self, form: QuadraticForm, block: Block, modes: Floats) -> None:
        assert isinstance(block.term, Grouped)
        self.form, self.block, self.term, self.modes = form, block, block.term, modes
        self.precision, self.support = self.term.precision(), self.term.inner.support
        self.group, self.copy_design = _rows_by_group(block, self.support)

        size, n = form.posterior.size, self.precision.inner.n
        self.copies = selection(np.r_[block.coordinates], size).T
        others = selection(np.setdiff1d(np.arange(size), np.r_[block.coordinates]), size).T
        first = self.copies @ sp.kron(self.modes[:, :1], identity(n))
        self.from_lasting = sp.hstack([others, first], format="csr")

    @classmethod
    def suiting(cls, form: QuadraticForm, block: Block, w: Floats, values: Values) -> "_Split":
        """These weights of the rows, near these values."""
        term = block.term
        assert isinstance(term, Grouped)
        group, _ = _rows_by_group(block, term.inner.support)
        weights = 1.0 * np.bincount(group + 1, w, len(term.over.labels) + 1)[1:]
        return cls(form, block, _modes(term, block.values(values), weights))

    @cached_property
    def mode_squares(self) -> Floats:
        """Each mode's, under each of the outer matrices."""
        outer, modes = self.precision.outer, self.modes
        squares = [
            (modes * (outer.total(unit) @ modes)).sum(axis=0) for unit in np.eye(outer.count)
        ]
        return np.column_stack(squares)

    @cached_property
    def term_at(self) -> int:
        """The number of the term's first matrix."""
        before = self.form.prior.precisions[: self.form.blocks.index(self.block)]
        return sum(precision.count for _, precision in before)

    @cached_property
    def lasting(self) -> Submodel:
        """Its matrices have their numbers in the whole model."""
        others = [block for block in self.form.blocks if block is not self.block]
        supports = [*(block.support for block in others), self.support]
        *starts, size = np.cumsum([0, *(support.size for support in supports)]).tolist()
        at = self.form.blocks.index(self.block)
        precisions = [p for k, (_, p) in enumerate(self.form.prior.precisions) if k != at]
        parts = [(s, p.expanded()) for s, p in zip(starts, precisions, strict=False)]
        count = self.precision.outer.count
        origin = np.zeros(count, np.intc)
        squares = MatrixSum(count, 1, np.arange(count), origin, origin, self.mode_squares[0])
        of_first = Kronecker(squares, self.precision.inner).expanded()
        parts.insert(at, (starts[-1], of_first))
        matrices = MatrixSum.joined(size, parts)
        return Submodel(
            matrices,
            empty(matrices.count, size),
            sp.block_diag([support.constraints for support in supports], format="csr"),
            np.concatenate([s + support.pins for s, support in zip(starts, supports, strict=True)]),
            self.form.design @ self.from_lasting,
        )


class _CopyArrays:
    """What the kernel reads of one copy of the term, in the order of its factor."""

    def __init__(self, split: _Split, pattern: Pattern) -> None:
        support, order = split.support, pattern.order
        self.pattern = pattern
        self.constraints = pattern.reorder(support.constraints)
        self.pins = pattern.place[support.pins]
        self.precision = Weighted.of(split.precision.inner.restricted(order))
        entries = self.precision.pattern.tocoo()
        self.precision_slots = pattern.slots(order[entries.row], order[entries.col]).astype(np.intp)

        A = pattern.reorder(split.copy_design)
        first, second = row_pairs(A)
        slots, example, pair = np.unique(pattern.pair_slots(A), True, True)
        self.pair_slots = slots.astype(np.intp)
        self.pair_nodes = (
            np.c_[A.indices[first], A.indices[second]][example].astype(np.intc).ravel()
        )
        rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        products = A.data[first] * A.data[second], (rows[first], pair)
        pairs = sp.csr_array(products, shape=(A.shape[0], len(slots)))
        self.by_group = _by_group(sp.hstack([pairs, A, np.ones((A.shape[0], 1))]), split)


class SeparableWhitening(Whitening):
    name = "separable"
    exact = False

    def __init__(
        self, split: _Split, orderings: tuple[Ordering, Ordering], build: str, cost: Cost
    ) -> None:
        """The `orderings` are of the lasting coordinates, and of one copy."""
        self.build, self.cost = build, cost
        self.restated = form = split.form
        self._model = form, split.block
        self._orderings = orderings
        self.lasting = FactorArrays(split.lasting, Pattern(orderings[0]))
        self.copy = _CopyArrays(split, Pattern(orderings[1]))
        n, matrices = split.precision.inner.n, split.lasting.matrices
        of_others = replace(matrices, value=matrices.value * (matrices.row < matrices.n - n))
        self.of_others = Weighted.of(of_others.restricted(orderings[0].order))
        self.outer = Weighted.of(split.precision.outer)
        self.reference, self.mode_squares = np.ascontiguousarray(split.modes.T), split.mode_squares
        self.term_at = split.term_at
        self.levels_by_group = _by_group(self.lasting.design, split)

        self.first_at = self.lasting.place[-n:][orderings[1].order]
        in_order = np.add.outer(n * np.arange(len(split.modes)), orderings[1].order).ravel()
        columns = [split.from_lasting[:, orderings[0].order], split.copies[:, in_order]]
        self._to_field = sp.hstack(columns, format="csr")
        self.all_rows = self.reorder(form.design)
        self.changing = sp.hstack([0 * self.lasting.design, form.design @ columns[1]], format="csr")
        self.changing.eliminate_zeros()
        self.design = self.all_rows[:0] if form.absorbed else self.all_rows
        self.sizes = form.posterior.response.data.size.astype(float) if form.absorbed else None
        self.linear_terms = self.reorder(form.linear_terms)

    @classmethod
    def plan(cls, form: QuadraticForm, chains: int, tasks: Tasks) -> Plan | None:
        block = _grouped_block(form)
        if block is None:
            return None
        assert isinstance(block.term, Grouped)
        if (term := block.term.unfolded()) is not block.term:
            form = QuadraticForm(form.posterior.with_term(block.name, term))
            block = form.posterior.blocks[block.name]
        copies, outer = len(term.over.labels), term.over.matrices
        split = _Split(form, block, np.ones((copies, 1)))  # any modes have this pattern
        lasting = cheapest_ordering(split.lasting.links())
        copy = cheapest_ordering(links(split.precision.inner, split.copy_design))
        build = _simd.choose_build(chains, tasks.builds)
        lanes, (rows, n) = _simd.LANES[build], form.design.shape
        is_fixed = outer.count == 1  # the modes, which BLAS then applies
        mixing = copies * term.support.size / (_BLAS_GAIN if is_fixed else _DENSE_GAIN)
        apply = 2 * lasting.entries + copies * copy.entries + form.design.nnz + mixing
        prepare = 4 * _MEAN_STEPS * apply + lasting.multiplications + copies * copy.multiplications
        prepare += copies * lasting.entries + (0 if is_fixed else copies**3)
        vectors = 12 * rows + 4 * copies**2 + n * (28 + 6 * len(split.support.pins))
        held = 8 * vectors + bytes_a_lane(lasting, 0) + copies * bytes_a_lane(copy, 0)

        def make() -> "SeparableWhitening":
            tasks.reserve(
                lanes * held * (math.ceil(chains / lanes) + 1),
                f"The Cholesky factors of {copies:,} copies of {block.name}",
                "Use fewer chains or groups, or give the term fewer nodes.",
            )
            values, _ = form.posterior.evaluate(np.zeros((len(form.posterior.sampled), 1)))
            _, w = form.posterior.working_response()
            cost = Cost(prepare, apply, lanes * held)
            return cls(_Split.suiting(form, block, w, values), (lasting, copy), build, cost)

        # Copies that depend on each other are cut by one whole copy, or by a cut through them all.
        cut = (
            min(len(copy.order), copies * int(copy.counts.max()))
            * (outer.row != outer.column).any()
        )
        work = sweep_work(prepare, apply, form.design, _USUAL_STEPS)
        return Plan(work, cls.exact, make, least_exact_work=float(cut) ** 3 / 2)

    def adapted(self, w: Floats, values: Values) -> "SeparableWhitening":
        split = _Split.suiting(*self._model, w, values)
        return SeparableWhitening(split, self._orderings, self.build, self.cost)

    def kernel(self, layout: Layout) -> Any:
        return self.engine.SeparableWhitening(self, layout)

    def reorder(self, matrix: Sparse) -> Sparse:
        out = sp.csr_array(matrix @ self._to_field)
        out.eliminate_zeros()
        return out


def _grouped_block(form: QuadraticForm) -> Block | None:
    """The largest grouped term's, if it is large enough to matter."""
    blocks = [
        block
        for block in form.blocks
        if isinstance(block.term, Grouped)
        and 1 < block.term.over.rank <= _MOST_GROUPS
        and block.support.size >= MANY_COORDINATES
        and _keeps_groups_apart(block, len(block.term.over.labels))
    ]
    return max(blocks, key=lambda block: block.support.size, default=None)


def _keeps_groups_apart(block: Block, groups: int) -> bool:
    """Whether no row reads two groups, as it does for slopes, and may for a total."""
    entries = sp.coo_array(block.projection)
    group = entries.col // (entries.shape[1] // groups)
    return not ((np.diff(entries.row) == 0) & (np.diff(group) != 0)).any()


def _rows_by_group(block: Block, support: Support) -> tuple[Ints, Sparse]:
    """Each row's group, or -1, and the design on one copy, which has this support."""
    entries, nodes = sp.coo_array(block.projection), support.basis.shape[0]
    of_entry, node = np.divmod(entries.col, nodes)
    group = np.full(entries.shape[0], -1)
    group[entries.row] = of_entry
    on_nodes = sp.csr_array((entries.data, (entries.row, node)), (len(group), nodes))
    return group, on_nodes @ support.basis


def _modes(term: Grouped, values: list[Floats], weights: Floats) -> Floats:
    """Columns over the groups, orthogonal under the prior at these values. The first is the closest
    to a constant, and the others start with the stiffest.

    Independent copies are kept as much to themselves as that allows. Otherwise the columns are also
    orthogonal under the groups' weights, so rows whose weights are w_i v_t do not join them.
    """
    each = np.eye(len(weights))
    coefficients, _ = term.over.coefficients(values[term.inner_count :], np.ones(1))
    outer = term.over.matrices.total(coefficients[:, 0]).toarray()
    weights = np.maximum(weights / max(weights.mean(), 1e-300), _LEAST_WEIGHT)
    if np.array_equal(outer, each) and term.over.matrices.count == 1:
        normal = each[weights.argmin()] + len(each) ** -0.5  # of a Householder reflection
        modes = each - 2 * np.outer(normal, normal) / (normal @ normal)
    else:
        span = helmert(len(each)).T if term.over.sums_to_zero else each
        modes = span @ eigh(span.T * weights @ span, span.T @ outer @ span)[1]
        modes /= np.sqrt(weights @ modes**2)
    first = np.abs(weights @ modes).argmax()
    return modes[:, np.r_[first, np.delete(np.arange(modes.shape[1]), first)]]


def _by_group(values: Sparse, split: _Split) -> Sparse:
    """The map from weights by row to the weighted sums of these columns, group after group."""
    entries, width = sp.coo_array(values), values.shape[1]
    group = split.group[entries.row].astype(np.int64)
    at = (group * width + entries.col)[group >= 0], entries.row[group >= 0]
    shape = len(split.modes) * width, values.shape[0]
    return sp.csr_array((entries.data[group >= 0], at), shape=shape)
