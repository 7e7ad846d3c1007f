"""Columns whose role is to label rows."""

import re

import numpy as np
import pandas as pd

from gmrf._checks import show
from gmrf._formula._doubts import doubt
from gmrf._labels import as_labels, first_row
from gmrf.graph._files._ids import loosely, spell

_SPACE = re.compile(r"(?<!\d) | (?!\d)")  # but not one that parts two numbers
_NUMBER = re.compile(r"\s*[-+\u2212]?[$€£]?\s*(\d[\d.,'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/]\d\d?[-/]\d{2,4})([ T].*)?")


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
            rows = np.asarray(column == label)
            where = f", in {first_row(column, rows)}," if rows.any() else ""
            return doubt(
                f"{column.name!r} has {show(label)}{where} which may be the label {show(other)}: "
                "they differ only in spaces, case or leading zeros. Spell them alike. If they do "
                "differ, say so by making the column pandas.Categorical(..., ordered=True)."
            )


def refuse_measurements(column: pd.Series, code: str) -> None:
    """Refuse numbers or dates that are held as text, where each would get a coefficient.
    `code` is the column as a formula spells it."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    sample = [str(value) for value in column.iloc[:: 1 + len(column) // 1000]]
    for pattern, what, how in [
        (_NUMBER, "numbers", "pandas.to_numeric"),
        (_DATE, "dates", "pandas.to_datetime and their format="),
    ]:
        found = [text for text in sample if pattern.fullmatch(text)]
        if 2 * len(found) > len(sample) and len(text_levels(column)):
            return doubt(
                f"{column.name!r} holds {what} as text, such as {found[0]!r}. For a slope, convert "
                f"it with {how}. For a coefficient for each value, write C({code})."
            )


def _spelling(label: object) -> str:
    text = loosely(spell(label))
    return _SPACE.sub("", text) if " " in text else text
