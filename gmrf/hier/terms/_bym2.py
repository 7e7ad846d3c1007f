"""The BYM2 effect (Riebler, Sørbye, Simpson and Rue, 2016)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.polynomial import Chebyshev

from gmrf._matrices import empty, identity
from gmrf._types import Floats, Sparse
from gmrf.fields._icar import IntrinsicCAR
from gmrf.fields._structure import Structure
from gmrf.graph import Graph
from gmrf.hier.parameters._declared import Hyperparameter, Mixing
from gmrf.hier.parameters._priors import PC
from gmrf.hier.terms._icar import ICAR
from gmrf.sparse._matrix_sum import MatrixSum
from gmrf.sparse._native import Pencil


class BYM2(ICAR):
    """(sqrt(mixing) u + sqrt(1 - mixing) v) / sqrt(precision), for u ICAR and v standard normal.

    The coordinates are the two summands, so nothing cancels as the mixing nears 1.
    """

    def __init__(
        self, ids: pd.Series, *, graph: Graph, scale: bool = True, constrain: bool = True
    ) -> None:
        super().__init__(ids, graph=graph, scale=scale, constrain=constrain)
        self._icar = icar = self.support
        n = len(self.nodes)
        self.support = Structure(
            sp.hstack([icar.basis, identity(n)], format="csr"),
            sp.hstack([icar.constraints, empty(len(icar.pins), n)], format="csr"),
            icar.pins,
            sp.vstack([icar.flat, empty(n, icar.flat.shape[1])], format="csr"),
            sp.block_diag([icar.matrix, identity(n)], format="csr"),
        )
        self.notes = [f"structured part {note}" for note in self.notes]

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        mixing = Mixing(PC(0.5, 2 / 3), 0.5, partial(MixingDistance, self.field))
        return [*super().hyperparameters(sd * self.typical_sd), mixing]

    def precision(self) -> MatrixSum:
        both, cut = self.support.matrix, self._icar.size
        structured = sp.diags_array(np.arange(both.shape[0]) < cut, dtype=float) @ both
        return MatrixSum.of([structured, both - structured])

    def coefficients(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats]:
        precision, mixing = values
        structured, unstructured = precision / mixing, precision / (1 - mixing)
        logdet = self._icar.rank * np.log(structured) + len(self.nodes) * np.log(unstructured)
        return [structured, unstructured], logdet

    def parts(self) -> dict[str, Sparse]:
        n = len(self.nodes)
        return {"structured": sp.hstack([self._icar.basis, empty(n, n)], format="csr")}


class MixingDistance:
    """d = sqrt(2 KL) from the unstructured model, at mixing p, and its derivative.

    Over the nonzero eigenvalues g of the ICAR covariance,
        d^2 = sum of p (g - 1) - log(1 + p (g - 1)).
    The level of each piece belongs to the intercept and is left out, so d(1) is finite. The sum
    comes from sparse determinants of R + s I, with s = p / (1 - p). d / p is analytic near
    [0, 1], so a Chebyshev series through a few dozen of them gives its slope to four digits.
    """

    def __init__(self, field: IntrinsicCAR) -> None:
        R = field.matrix[field.linked][:, field.linked]
        pieces, trace = field.n_pieces, field.variances[field.linked].sum()
        rank = R.shape[0] - pieces

        # d is singular only at p = 1 / (1 - g), outside [-below, 1 + above].
        largest_piece = np.bincount(field.piece, field.variances)[:pieces].max()
        self._below, self._above = 1 / max(largest_piece, 1), min(0.5 / R.diagonal().max(), 1)
        ends = self._stretch(np.array([0.0, 1.0]))
        t = ends.mean() + (ends[1] - ends[0]) / 2 * np.cos(np.pi * (np.arange(40) + 0.5) / 40)
        p = (np.exp(t) * (1 + self._above) - self._below) / (1 + np.exp(t))
        shift = p / (1 - p)
        logdet = Pencil(R, identity(R.shape[0])).evaluate(shift)[0]
        logdet += rank * np.log1p(-p) - pieces * np.log(shift)
        square = np.maximum(p * (trace - rank) - (logdet - field.pseudo_logdet), 1e-300)
        # Rounding swamps d^2 at the smallest p, so those points get less weight.
        rounding = np.finfo(float).eps * (R.shape[0] + pieces * R.diagonal().max() / shift)
        weight = np.clip(1e-9 * square / rounding, 1e-8, 1)
        series = Chebyshev.fit(t, np.log(np.sqrt(square) / p), 30, domain=ends, w=weight)
        self._grid = np.linspace(ends[0], ends[1], 4000)  # a table is quicker to read
        self._log_ratio, self._log_ratio_slope = series(self._grid), series.deriv()(self._grid)

    def _stretch(self, p: Floats) -> Floats:
        return np.log((p + self._below) / (1 + self._above - p))

    def __call__(self, p: Floats) -> tuple[Floats, Floats]:
        t = self._stretch(p)
        ratio = np.exp(np.interp(t, self._grid, self._log_ratio))
        t_slope = 1 / (p + self._below) + 1 / (1 + self._above - p)
        return p * ratio, ratio * (
            1 + p * np.interp(t, self._grid, self._log_ratio_slope) * t_slope
        )
