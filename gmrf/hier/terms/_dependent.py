"""What the terms with a precision and one dependence parameter share."""

from collections.abc import Sequence

import numpy as np

from gmrf._matrices import diagonal
from gmrf._types import Floats
from gmrf.fields._car import CAR
from gmrf.fields._determinant import Determinant
from gmrf.fields._structure import Structure
from gmrf.hier.parameters._declared import Dependence, Hyperparameter
from gmrf.hier.parameters._priors import PC, Prior
from gmrf.hier.terms._base import Structured
from gmrf.sparse._matrix_sum import MatrixSum


class Dependent(Structured):
    """After `depend`, the precision matrix is `precision` times that of a CAR at `dependence`."""

    _car: CAR | None = None
    _default: Prior | None = None  # for the dependence, in place of a PC prior

    def depend(self, car: CAR, low: float, high: float, constrain: bool) -> None:
        self._car, self._bounds = car, (low, high)
        self.support = Structure.proper(diagonal(car.scales), constrain)
        self.typical_sd = float(np.exp(-np.log(car.scales).mean() / 2))
        self.notes = [f"has a dependence between {low:.4g} and {high:.4g}"]
        if constrain:
            self.notes += [f"sums to zero over its {len(car.scales):,} nodes"]
        sums = car.scales**-0.5 if constrain else None
        self._determinant = Determinant(car.H, low or -car.safe_range, high, sums)

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        if self._car is None:
            return super().hyperparameters(sd)
        (low, high), distance = self._bounds, self._determinant.distance
        default = self._default or PC(high / 2, 0.5)
        dependence = Dependence(default, high / 2, "dependence", low, high, distance)
        return [*super().hyperparameters(sd), dependence]

    def precision(self) -> MatrixSum:
        links = [] if self._car is None else [self._car.links]
        return MatrixSum.of([self.support.matrix, *links])

    def coefficients(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats]:
        (precision,), logdet = super().coefficients(values[:1])
        if self._car is None:
            return [precision], logdet
        return [precision, -precision * values[1]], logdet + self._determinant(values[1])
