"""Refusing cells that a row would sum several times over.

The intercept would absorb the factor, so the fit would look well and every risk be too small.
"""

import numpy as np
import pandas as pd

from gmrf._checks import show
from gmrf._labels import as_labels
from gmrf.hier.posterior._response import BoundResponse
from gmrf.hier.posterior._totals import Totals


def refuse_repeated_cells(response: BoundResponse) -> None:
    """It judges by every column, so it is for the tables as the user gave them."""
    if (totals := response.totals) is None:
        return
    table, cells = response.table, totals.cells
    exempt = {*totals.on, *response.left.names()}
    for name in (name for name in table if name in cells and name not in exempt):
        if _is_forgotten_key(table[name], cells[name], totals):
            raise ValueError(
                f"Each row would sum its cells for every {name!r}, and not only for its own. Write "
                f"on={[*totals.on, name]!r}. If that sum is meant, drop {name!r} from data."
            )
    used = np.unique(totals.members.indices)
    kinds = np.zeros(len(used), int)  # one for each distinct cell, by the columns so far
    levels = [cells.index.get_level_values(k) for k, name in enumerate(cells.index.names) if name]
    for column in [*levels, *(column for _, column in cells.items())]:
        codes = _labels(column)[used].factorize(use_na_sentinel=False)[0]
        kinds = pd.factorize(kinds * len(used) + codes)[0]
        if (counts := np.bincount(kinds)).min() == 1:
            return
    if counts.min() == counts.max() and len(counts) > len(table):
        raise ValueError(
            f"Every cell is listed {counts[0]} times, as is row {show(cells.index[used[0]])} of "
            "cells. Drop the repeats, or add a column that tells them apart."
        )


def _is_forgotten_key(of_rows: pd.Series, of_cells: pd.Series, totals: Totals) -> bool:
    """Whether each row's value picks some of its cells: the same share in all, or another part for
    each row that has those cells."""
    members = totals.members
    counts, starts = np.diff(members.indptr), members.indptr[:-1]
    both = _labels(of_rows).append(_labels(of_cells)).factorize()[0]
    ours, theirs = np.split(both, [len(of_rows)])
    picked = np.add.reduceat(ours.repeat(counts) == theirs[members.indices], starts, dtype=int)
    if not picked.all() or (picked == counts).all():
        return False
    first_cell = members.indices[starts]
    rows_differ = np.unique([first_cell, ours], axis=1).shape[1] > len(np.unique(first_cell))
    return rows_differ or (len(counts) > 2 and np.ptp(counts / picked) == 0)


def _labels(column: pd.Series | pd.Index) -> pd.Index:
    """Lists count by their text."""
    is_mixed = pd.api.types.infer_dtype(column).startswith("mixed")
    return as_labels(column.map(str) if is_mixed else column)
