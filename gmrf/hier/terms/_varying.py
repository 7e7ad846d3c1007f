"""A coefficient that varies over a term's nodes (Hastie and Tibshirani, 1993)."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._formula._columns import as_numbers
from gmrf._labels import kind_of
from gmrf._types import Floats, Sparse
from gmrf.hier._hyperparameters import Hyperparameter
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._extension import Coupling, Extension
from gmrf.hier.terms._wrapped import Wrapped


class Varying(Wrapped):
    """Each row gets the inner term's effect times a covariate, which is column number `place`."""

    def __init__(self, inner: Term, covariate: pd.Series, place: int) -> None:
        super().__init__(inner)
        self._place, name = place, covariate.name
        if isinstance(covariate.dtype, pd.CategoricalDtype) or kind_of(covariate.iloc[0]) == "text":
            raise TypeError(how_to_vary_by_level(str(name)))
        sizes = np.abs(as_numbers(covariate).to_numpy())
        if not sizes.any():
            raise ValueError(f"{name!r} is zero in every row, so the term has no effect. Drop it.")
        # Zeros are left out, so that an indicator keeps the prior of the plain term.
        self._size = float(sizes.max() * np.sqrt(np.mean((sizes[sizes > 0] / sizes.max()) ** 2)))
        self.notes = [f"is a coefficient of {name!r}", *inner.notes]

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        return self.inner.hyperparameters(sd / self._size)

    def project(self, columns: Sequence[pd.Series]) -> Sparse:
        covariate, others = self._separate(columns)
        matrix = sp.csr_array(self.inner.project(others), dtype=float, copy=True)
        matrix.data *= np.repeat(covariate, np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return matrix

    def extension(self, columns: Sequence[pd.Series], coupling: Coupling) -> Extension | None:
        covariate, others = self._separate(columns)
        inner = self.inner.extension(others, coupling)
        return None if inner is None else _Product(inner, covariate)

    def _separate(self, columns: Sequence[pd.Series]) -> tuple[Floats, list[pd.Series]]:
        others = list(columns)
        return as_numbers(others.pop(self._place)).to_numpy(), others


def how_to_vary_by_level(labels: str) -> str:
    name = found[1] if (found := re.fullmatch(r"C\(([^,]*).*\)", labels)) else labels
    return (
        f"by= takes numbers or booleans, and {labels!r} holds labels. For a copy of the term at "
        f"each level, write replicate={name}, and add C({name}) to the formula, or the levels "
        f"share one mean. For an effect at one level only, write by=({name} == level) and add "
        f"C({name}) likewise."
    )


class _Product(Extension):
    def __init__(self, inner: Extension, covariate: Floats) -> None:
        self._inner, self._covariate, self.at = inner, covariate, np.arange(len(covariate))
        self.approximate = inner.approximate

    def split(
        self, values: Sequence[float], fields: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        (mean, departure), at = self._inner.split(values, fields, rng), self._inner.at
        return mean[:, at] * self._covariate, departure[:, at] * self._covariate
