"""Reading fields, and parameters by node, as users hold them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_number, listing, show
from gmrf._labels import as_labels, as_series, locate, refuse_repeats
from gmrf._matrices import as_reals, shape_of
from gmrf._types import Bools, Floats
from gmrf.graph import Graph


def read_fields(
    values: Any, graph: Graph, name: str, tail: tuple[int, ...] = (), *, partial: bool = False
) -> tuple[Floats, bool]:
    """Fields of shape (count, nodes, *tail), and whether there was just one.

    One field is a vector, a Series or dict by label, or an array in the lattice's shape. With
    `partial`, nodes may be left out, and are NaN.
    """
    nodes, n = graph._nodes, len(graph)
    if isinstance(values, Mapping):
        values = pd.DataFrame(values).T if tail else as_series(values)
    if tail and isinstance(values, pd.DataFrame):
        values = by_category(values, name)
    if isinstance(values, pd.Series) or (tail and isinstance(values, pd.DataFrame)):
        labels = as_labels(values.index)
        refuse_repeats(labels, name)
        at = locate(labels, nodes, f"The index of {name}", "the graph", "Index it by node.")
        if len(at) < n and not partial:
            raise ValueError(f"{name} has no value for {listing(nodes.delete(at))}.")
        array = np.full((n, *values.shape[1:]), np.nan)
        array[at] = _numbers(values, name)
    else:
        array = _numbers(values, name)
    front = array.shape[: array.ndim - len(tail)]
    grid = graph._grid
    if array.shape[len(front) :] == tail and front:
        if grid and front[-len(grid) :] == grid and len(front) <= len(grid) + 1:
            return array.reshape(-1, math.prod(grid), *tail)[:, nodes], front == grid
        if front[-1] == n and len(front) <= 2:
            return array.reshape(-1, n, *tail), len(front) == 1
        if grid is None and len(front) == 2 and math.prod(front) == n:
            _check_rows(front, graph, name)
            return array.reshape(1, n, *tail), True
    lattice = f", or the lattice's, {(*grid, *tail)}" if grid else ""
    turned = " Transpose it." if grid and front == grid[::-1] else ""
    raise ValueError(
        f"{name} has the shape {array.shape}. One field has the shape {(n, *tail)}{lattice}; a "
        f"Series joins to the nodes by label.{turned}"
    )


def by_category(values: Any, name: str) -> Any:
    """A Series, or a table's columns, in the order of the categories if it has their numbers."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    labels = as_labels(values.axes[-1])
    if labels.dtype.kind not in "iuf":
        return values
    if sorted(labels) != list(range(len(labels))):
        raise ValueError(
            f"{name} has the categories {listing(labels)}, but they count from 0. Relabel them, or "
            "pass an array."
        )
    return values.sort_index(axis=values.ndim - 1)


def read_field(
    values: Any, graph: Graph, name: str, tail: tuple[int, ...] = (), *, partial: bool = False
) -> Floats:
    fields, _ = read_fields(values, graph, name, tail, partial=partial)
    if len(fields) != 1:
        raise ValueError(f"{name} must be one field, not {len(fields)}.")
    return fields[0]


def read_by_node(
    value: Any, graph: Graph, name: str, low: float = -np.inf, high: float = np.inf
) -> Floats:
    """A parameter at each node, from one number or one field, strictly between the bounds."""
    same = not isinstance(value, Mapping) and not shape_of(value, name)
    values = (
        np.full(len(graph), check_number(value, name)) if same else read_field(value, graph, name)
    )
    rule = f"It must be finite, and strictly between {low:g} and {high:g}."
    if same and not low < value < high:
        raise ValueError(f"{name} is {value}. {rule}")
    refuse_nodes(values, ~((low < values) & (values < high)), graph, name, rule)
    return values


def refuse_nodes(values: Floats, bad: Bools, graph: Graph, name: str, rule: str) -> None:
    """Raise if any value is flagged. `bad` has the nodes on its last axis."""
    if bad.any():
        at = np.unravel_index(np.argmax(bad), bad.shape)
        value = "missing" if np.isnan(values[at]).any() else np.asarray(values[at]).tolist()
        raise ValueError(f"{name} is {value} at node {show(graph._nodes[at[-1]])}. {rule}")


def _numbers(values: Any, name: str) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, pd.Series | pd.DataFrame):
        values = values.astype(object).where(values.notna(), np.nan).infer_objects().to_numpy()
    return as_reals(values, name)


def _check_rows(shape: tuple[int, ...], graph: Graph, name: str) -> None:
    """For a graph that Graph.lattice did not make: its edges must join cells that touch."""
    edges = graph._adjacency.tocoo()
    steps = np.abs(np.subtract(*(np.unravel_index(ends, shape) for ends in edges.coords)))
    apart = np.minimum(steps, np.c_[list(shape)] - steps).max(initial=0) > 1
    if apart or not graph._nodes.equals(pd.RangeIndex(len(graph))):
        raise ValueError(
            f"{name} has the shape {shape}, but the graph is not a lattice of that shape. Pass a "
            "Series by label, or a vector in the order of graph.nodes."
        )
