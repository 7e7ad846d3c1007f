"""Reading the user's matrices, and making simple ones."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._types import Bools, Floats, Ints, Sparse


def unmasked(values: Any) -> Any:
    """With NaN for a masked array's hidden numbers, which np.asarray would bring back."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf" and values.mask.any():
        return np.ma.filled(values.astype(float), np.nan)
    return values


def as_array(values: Any, name: str) -> Any:
    """Of whatever type they have, with NaN where they are masked."""
    try:
        return np.asarray(unmasked(values))
    except ValueError:
        raise ValueError(f"{name} is ragged: its entries differ in length.") from None


def as_reals(values: Any, name: str) -> Floats:
    """A private float64 copy, with NaN where a value is missing or masked."""
    try:
        if np.asarray(values).dtype.kind in "biufO" and values is not None:
            if isinstance(values, pd.Series | pd.DataFrame):
                return values.to_numpy(float, copy=True, na_value=np.nan)
            return np.array(unmasked(values), dtype=float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must hold real numbers, and this {type(values).__name__} does not.")


def shape_of(values: Any, name: str) -> tuple[int, ...]:
    return np.shape(values) if hasattr(values, "shape") else as_array(values, name).shape


def as_square(matrix: Any, name: str) -> Sparse:
    out = as_matrix(matrix, name)
    if out.shape[0] != out.shape[1] or out.shape[0] == 0:
        raise ValueError(f"{name} must be square and not empty; its shape is {out.shape}.")
    return out


def as_matrix(matrix: Any, name: str) -> Sparse:
    """A private float64 CSR copy with sorted, distinct, finite entries. Stored zeros stay."""
    try:
        source: Any = matrix if sp.issparse(matrix) else np.asarray(unmasked(matrix))
        if source.dtype.kind == "O":
            source = source.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a matrix of real numbers: {error}") from None
    if source.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {source.dtype}.")
    if source.ndim != 2:
        raise ValueError(f"{name} must have rows and columns; its shape is {source.shape}.")
    if getattr(source, "format", None) in ("csr", "csc"):
        source = source.copy()
        source.check_format(full_check=True)
    out = sp.csr_array(source, dtype=np.float64)
    out.sum_duplicates()
    if not np.isfinite(out.data).all():
        entries = out.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        raise ValueError(
            f"{name} must be finite, but entry ({entries.row[k]}, {entries.col[k]}) "
            f"is {entries.data[k]}."
        )
    return out


def asymmetric_entry(matrix: Sparse, scale: Any) -> tuple[int, int] | None:
    """A pair (i, j) whose entries differ by over 1e-10 scale[i] scale[j], if there is one."""
    gap = (matrix - matrix.T).tocoo()
    bad = np.flatnonzero(np.abs(gap.data) > 1e-10 * scale[gap.row] * scale[gap.col])
    return (int(gap.row[bad[0]]), int(gap.col[bad[0]])) if len(bad) else None


def identity(n: int) -> Sparse:
    return sp.eye_array(n, format="csr")


def diagonal(values: Floats | Ints | Bools) -> Sparse:
    n = len(values)
    return sp.csr_array((values, np.arange(n), np.arange(n + 1)), shape=(n, n), dtype=float)


def empty(rows: int, columns: int) -> Sparse:
    return sp.csr_array((rows, columns))


def selection(positions: Ints, n: int) -> Sparse:
    """The map from a vector of length n to its entries at `positions`."""
    rows = len(positions)
    return sp.csr_array((np.ones(rows), positions, np.arange(rows + 1)), shape=(rows, n))
