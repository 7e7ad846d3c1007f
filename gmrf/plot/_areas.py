"""Joining values to the areas of a map."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gmrf._checks import listing
from gmrf._labels import as_labels, distinct, locate, repeated, same_labels
from gmrf._matrices import as_reals
from gmrf.plot._panels import plain_caption


def by_panel(values: Any, ids: pd.Index, key: str) -> dict[str, pd.Series]:
    """The values of each panel, by its title."""
    if isinstance(values, pd.Series) and isinstance(values.index, pd.MultiIndex):
        level = _area_level(values.index, ids, key)
        areas = values.index.get_level_values(level)
        others = values.index.droplevel(level)
        order = distinct(others if isinstance(others, pd.CategoricalIndex) else as_labels(others))
        others, named = as_labels(others), values.set_axis(areas.rename(key))
        panels = [(one, named[others.isin([one])]) for one in order]
    elif isinstance(values, pd.DataFrame):
        panels = [(title, column.rename(None)) for title, column in values.items()]
    elif isinstance(values, Mapping) and is_panels(values):
        panels = list(values.items())
    else:
        raise TypeError(
            "values must be a Series indexed by area and period, a table with a column for each "
            "panel, or a dict of Series. For one map, use plot.map."
        )
    if not panels:
        raise ValueError("values has no panel to draw.")
    return {plain_caption(title): by_area(one, ids, key) for title, one in panels}


def is_panels(values: Any) -> bool:
    if isinstance(values, Mapping):
        return any(isinstance(one, pd.Series | Mapping | xr.DataArray) for one in values.values())
    return isinstance(values, pd.DataFrame) or (
        isinstance(values, pd.Series) and values.index.nlevels > 1
    )


def _area_level(index: pd.MultiIndex, ids: pd.Index, key: str) -> int:
    if key in index.names:
        return int(index.names.index(key))
    fitting = [k for k in range(index.nlevels) if as_labels(index.unique(k)).isin(ids).all()]
    if len(fitting) != 1:
        raise ValueError(
            f"Cannot tell which of the index's levels {listing(index.names)} holds the shapes' "
            f"{key!r}, {listing(ids, 3)}. Name that level {key!r}, with rename_axis."
        )
    return fitting[0]


def by_area(values: Any, ids: pd.Index, key: str) -> pd.Series:
    """The values as floats, labelled by distinct `ids`."""
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        values = values.to_series().set_axis(_area_labels(values, ids, key))
    if not isinstance(values, pd.Series | Mapping):
        raise TypeError(
            f"values must be labelled by area, as a Series or a dict, not {type(values).__name__}. "
            'Try fit.summary(term)["mean"], or pandas.Series(values, index=ids).'
        )
    series = pd.Series(values)
    labels = as_labels(series.index)
    numbered = not isinstance(values, Mapping) and _is_row_numbers(series.index)
    if numbered and not same_labels(labels, ids):
        raise ValueError(
            f"values is indexed by {listing(labels, 3)}, which may be a table's row numbers: they "
            f"are not just the shapes' {key!r}, {listing(ids, 3)}. Label it by area, with "
            f"table.set_index({key!r}, drop=False), or pass a prediction as a DataArray. If these "
            f"are areas already, name the index: values.rename_axis({key!r}) for a Series."
        )
    grouped = isinstance(getattr(values, "index", None), pd.MultiIndex)
    fix = (
        "Pick one group, as with .loc[2020], or use plot.maps."
        if grouped
        else "key= names their labels."
    )
    locate(labels, ids, "values", f"the shapes' {key!r}", fix)
    if labels.has_duplicates:
        raise ValueError(
            f"values has several entries for {listing(repeated(labels))}. "
            "Keep one row for each area, or combine them with groupby."
        )
    return pd.Series(as_reals(series, "values"), labels, name=series.name)


def _is_row_numbers(index: pd.Index) -> bool:
    return index.name in (None, "row") and index.dtype.kind in "iu"


def _area_labels(values: xr.DataArray, ids: pd.Index, key: str) -> pd.Index:
    """The index or, for a prediction, the coordinate along its rows that holds areas."""
    (dim,) = values.dims
    index = values.get_index(dim).rename(dim if dim in values.coords else None)
    carried = {
        name: as_labels(coordinate.values).rename(name)
        for name, coordinate in values.coords.items()
        if dim == "row" != name and coordinate.ndim == 1
    }
    if key in carried or not carried:
        return carried.get(key, index)
    choices = [*carried.values(), *[index] * (not _is_row_numbers(index))]
    fitting = [labels for labels in choices if (ids.get_indexer(labels) >= 0).all()] or choices[:1]
    fitting = [labels for labels in fitting if labels.is_unique] or fitting[:1]
    if not all(labels.equals(fitting[0]) for labels in fitting):
        raise ValueError(
            f"Any of {listing([labels.name for labels in fitting])} could hold the areas. "
            f"Choose one, as in values.swap_dims(row={fitting[0].name!r})."
        )
    return fitting[0]
