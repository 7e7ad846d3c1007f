"""Neighbors among the cells of a grid in two or three dimensions."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_choice, check_count, check_flag
from gmrf._matrices import as_array
from gmrf._types import Ints, Sparse
from gmrf.graph._edges import check_links, link

# For each dimension and number of neighbors, how many indices may change in one step.
_REACH = {2: {4: 1, 8: 2}, 3: {6: 1, 18: 2, 26: 3}}
# The index that changes: going along a row changes the column.
_AXIS = {"rows": 1, "columns": 0, "depth": 2}


def full_grid(
    shape: tuple[int, ...], neighbors: int | None, torus: bool, along: str | None
) -> Sparse:
    steps = _steps(len(shape), neighbors, along)
    size = " x ".join(f"{side:,}" for side in shape)
    check_links(2 * len(steps) * math.prod(shape), f"A lattice of {size} nodes")
    return _connect(np.arange(math.prod(shape)), shape, steps, torus)


def masked_grid(
    mask: Any, neighbors: int | None, torus: bool, along: str | None
) -> tuple[Sparse, pd.Index]:
    if isinstance(mask, np.ma.MaskedArray):
        raise TypeError(
            "mask must be a plain array that is True at the cells to keep. For the unmasked "
            "cells of a masked array, pass ~numpy.ma.getmaskarray(raster)."
        )
    inside = as_array(mask, "mask")
    if inside.dtype.kind != "b":
        raise TypeError(
            f"mask must be True at the cells to keep and False elsewhere, not {inside.dtype}. "
            "For 0 and 1, pass mask == 1. For a raster that is NaN outside, pass "
            "numpy.isfinite(raster), and for one with a code there, raster != code."
        )
    if inside.ndim not in _REACH:
        raise ValueError(f"mask must have two or three dimensions; its shape is {inside.shape}.")
    steps, count = _steps(inside.ndim, neighbors, along), int(np.count_nonzero(inside))
    if count == 0:
        raise ValueError("mask is False everywhere. It must be True at the cells to keep.")
    check_links(2 * len(steps) * count, f"A graph of {count:,} cells")
    cells = np.flatnonzero(inside)
    return _connect(cells, inside.shape, steps, torus), pd.Index(cells)


def _steps(dimensions: int, neighbors: int | None, along: str | None) -> list[tuple[int, ...]]:
    """One of each pair of opposite moves to a neighbor."""
    if along is not None:
        axis = _AXIS[check_choice(along, "along", list(_AXIS)[:dimensions])]
        if neighbors is not None:
            raise ValueError("along= gives a cell two neighbors, in one line. Drop neighbors=.")
        return [tuple(int(k == axis) for k in range(dimensions))]
    reach = _REACH[dimensions]
    count = min(reach) if neighbors is None else check_count(neighbors, "neighbors")
    if count not in reach:
        raise ValueError(
            f"neighbors must be {' or '.join(map(str, reach))} in {dimensions} dimensions, "
            f"not {neighbors!r}."
        )
    return [
        step
        for step in itertools.product((-1, 0, 1), repeat=dimensions)
        if step > (0,) * dimensions and np.count_nonzero(step) <= reach[count]
    ]


def _connect(
    cells: Ints, shape: tuple[int, ...], steps: list[tuple[int, ...]], torus: bool
) -> Sparse:
    """The links among `cells`, which are ascending flat indices."""
    torus = check_flag(torus, "torus")
    index, sides = np.array(np.unravel_index(cells, shape)), np.array(shape)[:, None]
    first, second = [], []
    for step in steps:
        moved = index + np.array(step)[:, None]
        other = np.ravel_multi_index(tuple(moved), shape, mode="wrap")
        at = np.searchsorted(cells, other) % len(cells)
        keep = (cells[at] == other) & (other != cells)
        if not torus:
            keep &= ((moved >= 0) & (moved < sides)).all(axis=0)
        first.append(np.flatnonzero(keep))
        second.append(at[keep])
    return link(np.concatenate(first), np.concatenate(second), len(cells))
