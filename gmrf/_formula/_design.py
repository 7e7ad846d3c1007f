"""A table's rows as the linear predictor needs them."""

from dataclasses import dataclass

import pandas as pd

from gmrf._types import Floats, Sparse


@dataclass(frozen=True)
class Design:
    """The predictor is offset + fixed @ beta + the sum of projections[name] @ effect over the
    terms. `columns` has each term's arguments, for the rows that are beyond its nodes."""

    index: pd.Index
    offset: Floats
    fixed: Sparse
    projections: dict[str, Sparse]
    columns: dict[str, list[pd.Series]]

    def rows(self, rows: slice, index: pd.Index) -> "Design":
        projections = {name: matrix[rows] for name, matrix in self.projections.items()}
        columns = {name: [c.iloc[rows] for c in own] for name, own in self.columns.items()}
        return Design(index, self.offset[rows], self.fixed[rows], projections, columns)
