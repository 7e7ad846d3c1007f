"""The Potts model, with an external field and any symmetric pair potential."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import log_softmax, softmax

from gmrf._checks import check_count
from gmrf._matrices import as_reals, shape_of
from gmrf._types import Bools, Floats, Sparse
from gmrf.automodels._chains import MakeScheme
from gmrf.automodels._data import by_category, read_field, refuse_nodes
from gmrf.automodels._energy import equality_bonus
from gmrf.automodels._model import AutoModel
from gmrf.automodels._order import Rule
from gmrf.automodels._schemes import POTTS, POTTS_CLUSTERS
from gmrf.automodels.estimation._discrete import PottsForm
from gmrf.graph import Graph

_MOST_COLORS = 1024
_MOST_EXTREMES = 8


class Potts(AutoModel):
    """P(y) is proportional to exp(sum(field[i, y[i]]) + beta * sum(pair[y[i], y[j]])), with each
    edge counted once. The colors are 0 to `colors` - 1.

    `conditional_mean` gives each color's chance, on a last axis.

    Parameters
    ----------
    field : array_like of shape (colors,) or (nodes, colors), optional
    pair : symmetric array_like of shape (colors, colors), optional
        The default is the identity, which counts the pairs of equal neighbors.
    """

    _estimand = PottsForm
    _dtype = np.intc
    _schemes = POTTS

    def __init__(
        self,
        graph: Graph | Mapping[str, Graph],
        colors: int,
        beta: Any = 0,
        *,
        field: Any = None,
        pair: Any = None,
    ) -> None:
        super().__init__(graph)
        if check_count(colors, "colors", 2) > _MOST_COLORS:
            raise ValueError(f"colors can be at most {_MOST_COLORS:,}, not {colors:,}.")
        self._count, self._support = int(colors), f"whole numbers from 0 to {colors - 1}"
        self._field: Floats = np.zeros((1, colors))  # one row, or one for each node
        if field is not None:
            field = by_category(field, "field")
            shared = shape_of(field, "field") == (colors,)
            self._field = (
                as_reals(field, "field")[None]
                if shared
                else read_field(field, self.graph, "field", (colors,))
            )
            bad = np.asarray(~np.isfinite(self._field).all(axis=1))
            refuse_nodes(self._field, bad, self.graph, "field", "It must be finite.")
            for k, values in enumerate(self._field.T):
                self._name(f"field[{k}]", values)
        self._depend("beta", beta)
        if isinstance(pair, pd.DataFrame):
            pair = by_category(by_category(pair, "pair").T, "pair")
        self._pair = np.eye(colors) if pair is None else np.array(as_reals(pair, "pair"), order="C")
        if self._pair.shape != (colors, colors) or not np.isfinite(self._pair).all():
            raise ValueError(f"pair must be a finite matrix of shape {(colors, colors)}.")
        if (unequal := np.argwhere(np.abs(self._pair - self._pair.T) > 1e-12)).size:
            a, b = unequal[0]
            raise ValueError(
                f"pair[{a}, {b}] differs from pair[{b}, {a}], which gives no joint law: an edge "
                "has no direction. Make it symmetric."
            )
        self._counts_equals = np.array_equal(self._pair, np.eye(colors))

    def _rule(self) -> Rule:
        base, weights = (self._field - self._field.max(axis=1, keepdims=True)).T, self._weights
        if self._counts_equals and abs(weights).sum(axis=1).max() < 300:  # products cannot overflow
            factors = sp.csr_array(
                (np.exp(weights.data), weights.indices, weights.indptr), weights.shape
            )
            return Rule("by_weight", np.exp(base), factors, self._count)
        return Rule("by_log_weight", base, weights, self._count, pair=self._pair)

    def _is_valid(self, y: Floats) -> Bools:
        return (y >= 0) & (y < self._count) & (y == np.floor(y))

    def _start(self, rng: np.random.Generator, count: int) -> Floats:
        below, u = softmax(self._field, axis=1).cumsum(axis=1), rng.random((count, len(self.graph)))
        return sum((u > edge for edge in below.T[:-1]), np.zeros_like(u))

    def _extremes(self) -> list[Any]:
        """The colors, or those that gain most from filling the graph."""
        gain = self._field.mean(axis=0) + np.diag(self._pair) * self._weights.sum(axis=1).mean() / 2
        return np.argsort(-gain, kind="stable")[:_MOST_EXTREMES].tolist()

    def _stronger_scheme(self) -> MakeScheme | None:
        if equality_bonus(self._pair) is None:
            return None
        attracts = self._attraction().data.min(initial=0) >= 0
        return POTTS_CLUSTERS if attracts or self._count == 2 else None

    def _attraction(self) -> Sparse:
        return self._weights * (np.diag(self._pair).mean() - self._pair.mean())

    def _influence(self) -> float:
        return float((abs(self._weights) * np.ptp(self._pair) / 2).tanh().sum(axis=1).max())

    def _natural(self, y: Floats) -> Floats:
        """Each color's log weight."""
        colors = y.astype(np.intp)
        rows = zip(self._field.T, self._pair, strict=True)
        return np.array([own + pair[colors] @ self._weights for own, pair in rows])

    def _logpdf(self, natural: Floats, y: Floats) -> Floats:
        return np.take_along_axis(log_softmax(natural, axis=0), y.astype(np.intp)[None], 0)[0]

    def _cdf(self, natural: Floats, y: Floats) -> Floats:
        below = softmax(natural, axis=0).cumsum(axis=0)
        return np.take_along_axis(below, y.astype(np.intp)[None], 0)[0]

    def _mean(self, natural: Floats) -> Floats:
        return np.moveaxis(softmax(natural, axis=0), 0, -1)

    def _statistics(self, y: Floats) -> dict[str, Floats]:
        colors = y.astype(np.int16)
        out = {f"count[{k}]": np.count_nonzero(colors == k, axis=1) for k in range(self._count)}
        for suffix, edges in self._links.edges.items():
            a, b = colors.take(edges.row, axis=1), colors.take(edges.col, axis=1)
            out[f"pairs{suffix}"] = (
                a == b if self._counts_equals else self._pair[a, b]
            ) @ edges.data
        return out
