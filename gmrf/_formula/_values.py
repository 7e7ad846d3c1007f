"""The value of an expression: a column, or the several columns that a transform gives."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from formulaic.materializers.types import FactorValues

from gmrf._types import Bools


def as_frame(value: Any) -> pd.DataFrame:
    """With rows that count from 0."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        return pd.concat([as_frame(value[key]) for key in _keys(value)], axis=1)
    frame = pd.DataFrame(value.toarray() if sp.issparse(value) else value)
    return frame.set_axis(pd.RangeIndex(len(frame)))


def missing_rows(value: Any) -> Bools:
    if type(value) is pd.Series:
        return np.asarray(pd.isna(value.array))
    return as_frame(value).isna().to_numpy().any(axis=1)


def rows_of(value: Any, rows: slice, index: pd.Index) -> Any:
    if isinstance(value, FactorValues):
        inner = rows_of(value.__wrapped__, rows, index)
        return FactorValues(inner, metadata=value.__formulaic_metadata__)
    if isinstance(value, dict):
        return value | {key: rows_of(value[key], rows, index) for key in _keys(value)}
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows].set_axis(index)
    return value[rows]


def agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """But for rounding."""
    if first.shape != second.shape:
        return False
    return all(_agree(first.iloc[:, j], second.iloc[:, j]) for j in range(first.shape[1]))


def _agree(first: pd.Series, second: pd.Series) -> bool:
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        a, b = (own.to_numpy(float, na_value=np.nan) for own in (first, second))
        return bool(np.allclose(a, b, 1e-9, 1e-12, equal_nan=True))
    return bool(first.astype(object).array.equals(second.astype(object).array))


def _keys(columns: dict[Any, Any]) -> list[Any]:
    """Formulaic keeps notes among them."""
    return [key for key in columns if not str(key).startswith("__")]
