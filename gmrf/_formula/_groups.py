"""Grouping rows by the columns that the user names."""

from typing import Any

import numpy as np
import pandas as pd

from gmrf._formula._columns import read_column
from gmrf._labels import refuse_rows, widened
from gmrf._types import Ints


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
