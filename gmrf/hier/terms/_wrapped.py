"""A term that is another, but for what a subclass overrides."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gmrf._types import Floats, Sparse
from gmrf.hier.parameters._declared import Hyperparameter
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._extension import Coupling, Extension
from gmrf.sparse._matrix_sum import MatrixSum


class Wrapped(Term):
    """It is no instance of the inner term's class, so no shortcut for that class applies to it."""

    def __init__(self, inner: Term) -> None:
        self.inner, self.nodes, self.groups = inner, inner.nodes, inner.groups
        self.support, self.increments = inner.support, inner.increments
        self.typical_sd, self.notes, self.costly = inner.typical_sd, inner.notes, inner.costly
        self.vectorized = inner.vectorized

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        return self.inner.hyperparameters(sd)

    def precision(self) -> MatrixSum:
        return self.inner.precision().expanded()

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        return self.inner.coefficients(values)

    def derived(self, values: Sequence[Floats]) -> dict[str, Floats]:
        return self.inner.derived(values)

    def warnings(self, values: Sequence[Floats]) -> list[str]:
        return self.inner.warnings(values)

    def extension(self, columns: Sequence[pd.Series], coupling: Coupling) -> Extension | None:
        return self.inner.extension(columns, coupling)

    def parts(self) -> dict[str, Sparse]:
        return self.inner.parts()

    def project(self, columns: Sequence[pd.Series]) -> Sparse:
        return self.inner.project(columns)
