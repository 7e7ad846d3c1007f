"""Reading a field's arguments. What has labels joins by label; an array is in node order."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import show
from gmrf._labels import (
    as_labels,
    as_series,
    in_order,
    locate,
    order_of,
    refuse_repeats,
    same_labels,
)
from gmrf._matrices import as_matrix, as_reals, as_square
from gmrf._types import Floats, Ints, Sparse
from gmrf.sparse._blocks import unit_rows


def read_labels(nodes: Any, n: int) -> pd.Index:
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise TypeError(f"nodes must be a sequence of labels, not {nodes!r}.")
    labels = as_labels(nodes).copy(deep=True)
    if len(labels) != n:
        raise ValueError(f"nodes has {len(labels)} labels for {n} nodes.")
    refuse_repeats(labels, "nodes")
    return labels


def read_square(matrix: Any, nodes: Any, name: str) -> tuple[Sparse, pd.Index | None]:
    """The matrix and its labels, if it has any. A DataFrame's columns join to its index."""
    if isinstance(matrix, pd.DataFrame) and nodes is None:
        nodes = read_labels(matrix.index, len(matrix))
        matrix = matrix.iloc[:, order_of(matrix.columns, nodes, f"The header of {name}")]
    elif isinstance(matrix, pd.DataFrame):
        nodes = read_labels(nodes, len(matrix))
        if same_labels(as_labels(matrix.columns), index := as_labels(matrix.index)):
            matrix = matrix.iloc[:, order_of(matrix.columns, index, name)]
        order = in_order(index, nodes)
        matrix = matrix.iloc[order, order] if matrix.shape[1] == len(order) else matrix
    square = as_square(matrix, name)
    labels = None if nodes is None else read_labels(nodes, square.shape[0])
    if labels is not None and labels.hasnans:
        raise ValueError(f"nodes has a missing label at position {np.argmax(labels.isna())}.")
    return square, labels


def find(chosen: Any, nodes: pd.Index, *, repeats: bool = False) -> Ints:
    """The positions of nodes, given as labels, one label or a mask."""
    if isinstance(chosen, slice):
        raise TypeError(
            "nodes must be labels or a mask, and a slice could mean labels or positions. For "
            "positions, slice the field's nodes, as in x.nodes[:2]."
        )
    if isinstance(chosen, pd.Series) and as_labels(chosen).infer_objects().dtype.kind == "b":
        return np.flatnonzero(read_vector(chosen, nodes, "The mask"))
    single = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    labels = as_labels([chosen] if single else chosen)
    if labels.infer_objects().dtype.kind == "b":
        return np.flatnonzero(read_vector(labels, nodes, "The mask"))
    if not repeats:
        refuse_repeats(labels, "nodes")
    fix = "Nodes keep their labels when others are removed."
    return locate(labels, nodes, "nodes", "the field", fix)


def meet(labels: pd.Index | None, nodes: pd.Index | None, n: int, name: str) -> Ints:
    """`order_of`, where None is 0 to n - 1. That goes by position against any other labels."""
    own, wanted = (pd.RangeIndex(n) if side is None else side for side in (labels, nodes))
    if own.equals(wanted) or ((labels is None or nodes is None) and not same_labels(own, wanted)):
        return np.arange(n)
    return order_of(own, wanted, name)


def read_points(values: Any, nodes: pd.Index, name: str) -> Floats:
    """One value a node, or several rows of them."""
    if isinstance(values, Mapping):
        values = as_series(values)
    if isinstance(values, pd.Series):
        values = values.iloc[order_of(values.index, nodes, name)]
    elif isinstance(values, pd.DataFrame):
        values = values.iloc[:, order_of(values.columns, nodes, name)]
    array = as_reals(values, name)
    if array.ndim == 0:
        array = np.full(len(nodes), array)
    if array.ndim > 2 or array.shape[-1] != len(nodes):
        raise ValueError(f"{name} needs {len(nodes)} values, but has the shape {array.shape}.")
    if not np.isfinite(array).all():
        at = tuple(np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"{name} must be finite, but is {array[at]} at {show(nodes[at[-1]])}.")
    return array


def read_vector(values: Any, nodes: pd.Index, name: str, *, positive: bool = False) -> Floats:
    array = read_points(values, nodes, name)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has the shape {array.shape}.")
    if positive and (array <= 0).any():
        at = np.argmax(array <= 0)
        raise ValueError(f"{name} must be positive, but is {array[at]:g} at {show(nodes[at])}.")
    return array


def read_map(
    A: Any, nodes: pd.Index, name: str, rows: Any = None
) -> tuple[Sparse, pd.Index | None]:
    """A matrix with a column a node, and its rows' labels: `rows`, or its own if it has any.

    A vector is one row.
    """
    labels = read_labels(A.index, len(A)) if isinstance(A, pd.DataFrame) else None
    if not sp.issparse(A):
        A = np.atleast_2d(read_points(A, nodes, name))
    matrix = as_matrix(A.reshape(1, -1) if A.ndim == 1 else A, name)
    if matrix.shape[1] != len(nodes):
        raise ValueError(f"{name} needs {len(nodes)} columns, but has the shape {matrix.shape}.")
    matrix.eliminate_zeros()
    if rows is None:
        return matrix, labels
    rows = read_labels(rows, matrix.shape[0])
    return matrix if labels is None else matrix[in_order(labels, rows)], rows


def read_null_space(null_space: Any, Q: Sparse, nodes: pd.Index) -> Sparse | None:
    """Columns that Q maps to zero."""
    if null_space is None:
        return None
    if sp.issparse(null_space) or isinstance(null_space, pd.DataFrame):
        null_space = null_space.T
    elif not isinstance(null_space, pd.Series | Mapping):
        null_space = as_reals(null_space, "null_space").T
    N = unit_rows(read_map(null_space, nodes, "Each column of null_space")[0])[0].T
    size = (abs(Q) @ abs(N)).power(2).sum(axis=0)
    if (wrong := (Q @ N).power(2).sum(axis=0) > 1e-20 * size).any():
        raise ValueError(
            f"Column {np.argmax(wrong)} of null_space is not in the null space: the matrix times "
            "it is not zero. For a field that is only constrained, use constrain()."
        )
    return sp.csr_array(N)
