"""What a term gives the model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gmrf._labels import locate
from gmrf._matrices import selection
from gmrf._types import Floats, Sparse
from gmrf.fields._structure import Structure
from gmrf.hier._hyperparameters import Hyperparameter, Precision
from gmrf.hier.terms._extension import Coupling, Extension
from gmrf.sparse._pieces import Pieces

NEW_NODE_FIX = "To predict there, add rows with a missing response to the data and fit again."


class Term:
    """A Gaussian effect with a value at each of `nodes`.

    A subclass is called with the formula's positional arguments, as Series, and its options.
    Its coordinates have the precision sum(c * M), over `coefficients` c and `matrices` M. By
    default that is one precision times the structure's matrix.
    """

    nodes: pd.Index
    structure: Structure
    increments: Sparse | None = None  # maps coordinates to t variables, in place of normal ones
    typical_sd: float = 1  # of the effect, at precision 1
    notes: Sequence[str] = ()  # sentences on its constraints, for print(fit)
    costly = False  # whether its factor is large for its number of nodes
    groups: Sequence[pd.Index] = ()  # outermost first; each combination has a copy of the nodes
    by_node: ClassVar[tuple[str, ...]] = ()  # options that a column can give, as a Series by id

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        """`sd` is a standard deviation that an effect is unlikely to pass."""
        return [Precision.below(sd / self.typical_sd)]

    def matrices(self) -> list[Sparse]:
        return [self.structure.matrix]

    def pieces(self) -> Pieces:
        """Overridden in place of `matrices` where they are many."""
        return Pieces.of(self.matrices())

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        """At these hyperparameters: the matrices' coefficients, and the log-determinant of
        their sum on the constraints' subspace, up to a constant."""
        (precision,) = values
        return [precision], self.structure.rank * np.log(precision)

    def derived(self, values: Sequence[Floats]) -> dict[str, Floats]:
        """Further scalars for the result, from draws of the hyperparameters."""
        return {}

    def cautions(self, values: Sequence[Floats]) -> list[str]:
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
        at = locate(ids, self.nodes, repr(ids.name), "the fitted data", NEW_NODE_FIX)
        return selection(at, len(self.nodes))
