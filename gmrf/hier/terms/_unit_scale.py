"""A term whose precision is 1, so that its copies can each have their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from gmrf._types import Floats
from gmrf.hier.parameters._declared import Hyperparameter, Precision
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._extension import Coupling, Extension, Parts
from gmrf.hier.terms._wrapped import Wrapped

_OF_THE_SCALE = ("sd", "variance")  # among the derived scalars


class UnitScale(Wrapped):
    def __init__(self, inner: Term) -> None:
        if not any(isinstance(h, Precision) for h in inner.hyperparameters(1)[:1]):
            raise ValueError(
                "A term has one set of correlated copies. Use by=[...] or over='unstructured', "
                "and not both."
            )
        super().__init__(inner)

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        return self.inner.hyperparameters(sd)[1:]

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        return self.inner.coefficients(_with_one(values))

    def derived(self, values: Sequence[Floats]) -> dict[str, Floats]:
        derived = self.inner.derived(_with_one(values))
        return {key: draws for key, draws in derived.items() if key not in _OF_THE_SCALE}

    def warnings(self, values: Sequence[Floats]) -> list[str]:
        return self.inner.warnings(_with_one(values))

    def extension(self, columns: Sequence[pd.Series], coupling: Coupling) -> Extension | None:
        extension = self.inner.extension(columns, coupling)
        return extension and _AtUnitScale(extension)


class _AtUnitScale(Extension):
    def __init__(self, inner: Extension) -> None:
        self._inner, self.at, self.approximate = inner, inner.at, inner.approximate

    def conditional_draw(self, values: Sequence[float], fields: Floats, rng: Generator) -> Parts:
        return self._inner.conditional_draw([1.0, *values], fields, rng)


def _with_one(values: Sequence[Floats]) -> list[Floats]:
    return [np.ones(values[0].shape if len(values) else 1), *values]
