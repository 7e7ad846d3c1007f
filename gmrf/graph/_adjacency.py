"""From the user's matrix to a symmetric one, with nothing changed silently."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import check_choice, listing, show
from gmrf._labels import as_labels, in_order, locate, refuse_repeats, same_labels
from gmrf._matrices import asymmetric_entry
from gmrf._types import Sparse


def check_nodes(nodes: Iterable[Hashable]) -> pd.Index:
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise TypeError(f"nodes must be a sequence of labels, not {nodes!r}.")
    labels = as_labels(nodes).copy(deep=True)
    if len(labels) == 0:
        raise ValueError("A graph needs at least one node. Pass edges, or nodes=.")
    if labels.hasnans:
        raise ValueError(f"nodes has a missing label at position {np.argmax(labels.isna())}.")
    refuse_repeats(labels, "nodes")
    return labels


def check_ordered(nodes: Iterable[Hashable]) -> pd.Index:
    """`check_nodes`, for labels that are matched to something by position."""
    if isinstance(nodes, set | frozenset):
        raise TypeError("nodes is matched by position, and a set has no order. Pass a list.")
    return check_nodes(nodes)


def check_symmetrize(symmetrize: str | None) -> None:
    if symmetrize is not None:
        check_choice(symmetrize, "symmetrize", ("union", "intersection"))


def align_table(table: pd.DataFrame, nodes: Iterable[Hashable] | None) -> tuple[Any, Any]:
    if table.shape[0] != table.shape[1]:
        return table.to_numpy(), nodes
    if nodes is not None:
        nodes, rows, columns = (
            check_ordered(nodes),
            as_labels(table.index),
            as_labels(table.columns),
        )
        order = in_order(rows, nodes)
        own = rows.map(str) if same_labels(rows.map(str), columns) else rows
        across = columns.get_indexer(own)[order] if same_labels(own, columns) else order
        return table.to_numpy()[np.ix_(order, across)], nodes
    rows, columns = check_nodes(table.index), check_nodes(table.columns)
    if set(rows.map(str)) == set(columns):  # a CSV file's header is read as text
        rows = rows.map(str)
    at = locate(rows, columns, "The index", "the columns", "Label both alike, or pass nodes=.")
    return table.to_numpy()[:, at], table.index


def make_symmetric(matrix: Sparse, nodes: pd.Index, symmetrize: str | None) -> Sparse:
    """The adjacency of a CSR matrix without stored zeros. An edge keeps the weight it was given."""
    _check_entries(matrix, nodes)
    links = (matrix > 0).astype(float)
    mutual = sp.csr_array(matrix.multiply(links.T))
    one_way = matrix - mutual
    sums = matrix.sum(axis=1)
    unequal = asymmetric_entry(mutual, np.sqrt(sums))
    binary = (matrix.data == 1).all()
    if (unequal or one_way.nnz) and not binary and np.allclose(sums[sums > 0], 1, atol=1e-2):
        i, j = unequal or _first_entry(one_way)
        raise ValueError(
            f"{_two_weights(matrix, nodes, i, j)} Its rows sum to 1, so it is row-standardized. "
            "Pass the weights as they were before scaling, or W > 0 for binary ones "
            "(weighted=False for a file or another library's graph)."
            + (' Its one-way links also need symmetrize="union" or "intersection".')
            * (one_way.nnz > 0 and symmetrize is None)
        )
    if one_way.nnz and symmetrize is None:
        i, j = _first_entry(one_way)
        raise ValueError(
            f"The links are not symmetric: {show(nodes[i])} has the neighbor {show(nodes[j])}, "
            f'but not the reverse ({one_way.nnz:,} such link(s)). Pass symmetrize="union" to '
            'make each one-way link an edge, or symmetrize="intersection" to drop them.'
        )
    if unequal:
        raise ValueError(
            f"{_two_weights(matrix, nodes, *unequal)} Weights are never averaged. Pass symmetric "
            "weights, or W > 0 for binary ones (weighted=False for a file or another library's "
            "graph)."
        )
    adjacency = mutual.maximum(mutual.T)  # they differ by rounding at most
    if symmetrize == "union":
        adjacency = adjacency + one_way + one_way.T
    adjacency = sp.csr_array(adjacency)
    adjacency.sum_duplicates()
    return adjacency


def _check_entries(matrix: Sparse, nodes: pd.Index) -> None:
    if (loops := matrix.diagonal() != 0).any():
        raise ValueError(
            f"A node cannot be its own neighbor, as {listing(nodes[loops])} would be. "
            "Remove these edges, or set the diagonal to zero."
        )
    if (matrix.data < 0).any():
        i, j = _first_entry(matrix < 0)
        raise ValueError(
            f"The weight between {show(nodes[i])} and {show(nodes[j])} is {matrix[i, j]:g}. "
            "Pass an adjacency matrix, with no negative entries, and not a precision."
        )


def _first_entry(matrix: Sparse) -> tuple[int, int]:
    rows, columns = matrix.nonzero()
    return int(rows[0]), int(columns[0])


def _two_weights(matrix: Sparse, nodes: pd.Index, i: int, j: int) -> str:
    return (
        f"The matrix is not symmetric: the weight from {show(nodes[i])} to {show(nodes[j])} "
        f"is {matrix[i, j]:.12g}, and {matrix[j, i]:.12g} the other way."
    )
