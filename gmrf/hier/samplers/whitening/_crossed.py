"""Whitening for crossed terms, which factors each beside the fixed effects and never two together.
_crossed.pxi has the algebra."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gmrf import _simd
from gmrf._tasks import Tasks
from gmrf._types import Ints, Sparse
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.samplers.whitening._base import Cost, Layout, Plan, Whitening, sweep_work
from gmrf.hier.samplers.whitening._cholesky import FactorArrays, Submodel, bytes_a_lane, exact_work
from gmrf.sparse._ordering import Ordering, cheapest_ordering
from gmrf.sparse._pattern import Pattern, count_pairs, row_pairs

_FEW_COORDINATES = 32  # of a term that joins the fixed effects
_MANY_COORDINATES = 200  # of the second largest part, under which the exact factor is cheap
_NESTED = 0.5  # the overlap of two terms that are factored together
_USUAL_STEPS = 7
_MEAN_STEPS = 8  # of conjugate gradients, as a rule
_PAIRS_AT_ONCE = 2**20
_POWER_STEPS = 30


class CrossedWhitening(Whitening):
    """The kernels' field is the coarse coordinates, each part's, and padding."""

    name = "crossed"
    exact = False

    def __init__(
        self, model: Submodel, groups: list[Ints], orderings: list[Ordering], build: str, cost: Cost
    ) -> None:
        """The coarse coordinates are the first of the `groups`."""
        self.build, self.cost = build, cost
        self.coarse, *self.parts = (
            FactorArrays(part, Pattern(ordering))
            for part, ordering in zip(_submodels(model, groups), orderings, strict=True)
        )
        p = len(groups[0])
        order = np.concatenate([groups[0][self.coarse.pattern.order], *groups[1:]])
        self.place = np.argsort(order)
        self.starts = np.cumsum([len(group) for group in groups], dtype=np.intp)
        self.in_part = np.concatenate([np.arange(p), *(part.place[p:] for part in self.parts)])
        self.in_part = self.in_part.astype(np.intc)
        self._padded_size = len(order) + p * len(self.parts)
        self.design = self.reorder(model.design)

        ordered = model.restricted(order)
        self._lay_out(sp.triu(ordered.links(), 1, format="coo"))
        matrices = ordered.matrices
        upper = matrices.row <= matrices.column
        at = matrices.matrix[upper], self._slots(matrices.row[upper], matrices.column[upper])
        stored = sp.csr_array((matrices.value[upper], at), shape=(matrices.count, len(self._keys)))
        self.matrices = sp.hstack([stored, self.reorder(model.linear_terms)], format="csr")
        self.pair_slots = self._pair_slots()

    @classmethod
    def plan(cls, form: QuadraticForm, chains: int, tasks: Tasks) -> Plan | None:
        groups = _groups(form.posterior, form.design)
        if groups is None:
            return None
        model = Submodel.of(form)
        orderings = [cheapest_ordering(part.links()) for part in _submodels(model, groups)]
        build = _simd.choose_build(chains, tasks.builds)
        lanes, (rows, n) = _simd.LANES[build], model.design.shape
        entries = model.links().nnz / 2
        apply = entries + sum(ordering.entries for ordering in orderings)
        prepare = 4 * _MEAN_STEPS * apply + sum(ordering.multiplications for ordering in orderings)
        vectors = 9 * rows + 2 * entries + n * (24 + 4 * len(model.pins))
        held = lanes * (8 * vectors + sum(bytes_a_lane(ordering, 0) for ordering in orderings))

        def make() -> "CrossedWhitening":
            tasks.reserve(
                held * (math.ceil(chains / lanes) + 1),
                "The crossed terms' Cholesky factors",
                "Use fewer chains, or give the terms fewer nodes.",
            )
            whitening = cls(model, groups, orderings, build, Cost(prepare, apply, held))
            # Parting two terms loses -sum(log(1 - correlation^2)) / 2 of the bound.
            pairs = combinations([form.design[:, part] for part in groups[1:]], 2)
            whitening.shortfall = sum(_squared_correlations(*pair) for pair in pairs)
            return whitening

        largest = sorted(groups[1:], key=len)[-2:]
        dense = _least_dense_block(*(form.design[:, part] for part in largest))
        least = exact_work(dense**3 / 6, dense**2 / 2, model.design)
        return Plan(sweep_work(prepare, apply, model.design, _USUAL_STEPS), cls.exact, make, least)

    def kernel(self, layout: Layout) -> Any:
        return self.engine.CrossedWhitening(self, layout)

    def reorder(self, matrix: Sparse) -> Sparse:
        entries = sp.coo_array(matrix)
        at = entries.row, self.place[entries.col]
        out = sp.csr_array((entries.data, at), shape=(matrix.shape[0], self._padded_size))
        out.eliminate_zeros()
        return out

    def _lay_out(self, links: Sparse) -> None:
        """P is stored as its diagonal, and then by rows as `within`, `border` and `across`."""
        n, p = len(self.place), self.starts[0]
        row, column = links.row.astype(np.int64), links.col.astype(np.int64)
        first, second = np.searchsorted(self.starts, [row, column], side="right")

        def pattern(kept: Any, rows: Ints, height: int) -> Sparse:
            return sp.csr_array((np.ones(kept.sum()), (rows[kept], column[kept])), (height, n))

        self.within = pattern(first == second, row, n)
        on_border = (first == 0) & (second > 0)
        self.border = pattern(on_border, (second - 1) * p + row, p * len(self.parts))
        self.across = pattern((first > 0) & (second > first), row, n)
        within, border, across = (m.tocoo() for m in (self.within, self.border, self.across))
        rows = np.concatenate([np.arange(n), within.row, border.row % p, across.row])
        keys = rows * n + np.concatenate([np.arange(n), within.col, border.col, across.col])
        self._slot_of_key = np.argsort(keys).astype(np.intc)
        self._keys = keys[self._slot_of_key]

    def _slots(self, rows: Ints, columns: Ints) -> Ints:
        """Where these entries of the upper triangle are stored."""
        keys = rows.astype(np.int64) * len(self.place) + columns
        return self._slot_of_key[np.searchsorted(self._keys, keys)]

    def _pair_slots(self) -> Ints:
        """As a Pattern's."""
        rows, slots = self.design.shape[0], []
        step = math.ceil(rows / (1 + count_pairs(self.design, 8) // _PAIRS_AT_ONCE))
        for start in range(0, rows, step or 1):
            A = self.design[start : start + step]
            slots.append(self._slots(*A.indices[np.array(row_pairs(A))]))
        return np.concatenate([np.empty(0, np.intc), *slots])


def _submodels(model: Submodel, groups: list[Ints]) -> list[Submodel]:
    """The coarse coordinates alone, and then with each part."""
    coarse, *parts = groups
    return [model.restricted(c) for c in [coarse, *(np.r_[coarse, part] for part in parts)]]


def _groups(posterior: Posterior, design: Sparse) -> list[Ints] | None:
    """The coarse coordinates, and then each part's. None unless two large parts cross."""
    terms = [np.r_[block.coordinates] for block in posterior.blocks.values()]
    terms = [term for term in terms if len(term) > _FEW_COORDINATES]
    if sum(map(len, terms)) < 2 * _MANY_COORDINATES or len(terms) < 2:
        return None
    coarse = np.setdiff1d(np.arange(posterior.size), np.concatenate(terms))
    columns = [design[:, term] for term in terms]
    nested = np.zeros((len(terms), len(terms)), bool)
    for s, t in combinations(range(len(terms)), 2):
        nested[s, t] = _overlap(columns[s], columns[t]) > _NESTED
    count, labels = connected_components(nested, directed=False)
    parts = [np.concatenate([terms[t] for t in np.flatnonzero(labels == k)]) for k in range(count)]
    if len(coarse) == 0 or count < 2 or sorted(map(len, parts))[-2] < _MANY_COORDINATES:
        return None
    return [coarse, *parts]


def _least_dense_block(A: Sparse, B: Sparse) -> int:
    """Roughly, the fewest columns in the exact factor's last, dense block.

    They must cut the graph of the two parts' levels. If a walk from one part to the other and back
    has the second eigenvalue r, a cut holds about 1 - r of a part's links, or more.
    """
    links = sp.csr_array(A.astype(bool).T @ B.astype(bool), dtype=float)
    if links.nnz == 0:
        return 0
    _, piece = connected_components(sp.block_array([[None, links], [links.T, None]]))
    in_largest = piece == np.bincount(piece).argmax()
    links = links[in_largest[: A.shape[1]]][:, in_largest[A.shape[1] :]]
    back = links.T.tocsr()
    degrees = links.sum(axis=1), back.sum(axis=1)
    shares = degrees[0] / links.nnz
    v, r = np.random.default_rng(0).standard_normal(len(shares)), 1.0
    for _ in range(_POWER_STEPS):
        v = links @ (back @ v / degrees[1]) / degrees[0]
        v -= shares @ v
        r = math.sqrt(shares @ v**2)
        v /= r or 1
    held = (np.sort(degree)[::-1].cumsum() / links.nnz for degree in degrees)
    return min(int(np.searchsorted(share, 1 - r)) for share in held)


def _overlap(A: Sparse, B: Sparse) -> float:
    """It is 1 where one term is nested in the other, and about 1 / r where they cross with r rows
    a level."""
    levels = min(len(np.unique(M.indices)) for M in (A, B))
    return _squared_correlations(A, B) / max(levels, 1)


def _squared_correlations(A: Sparse, B: Sparse) -> float:
    """The sum of the squared canonical correlations, if each one's columns are orthogonal."""
    squares = [np.ravel(M.power(2).sum(axis=0)) for M in (A, B)]
    products = sp.coo_array(A.T @ B)
    products.eliminate_zeros()
    return float(np.sum(products.data**2 / (squares[0][products.row] * squares[1][products.col])))
