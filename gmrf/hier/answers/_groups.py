"""Reading columns that the user names, and grouping rows by them."""

from typing import Any

import numpy as np
import pandas as pd

from gmrf._labels import as_labels, locate, refuse_rows, widened
from gmrf._types import Ints
from gmrf.hier._expressions import as_column, as_numbers, columns_hint


def read_column(value: Any, table: pd.DataFrame, argument: str) -> pd.Series:
    """From the name of a column or of an index level, a Series to join by label, or values."""
    if isinstance(value, str):
        if value in table:
            return table[value]
        if value in table.index.names:
            return pd.Series(table.index.get_level_values(value), table.index, name=value)
        raise ValueError(
            f"{argument} names {value!r}, which is not a column.{columns_hint(value, table)}"
        )
    name = argument if getattr(value, "name", None) is None else value.name
    if isinstance(value, pd.Series) and not value.index.equals(table.index):
        key = value.index.name  # a Series by id joins to the column of that name
        labels = table[key] if key is not None and key in table else table.index
        if value.index.has_duplicates:
            raise ValueError(f"The index of {argument} repeats labels. Make it a column.")
        where = f"the index of {argument}"
        value = value.array.take(locate(labels, as_labels(value.index), "The table", where))
    return as_column(value, table, name)


def read_amounts(
    value: Any, table: pd.DataFrame, argument: str, *, missing_ok: bool = False
) -> pd.Series:
    """A column of numbers that are zero or more."""
    column = as_numbers(read_column(value, table, argument), missing_ok=True)
    refuse_rows(column, column.isna() & (not missing_ok), "Fill in the value or drop the row.")
    refuse_rows(column, column < 0, "It cannot be negative.")
    return column


def read_keys(by: Any, table: pd.DataFrame, argument: str) -> list[pd.Series]:
    several = isinstance(by, list | tuple)
    if several and not all(isinstance(one, str) or np.ndim(one) == 1 for one in by):
        raise TypeError(f"{argument} must be names of columns. Pass values as a Series.")
    keys = [widened(read_column(one, table, argument)) for one in (by if several else [by])]
    for key in keys:
        refuse_rows(key, key.isna(), "Every row needs a group: fill it in or drop the row.")
    return keys


def group(by: Any, table: pd.DataFrame, argument: str = "by") -> tuple[Ints, pd.Index]:
    """Each row's group, and the labels of the groups that occur, in order. [] is one group."""
    keys = read_keys(by, table, argument)
    if not keys:
        return np.zeros(len(table), np.intp), pd.Index(["all"])
    groups = pd.Series(np.zeros(len(table))).groupby(
        [key.reset_index(drop=True) for key in keys], observed=True
    )
    return groups.ngroup().to_numpy(), groups.size().index
