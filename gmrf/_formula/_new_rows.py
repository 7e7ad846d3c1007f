"""Reading a column of new rows in the role that the fitted one had."""

import datetime

import numpy as np
import pandas as pd

from gmrf._formula._clocks import clock_of
from gmrf._formula._columns import MISSING_FIX, as_numbers
from gmrf._formula._levels import text_levels
from gmrf._formula._tables import plain
from gmrf._formula._times import holds_times
from gmrf._labels import as_labels, locate, refuse_rows

NEW_LEVEL_FIX = (
    "The data say nothing of a fixed effect's new level. To predict new levels, fit the column "
    "with iid() in its place."
)


def like(fitted: pd.Series, new: pd.Series, coded: bool) -> pd.Series:
    """The new values as the same kind of thing as the fitted ones. If they are `coded` by an
    expression, a categorical column takes no new category."""
    if fitted.dtype.name == "geometry":
        return _in_crs(new, fitted.crs)
    if isinstance(new.dtype, pd.CategoricalDtype):
        declared = new.cat.ordered and len(text_levels(new)) and len(text_levels(fitted))
        if declared and not coded:
            return new
        new = _unwrapped(new)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        levels = as_labels(fitted.cat.categories)
        new = like(plain(levels.to_series()), new, coded)
        return _among(new, levels, fitted.dtype) if coded else new
    if holds_times(fitted):
        return _times_like(fitted.dropna(), new, coded)
    if fitted.dtype.kind in "biuf":
        return _numbers_like(fitted, new)
    return new


def _unwrapped(categorical: pd.Series) -> pd.Series:
    return plain(pd.Series(as_labels(categorical), categorical.index, name=categorical.name))


def _among(new: pd.Series, levels: pd.Index, dtype: pd.CategoricalDtype) -> pd.Series:
    known, codes = new.notna().to_numpy(), np.full(len(new), -1)
    codes[known] = locate(new[known], levels, repr(new.name), "the model's levels", NEW_LEVEL_FIX)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), new.index, name=new.name)


def _times_like(fitted: pd.Series, new: pd.Series, coded: bool) -> pd.Series:
    if coded and new.hasnans:  # the expression may fill them in
        known = new.notna().to_numpy()
        times = _times_like(fitted, new[known], coded) if known.any() else fitted[:0]
        at = np.where(known, known.cumsum() - 1, -1)
        return pd.Series(times.array.take(at, allow_fill=True), new.index, name=new.name)
    refuse_rows(new, new.isna(), MISSING_FIX)
    times = clock_of(fitted).read(new)
    days = type(fitted.iloc[0]) is datetime.date and (times == times.normalize()).all()
    return pd.Series(times.date if days else times, new.index, name=new.name)


def _numbers_like(fitted: pd.Series, new: pd.Series) -> pd.Series:
    if new.dtype == fitted.dtype:
        return new
    if new.dtype.kind not in "iuf":
        new = as_numbers(new, missing_ok=True)
    if fitted.dtype.kind == "b":
        rule = "The fitted values were True or False. Give those, or 1 or 0."
        refuse_rows(new, new.notna() & ~new.isin([0, 1]), rule)
    if fitted.dtype.kind != "f":
        least = 0 if fitted.dtype.kind == "u" else -(2.0**63)
        whole = (new % 1 == 0) & (new >= least) & (new < 2.0**63)
        return new.astype(fitted.dtype) if whole.all() else new
    if new.dtype == np.float32:  # one that is a fitted value, rounded, stands for that value
        values = pd.Series(np.unique(fitted))
        rounded = values.astype(np.float32)
        exact = values[~rounded.duplicated()].set_axis(rounded.drop_duplicates())
        return new.map(exact).fillna(new.astype(float))
    return new.astype(fitted.dtype)


def _in_crs(shapes: pd.Series, crs: object) -> pd.Series:
    if shapes.dtype.name != "geometry":
        raise TypeError(f"{shapes.name!r} held shapes, and now holds {shapes.dtype}.")
    if crs is None or shapes.crs is None:
        return shapes.set_crs(crs, allow_override=True)
    return shapes.to_crs(crs)
