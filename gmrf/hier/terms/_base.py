"""What a term gives the model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gmrf._labels import locate
from gmrf._matrices import selection
from gmrf._types import Floats, Sparse
from gmrf.fields._structure import Structure, Support
from gmrf.hier.parameters._declared import Hyperparameter, Precision
from gmrf.hier.terms._extension import Coupling, Extension
from gmrf.sparse._matrix_sum import Kronecker, MatrixSum

NEW_NODE_FIX = "To predict there, add rows with a missing response to the data and fit again."


class Term:
    """A Gaussian effect with a value at each of `nodes`.

    A subclass is called with the formula's positional arguments, as Series, and its options.
    Its coordinates have the precision sum(c * M), over its `coefficients` c and the matrices M of
    its `precision`. It knows no response.
    """

    nodes: pd.Index
    support: Support
    increments: Sparse | None = None  # maps coordinates to t variables, in place of normal ones
    typical_sd: float = 1  # of the effect, at precision 1
    notes: Sequence[str] = ()  # sentences on its constraints, for print(fit)
    costly = False  # whether its factor is large for its number of nodes
    vectorized = True  # whether `coefficients` costs little more for many values than for one
    groups: Sequence[pd.Index] = ()  # outermost first; each combination has a copy of the nodes
    by_node: ClassVar[tuple[str, ...]] = ()  # options that a column can give, as a Series by id
    on_areas: ClassVar[bool] = False  # whether its argument holds the ids of areas
    at_places: ClassVar[bool] = False  # whether its arguments are coordinates, with lonlat=
    nodes_from: ClassVar[str] = "the fitted data"  # for the error at an id that is no node
    unknown_id_fix: ClassVar[str] = NEW_NODE_FIX

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        """`sd` is a standard deviation that an effect is unlikely to pass."""
        return [Precision.below(sd / self.typical_sd)]

    def precision(self) -> MatrixSum | Kronecker:
        raise NotImplementedError

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        """At these hyperparameters: the matrices' coefficients, and the log-determinant of
        their sum on the constraints' subspace, up to a constant."""
        (precision,) = values
        return [precision], self.support.rank * np.log(precision)

    def sketch(self) -> "Term | None":
        """A term with these nodes and hyperparameters, nearly this law, and a far sparser factor.
        It may guide a search, but never decides a draw."""
        return None

    def derived(self, values: Sequence[Floats]) -> dict[str, Floats]:
        """Further scalars for the result, from draws of the hyperparameters."""
        return {}

    def warnings(self, values: Sequence[Floats]) -> list[str]:
        """What draws of the hyperparameters show to be wrong with the term, after its name."""
        return []

    def extension(self, columns: Sequence[pd.Series], coupling: Coupling) -> Extension | None:
        """The effect at these rows, if `project` left any empty for being beyond the nodes."""
        return None

    def parts(self) -> dict[str, Sparse]:
        """Further fields to keep, as maps from the coordinates to the nodes."""
        return {}

    def project(self, columns: Sequence[pd.Series]) -> Sparse:
        """The map from the nodes to rows of data."""
        (ids,) = columns
        at = locate(ids, self.nodes, repr(ids.name), self.nodes_from, self.unknown_id_fix)
        return selection(at, len(self.nodes))


class Structured(Term):
    """By default, its precision matrix is one precision times that of its structure."""

    support: Structure

    def precision(self) -> MatrixSum:
        return MatrixSum.of([self.support.matrix])
