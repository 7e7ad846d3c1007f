"""Telling a table's row numbers from ids.

A result with an entry for each row of a table has that table's index, whose integers may look like
ids and not be them. So it says in its `attrs` what the index is, and a join to areas checks that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def row_attrs(table: pd.DataFrame, areas: Sequence[pd.Series] = ()) -> dict[Any, Any]:
    """For a result by row of this table. `areas` are columns known to hold each row's area.

    They name the index, and say which of the columns of numbers it equals.
    """
    index = table.index
    if index.dtype.kind not in "iu":
        return {}

    def equals_index(column: pd.Series) -> bool:
        return not column.hasnans and np.array_equal(column, index)

    columns = {
        name: equals_index(column)
        for name, column in table.items()
        if isinstance(name, str) and (column.dtype.kind in "iuf" or column.dtype == "category")
    }
    inherited = _carried(table, index)
    is_areas = any(map(equals_index, areas)) if areas else inherited.get("is_areas")
    equals = inherited.get("equals", {}) | columns
    return {"rows": {"index": index.name, "is_areas": is_areas, "equals": equals}}


def holds_ids(values: Any, index: pd.Index, key: str) -> bool | None:
    """Whether the `index` of a result by row holds the ids that are named `key`. None if `values`
    is no such result, or has been labelled anew."""
    if index.dtype.kind not in "iu" or index.name == key:
        return None
    if index.name == "row":  # a prediction's dimension
        return False
    if not (rows := _carried(values, index)):
        return None
    if key in rows["equals"]:
        return bool(rows["equals"][key])
    return index.name is not None if rows["is_areas"] is None else bool(rows["is_areas"])


def refuse_row_numbers(values: pd.Series) -> None:
    """For a join to a graph's nodes: refuse a result by row whose index is known not to be them."""
    rows = _carried(values, values.index)
    if (
        rows
        and (rows["equals"].get("id") if rows["is_areas"] is None else rows["is_areas"]) is False
    ):
        raise ValueError(
            "values is indexed by a table's rows, and these are not the ids of their areas. Take "
            'those from the table: values.set_axis(table.loc[values.index, "id"]).'
        )


def _carried(values: Any, index: pd.Index) -> dict[str, Any]:
    rows = getattr(values, "attrs", {}).get("rows")
    return rows if isinstance(rows, dict) and rows.get("index", ...) == index.name else {}
