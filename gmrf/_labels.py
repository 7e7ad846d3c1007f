"""Joining by label."""

import datetime
import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import listing, show
from gmrf._types import Bools, Ints

_KINDS: dict[str, Any] = {
    "text": str,
    "boolean": bool | np.bool_,
    "date": datetime.date | np.datetime64,
    "duration": datetime.timedelta | np.timedelta64,
    "period": pd.Period,
    "number": numbers.Number,
}


def widened(values: Any) -> Any:
    """An array or column of numbers, in a type that pandas takes and arithmetic does not outgrow.

    The square of an int32 overflows from 46,341 on, and the log of an int8 has three digits.
    """
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "iuf":
        return values
    wide = dtype.newbyteorder("=")
    if dtype.itemsize < (4 if dtype.kind == "f" else 8):
        wide = np.dtype(np.float64 if dtype.kind == "f" else np.int64)
    return values if wide == dtype else values.astype(wide)


def as_labels(values: Iterable[Any]) -> pd.Index:
    """A flat Index of plain values: categories are unwrapped and tuples stay whole."""
    if not isinstance(values, pd.Index | pd.Series | np.ndarray):
        values = list(values)
    elif values.ndim != 1:
        raise ValueError(
            f"Labels must be one-dimensional, but these have the shape {values.shape}."
        )
    dtype = getattr(values, "dtype", None)
    if dtype == np.float16 or not getattr(dtype, "isnative", True):  # which no Index can hold
        values = widened(values)
    labels = pd.Index(values, tupleize_cols=False).to_flat_index()
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels), tupleize_cols=False)
    if labels.dtype == object and labels.inferred_type.startswith("mixed"):
        for label in itertools.filterfalse(pd.api.types.is_hashable, labels):
            raise TypeError(f"Expected single values, such as numbers or text, and got {label!r}.")
    return labels.rename(None)


def as_series(values: Mapping[Any, Any]) -> pd.Series:
    """A dict by label. Keys that are tuples stay whole."""
    return pd.Series(list(values.values()), as_labels(values))


def repeated(labels: pd.Index) -> pd.Index:
    return labels[labels.duplicated()].unique()


def refuse_repeats(labels: pd.Index, name: str) -> None:
    if labels.has_duplicates:
        raise ValueError(f"{name} repeats {listing(repeated(labels))}. List each label once.")


def distinct(labels: pd.Index) -> pd.Index:
    """The distinct labels: sorted if they can be compared, else in order of appearance."""
    unique = labels.unique()
    try:
        return unique.sort_values()
    except TypeError:
        return unique


def locate(ids: Iterable[Any], nodes: pd.Index, what: str, where: str, fix: str = "") -> Ints:
    """The position of each id among `nodes`. The error lists those that are not there."""
    labels = as_labels(ids)
    positions = nodes.get_indexer(labels)
    if (positions < 0).any():
        unknown = labels[positions < 0].unique()
        row = f" (first in {first_row(ids, positions < 0)})" if isinstance(ids, pd.Series) else ""
        if isinstance(unknown[0], str) != isinstance(nodes[0], str):
            fix = "One side is text and the other is not: give both the same type."
        raise ValueError(
            f"{what} has {len(unknown)} value(s) not in {where}: {listing(unknown)}{row}. "
            f"The known ones are {listing(nodes, limit=3)}. {fix}".rstrip()
        )
    return positions


def order_of(labels: Any, nodes: pd.Index, name: str) -> Ints:
    """Where each node is among `labels`, which must be the nodes in some order."""
    labels = as_labels(labels)
    refuse_repeats(labels, name)
    at = locate(labels, nodes, name, "the nodes", "To go by position, pass an array.")
    if len(at) < len(nodes):
        raise ValueError(f"{name} lacks the node(s) {listing(nodes.delete(at))}.")
    return np.argsort(at)


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether the two hold the same distinct labels, in any order."""
    alike = len(first) == len(second) and first.is_unique and second.is_unique
    return alike and bool((first.get_indexer(second) >= 0).all())


def in_order(index: pd.Index, nodes: pd.Index) -> Ints:
    """The row of a table for each of `nodes`. They name its rows in turn, unless they are the
    labels that it has already. The default index is no labels."""
    joins = not index.equals(pd.RangeIndex(len(index))) and same_labels(index, nodes)
    return index.get_indexer(nodes) if joins else np.arange(len(index))


def kind_of(label: Any) -> str:
    """Labels of different kinds are never the same."""
    return next((name for name, kind in _KINDS.items() if isinstance(label, kind)), "other")


def number_levels(ids: pd.Series, levels: pd.Index) -> Ints:
    """The position of each id among `levels`. New ones are numbered on from there, unless they
    are of another kind, as 1 is beside "1"."""
    labels = as_labels(ids)
    at = levels.get_indexer(labels)
    if (new := at < 0).any():
        codes, fresh = labels[new].factorize()
        kinds = {kind_of(level) for level in (levels if levels.dtype == object else levels[:1])}
        alien = np.array([kind_of(label) not in kinds for label in fresh])
        rule = (
            f"The fitted ones, such as {show(levels[0])}, are of another type: give both the same."
        )
        refuse_rows(ids[new], alien[codes], rule)
        at[new] = len(levels) + codes
    return at


def first_row(column: pd.Series, bad: Bools) -> str:
    """Name the first flagged row, by the table's index."""
    return f"row {show(column.index[int(np.argmax(bad))])}"


def refuse_rows(column: pd.Series, bad: Any, rule: str) -> None:
    """Raise if any row is flagged, naming the column, the row, its value and the `rule`."""
    bad = np.asarray(bad)
    if bad.any():
        value = column.iloc[int(np.argmax(bad))]
        others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        raise ValueError(
            f"{column.name!r} is {'missing' if pd.isna(value) is True else show(value)} in "
            f"{first_row(column, bad)}{others}. {rule}"
        )
