"""Columns whose role is to say where a row is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import show, warn
from gmrf._formula._doubts import doubt
from gmrf._formula._tables import plain
from gmrf._types import Floats
from gmrf.graph._space import Space

_REMOTE = 100  # ranges


@dataclass(frozen=True)
class Reference:
    """The CRS of some coordinates, or None. `shapes` names the column of points that they equal."""

    crs: Any = None
    shapes: Any = None
    on_globe: bool = False
    swapped: bool = False  # whether y comes before x
    columns: tuple[Any, ...] = ()  # the names of x and y

    def default_space(self, columns: Sequence[pd.Series]) -> Space:
        """For the fitted coordinates, where the user has not said what they are."""
        if self.on_globe and self.swapped:
            doubt(f"Longitude comes before latitude: write {columns[1].name}, {columns[0].name}.")
        elif self.on_globe and len(columns) > 2:
            doubt("Degrees and a third coordinate have no common unit. Project them with to_crs().")
        return Space(self.on_globe)

    def convert(self, new: pd.DataFrame) -> pd.DataFrame:
        """New rows with their points, and the columns that equal those, in this CRS."""
        if self.shapes is None:
            return new
        name = self.shapes if self.shapes in new else None
        if has_columns := all(own in new for own in self.columns):
            name = _points_at([plain(new[own]) for own in self.columns], new)
        crs = None if name is None else getattr(plain(new[name]), "crs", None)
        if crs is None or crs == self.crs:
            return new
        moved, new = plain(new[name]).to_crs(self.crs), pd.DataFrame(new).copy()
        new[name] = moved.array
        if has_columns:
            new[self.columns[0]], new[self.columns[1]] = moved.x.array, moved.y.array
        return new


def reference_of(
    columns: Sequence[pd.Series], table: pd.DataFrame, axes: Sequence[tuple[str, Any]] = ()
) -> Reference:
    """Of these coordinates of the table's rows. `axes` has "x" or "y", and the CRS, for those that
    were taken from shapes."""
    if len(columns) < 2:
        return Reference()
    crs, swapped, name = None, False, None
    if len(axes) == 2:
        crs, swapped = axes[0][1], axes[0][0] == "y"
    else:
        name = _points_at(columns[:2], table)
        swapped = name is None and (name := _points_at(columns[1::-1], table)) is not None
        crs = None if name is None else plain(table[name]).crs
    x, y = columns[1::-1] if swapped else columns[:2]
    on_globe = crs is not None and crs.is_geographic
    # GeoPandas labels any GeoJSON file as degrees, even a planar one.
    if on_globe and (x.abs().max() > 360 or y.abs().max() > 90):
        return Reference()
    return Reference(crs, name, on_globe, swapped, (x.name, y.name))


def _points_at(columns: Sequence[pd.Series], table: pd.DataFrame) -> Any:
    """The name of a column of points, with a CRS, that have these coordinates."""
    if len(columns) < 2 or any(column.dtype.kind not in "iuf" for column in columns):
        return None
    for name in table.columns[[dtype.name == "geometry" for dtype in table.dtypes]]:
        shapes = plain(table[name])
        if shapes.crs is not None and (shapes.geom_type.dropna() == "Point").all():
            own, given = np.c_[shapes.x, shapes.y], np.column_stack(columns).astype(float)
            if np.allclose(own, given, 1e-6, 0, equal_nan=True):
                return name
    return None


def warn_if_remote(rows: pd.Index, new: Floats, data: Floats, space: Space, reach: float) -> None:
    """Of `new` points of the space that are very many ranges from the box around the data."""
    low, high = data.min(axis=0), data.max(axis=0)
    extent = float(space.length(np.array(np.linalg.norm(high - low))))
    distances = space.length(np.linalg.norm(np.maximum(low - new, new - high).clip(0), axis=1))
    remote = distances > max(_REMOTE * min(reach, extent or reach), 2 * extent)
    if remote.any():
        k = np.argmax(remote)
        warn(
            f"{remote.sum():,} new row(s) are far from all the data, which say nothing of the "
            f"field there: row {show(rows[k])} is {distances[k]:.3g} away, and the range is "
            f"{reach:.3g}. Check the coordinates' units, order and CRS."
        )
