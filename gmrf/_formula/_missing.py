"""Keeping a missing value missing, where a comparison or a code would give it a value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from gmrf._formula._tables import plain
from gmrf._types import Floats

_COLUMNS = (pd.Series, np.ndarray, pd.api.extensions.ExtensionArray)


def keep_missing(result: Any, operands: Sequence[Any], rows: pd.Index) -> Any:
    """The result, missing wherever an operand that has its rows is."""
    whole = isinstance(result, FactorValues | pd.DataFrame)  # several columns, or their coding
    if isinstance(result, pd.Series) and not whole:
        rows = result.index
    elif not whole and not (isinstance(result, (*_COLUMNS, list)) and _length(result) == len(rows)):
        return result
    missing = np.zeros(len(rows), bool)
    listed = (own for x in operands if isinstance(x, list | tuple) for own in x[:100])
    for operand in [*operands, *listed]:
        if _has_rows(operand, rows):
            missing |= np.asarray(pd.isna(operand))
    if not missing.any():
        return result
    if whole or np.ndim(result) > 1:  # it will be refused, at these rows
        return pd.Series(np.where(missing, np.nan, 0), rows)
    column = result if isinstance(result, pd.Series) else pd.Series(result, rows)
    return (column.astype("boolean") if column.dtype.kind == "b" else column).mask(missing)


def flags_as_numbers(operands: list[Any]) -> list[Any]:
    """For a call that mixes its operands' values. A flag that may be missing is 0, 1 or NaN, and
    beside such numbers so are True and False, or the mixture would be taken for labels."""
    found: list[Any] = [
        flags_as_numbers(x) if isinstance(x, list) else _plain_flags(x) for x in operands
    ]
    if found and isinstance(found[0], pd.Series) and found[0].dtype.kind == "f":
        return [float(x) if isinstance(x, bool) else x for x in found]
    return found


def _plain_flags(value: Any) -> Any:
    return plain(value) if isinstance(value, pd.Series) and value.dtype == "boolean" else value


def decided(conditions: Any) -> tuple[Any, Floats | None]:
    """A condition, or a list of them to try in turn, as False where it is missing. Then an array
    that is missing where that decided the choice."""
    several = isinstance(conditions, list | tuple)
    each = list(conditions) if several else [conditions]
    if not all(isinstance(own, _COLUMNS) for own in each) or not any(
        pd.isna(c).any() for c in each
    ):
        return conditions, None
    met = undecided = np.zeros(len(each[0]), bool)
    for k, own in enumerate(each):
        undecided = undecided | (np.asarray(pd.isna(own)) & ~met)
        each[k] = pd.Series(own).astype("boolean").to_numpy(bool, na_value=False)
        met = met | each[k]
    return each if several else each[0], np.where(undecided, np.nan, 0)


def _has_rows(value: Any, rows: pd.Index) -> bool:
    if isinstance(value, pd.Series):
        return bool(value.index.equals(rows))
    return isinstance(value, _COLUMNS) and value.shape == (len(rows),)


def _length(values: Any) -> int:
    return len(values) if isinstance(values, list) or values.ndim else -1
