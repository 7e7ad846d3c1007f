"""Values for the rows of a map A, such as observations of A x."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import listing
from gmrf._labels import as_labels, as_series, order_of, same_labels
from gmrf._matrices import as_reals, diagonal, selection, shape_of
from gmrf._types import Floats, Ints, Sparse
from gmrf.sparse._arguments import find, read_square, read_vector
from gmrf.sparse._cholesky import cholesky


class Rows:
    """The rows of A, whose columns are `nodes`.

    Labelled values join to `labels`. Without those, their index may hold the nodes that A
    selects, or the row numbers of the table that A was made from. If it could be either, and the
    two readings differ, it is refused.
    """

    def __init__(self, A: Sparse, labels: pd.Index | None, nodes: pd.Index) -> None:
        self._A, self._labels, self._nodes, self._count = A, labels, nodes, A.shape[0]

    def values(self, values: Any, name: str, *, positive: bool = False) -> Floats:
        """One number for each row."""
        if self._labels is not None:
            return read_vector(values, self._labels, name, positive=positive)
        keyed = isinstance(values, Mapping)
        if keyed:
            values = as_series(values)
        if isinstance(values, pd.Series):
            order = self._order(values.index, name, keyed=keyed, column=values.name is not None)
            values = as_reals(values, name)[order]
        return read_vector(values, pd.RangeIndex(self._count), name, positive=positive)

    def noise(self, precision: Any) -> Sparse:
        """The precision of the rows' errors: one number, one for each, or a matrix."""
        if not sp.issparse(precision) and len(shape_of(precision, "precision")) < 2:
            return diagonal(self.values(precision, "precision", positive=True))
        W, own = read_square(precision, None, "precision")
        if W.shape[0] != self._count:
            raise ValueError(f"precision has the shape {W.shape}, but A has {self._count} rows.")
        if own is not None:
            if self._labels is None:
                order = self._order(precision.index, "precision", keyed=False, column=False)
            else:
                order = order_of(own, self._labels, "precision")
            W = W[order][:, order]
        cholesky(W)
        return W

    @cached_property
    def _selected(self) -> pd.Index | None:
        """The node of each row, if each has one."""
        return self._nodes[self._A.indices] if (np.diff(self._A.indptr) == 1).all() else None

    def _order(self, index: pd.Index, name: str, *, keyed: bool, column: bool) -> Ints:
        """Where each row is in `index`: a dict's if `keyed`, and a named Series' if `column`."""
        labels, selected, as_is = as_labels(index), self._selected, np.arange(len(index))
        # Row numbers, as a table has by default, or after it is filtered or sorted.
        numbers = not keyed and index.name is None and labels.dtype.kind in "iu"
        default = numbers and np.array_equal(labels, as_is)
        rising = numbers and labels.is_monotonic_increasing
        if selected is None:
            if len(labels) == self._count and labels.equals(self._nodes):
                return as_is
            if rising and not same_labels(labels, self._nodes):
                return as_is
        elif labels.equals(selected):
            return as_is
        elif same_labels(labels, selected):
            shuffled = same_labels(labels, pd.Index(as_is)) and not selected.equals(self._nodes)
            if not (default or (numbers and (column or shuffled))):
                return order_of(labels, selected, name)
            raise ValueError(
                f"The index of {name} ({listing(labels, 4)}) could be a table's row numbers, or "
                f"the selected nodes ({listing(selected, 4)}) in another order. To go by position, "
                f'pass {name}.to_numpy(). To join by node, pass {name}.rename_axis("node").'
            )
        elif default or (rising and (column or not labels.isin(self._nodes).all())):
            return as_is
        if selected is None or selected.has_duplicates:
            reason = "A has no row labels, and does not select distinct nodes"
            other = "make A a DataFrame with those labels as its index"
        else:
            reason = f"they are not the selected nodes ({listing(selected, 4)})"
            other = "give one value for each of those nodes"
        array = f"list({name}.values())" if keyed else f"{name}.to_numpy()"
        raise ValueError(
            f"{name} has the labels {listing(labels, 4)}, but {reason}. To go by position, pass "
            f"{array}. To join by label, {other}."
        )


def read_given(chosen: Any, values: Any, nodes: pd.Index) -> tuple[Ints, Floats]:
    """The positions of the chosen nodes, and their values. A Series or dict can stand for both."""
    if values is None and isinstance(chosen, pd.Series | Mapping):
        chosen, values = chosen.keys(), chosen
    known = find(chosen, nodes)
    both = isinstance(chosen, pd.Series) and isinstance(values, pd.Series)
    if both and chosen.dtype.kind != "b" and chosen.index.equals(values.index):  # of one table
        return known, Rows(selection(known, len(nodes)), None, nodes).values(values, "values")
    return known, read_vector(values, nodes[known], "values")
