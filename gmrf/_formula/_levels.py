"""Columns whose role is to label rows."""

import re

import numpy as np
import pandas as pd

from gmrf._checks import show
from gmrf._formula._doubts import doubt
from gmrf._labels import as_labels, first_row
from gmrf.graph._files._ids import loosely, spell

_SPACE = re.compile(r"(?<!\d) | (?!\d)")  # but not one that parts two numbers
_NUMBER = r"[-+\u2212]?[$€£]?\s*(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*%?"
_LIMIT = rf"[<>≤≥]=?\s*{_NUMBER}"
_WITH_UNIT = rf"{_NUMBER}\s*[^\W\d]\S{{0,7}}"
_DATE = (
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{4})"
)
_MONTH = r"\d{4}-(0\d|1[0-2])"
_UNKNOWN = r"(?i)|[-.?*]+|n[./]?[ad]\.?|nan|null|none|missing|unknown|[bl]d?l|<?lo[dq]"
_MANY = 12  # values with a unit, past which they are no doses


def text_levels(column: pd.Series) -> pd.Index:
    """Its distinct values, if any may be text that was typed."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
    elif column.dtype == object or pd.api.types.is_string_dtype(column.dtype):
        levels = as_labels(column).unique()
    else:
        return pd.Index([])
    return levels if levels.inferred_type in ("string", "mixed", "mixed-integer") else pd.Index([])


def refuse_look_alikes(column: pd.Series, known: pd.Index | None = None) -> None:
    """Refuse a label that differs from another, or from a `known` one, only as typing and
    spreadsheets make labels differ. An ordered categorical has declared its labels."""
    if getattr(column.dtype, "ordered", False):
        return
    levels = text_levels(column)
    fresh = levels if known is None else levels[~levels.isin(known)]
    if len(fresh) == 0:
        return
    seen = {} if known is None else {_spelling(label): label for label in known.tolist()}
    for label in fresh.tolist():
        if (other := seen.setdefault(_spelling(label), label)) is not label:
            return doubt(_complaint(column, label, other))


def near_miss(column: pd.Series, wanted: list[str]) -> str:
    """A complaint if a label is all but one of those that the column is compared with."""
    if getattr(column.dtype, "ordered", False):
        return ""
    spellings = {_spelling(label): label for label in wanted}
    for label in text_levels(column).tolist():
        if label not in wanted and _spelling(label) in spellings:
            return _complaint(column, label, spellings[_spelling(label)])
    return ""


def _complaint(column: pd.Series, label: object, other: object) -> str:
    rows = np.asarray(column == label)
    where = f", in {first_row(column, rows)}," if rows.any() else ""
    return (
        f"{column.name or 'A column'!r} has {show(label)}{where} which may be the label "
        f"{show(other)}: they differ only in spaces, case or leading zeros. Spell them alike. If "
        "they do differ, say so by making the column pandas.Categorical(..., ordered=True)."
    )


def refuse_measurements(column: pd.Series, code: str) -> None:
    """Refuse numbers or dates that are held as text, where each would get a coefficient.
    `code` is the column as a formula spells it."""
    if isinstance(column.dtype, pd.CategoricalDtype) or not len(text_levels(column)):
        return
    sample = pd.Series(
        [str(x).strip() for x in column.iloc[:: 1 + len(column) // 1000]], dtype=object
    )
    sample = sample[~sample.str.fullmatch(_UNKNOWN)].drop_duplicates()
    dates, numbers, limits, units = (
        sample[sample.str.fullmatch(pattern)]
        for pattern in (f"{_DATE}([ T].*)?|{_MONTH}", _NUMBER, _LIMIT, _WITH_UNIT)
    )
    measured = len(numbers) + len(limits) * (len(numbers) > 0) + len(units) * (len(units) > _MANY)
    if 2 * len(dates) > len(sample):
        what, example, how = "dates", dates.iloc[0], "pandas.to_datetime and their format="
    elif 2 * measured > len(sample):
        what, example, how = "numbers", [*numbers, *units][0], "pandas.to_numeric"
    else:
        return
    doubt(
        f"{column.name!r} holds {what} as text, such as {example!r}. For a slope, convert it with "
        f"{how}. For a coefficient for each value, write C({code})."
    )


def _spelling(label: object) -> str:
    text = ":".join(map(loosely, spell(label).split(":")))  # the parts of a crossed label
    return _SPACE.sub("", text) if " " in text else text
