"""Arithmetic that gives what it would on float64, whatever the columns' types."""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gmrf._formula._tables import plain

_LARGEST_WHOLE = 9e18  # that int64 holds
_COLUMNS = (pd.Series, pd.Index, np.ndarray, np.generic)


def as_on_floats(function: Callable[..., Any], *operands: Any) -> Any:
    """Whole numbers stay whole where the result fits, since they may be ids or levels."""
    numbers = list(map(_plain, operands))
    kinds = {_kind(x) for x in numbers}
    if not kinds <= set("biuf") or not any(isinstance(x, _COLUMNS) for x in numbers):
        return function(*operands)
    if function is operator.mul and kinds == {"b"}:
        return function(*numbers)
    try:
        on_floats = function(*map(as_floats, numbers))
    except TypeError:  # it is defined for whole numbers only
        return function(*numbers)
    if "f" not in kinds and (np.abs(np.asarray(on_floats, float)) < _LARGEST_WHOLE).all():
        with suppress(ValueError, OverflowError):  # as for a negative power
            return function(*map(_as_whole, numbers))
    return on_floats


def as_floats(value: Any) -> Any:
    if isinstance(value, _COLUMNS) and _kind(value) in "biuf":
        return value.astype(np.float64)
    return value


def has_numbers(value: Any) -> bool:
    """As opposed to booleans, or anything else."""
    return _kind(value) in "iuf"


def as_flags(value: Any) -> Any:
    """A column of 0, 1 and missing values as booleans. Anything else stays as it is."""
    if not (isinstance(value, pd.Series | np.ndarray) and has_numbers(value)):
        return value
    missing = pd.isna(value)
    if not (missing | (value == 0) | (value == 1)).all():
        return value
    if not missing.any():
        return value.astype(bool)
    return value.astype("boolean") if isinstance(value, pd.Series) else pd.array(value, "boolean")


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple) and value and all(isinstance(x, _COLUMNS) for x in value):
        return np.array(list(map(_plain, value)))
    return plain(value) if isinstance(value, pd.Series) else value


def _kind(value: Any) -> str:
    if isinstance(value, _COLUMNS):
        return str(value.dtype.kind)
    return {bool: "b", int: "i", float: "f"}.get(type(value), "O")


def _as_whole(value: Any) -> Any:
    if isinstance(value, _COLUMNS) and np.all(np.asarray(value) < _LARGEST_WHOLE):
        return value.astype(np.int64)
    return value
