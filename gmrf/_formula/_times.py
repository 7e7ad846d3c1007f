"""Times as covariates, and numbers that stand for dates."""

import numpy as np
import pandas as pd

from gmrf._formula._clocks import clock_of, spelled
from gmrf._labels import kind_of

_YEARS = (1800, 2200)


def holds_times(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind in "Mm"
    known = column.iloc[: np.argmax(column.notna()) + 1].dropna()
    return len(known) > 0 and kind_of(known.iloc[0]) in ("date", "period", "duration")


class TimeCount:
    """Dates count in days from the first that was fitted, and periods likewise in their own unit.
    Durations count in days."""

    def __init__(self, values: pd.Series) -> None:
        known = values.dropna()
        self._clock = clock_of(known)
        self._first = self._clock.read(known).min()
        self._kind = kind_of(self._first)

    @property
    def note(self) -> str:
        if self._kind == "duration":
            return "counts days"
        unit = self._clock.unit if self._kind == "period" else "day"
        return f"counts {unit}s from {str(self._first).removesuffix(' 00:00:00')}"

    def numbers(self, values: pd.Series) -> pd.Series:
        known, numbers = values.notna().to_numpy(), np.full(len(values), np.nan)
        if self._kind == "period":
            numbers[known] = self._clock.count(values[known])
        else:
            times = self._clock.read(values[known])
            elapsed = times - self._first if self._kind == "date" else times
            numbers[known] = elapsed / pd.Timedelta(days=1)
        return pd.Series(numbers, values.index, name=values.name)


def mixed_years(numbers: np.ndarray, name: object) -> str:
    """A complaint if some of the numbers are years, and the others dates such as 20200101."""
    first, last = _YEARS
    if not (first <= numbers.min() < last and numbers.max() >= 100 * first) or (numbers % 1).any():
        return ""
    coded = numbers[numbers >= last]
    months = np.where(coded >= 10_000 * first, coded // 100, coded)
    year, month = np.divmod(months, 100)
    if not ((year >= first) & (year < last) & (month >= 1) & (month <= 12)).all():
        return ""
    return (
        f"{name!r} mixes years, such as {numbers.min():.0f}, with dates written as numbers, such "
        f"as {coded[0]:.0f}. Write them all in one way."
    )


def calendar_code(nodes: pd.Index, values: pd.Series) -> str:
    """A complaint if the sorted values are dates such as 201912, which jump at each new year."""
    t, v = spelled(values), nodes.to_numpy()
    if (v % 1 != 0).any() or not 18_000 < v[0] < v[-1] < 22_000_000:
        return mixed_years(v, values.name)
    for form, unit, last, count in [
        ("yyyyq", 10, 4, f"4 * ({t} // 10) + {t} % 10"),
        ("yyyymm", 100, 12, f"12 * ({t} // 100) + {t} % 100"),
        ("yyyyww", 100, 53, "the weeks since the first"),
        ("yyyymmdd", 100, 31, "the days since the first"),
    ]:
        whole, part = np.divmod(v, unit)
        year, month = np.divmod(whole, 100) if form == "yyyymmdd" else (whole, 1)
        valid = (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12)
        if (valid & (part >= 1) & (part <= last)).all() and whole[0] < whole[-1]:
            k = np.argmax(np.diff(whole) > 0)
            return (
                f"{values.name!r} looks like dates written as {form}, and as a number it jumps "
                f"from {v[k]:.0f} to {v[k + 1]:.0f}. Count time in equal steps: use {count}."
            )
    return ""
