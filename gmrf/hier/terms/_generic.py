"""An effect with the user's own structure matrix."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gmrf._checks import check_flag, listing
from gmrf._matrices import selection
from gmrf._types import Sparse
from gmrf.fields._car import CAR
from gmrf.fields._structure import Structure
from gmrf.hier.terms._dependent import Dependent
from gmrf.sparse import GMRF, NotPositiveDefiniteError
from gmrf.sparse._arguments import read_square
from gmrf.sparse._cholesky import check_symmetric
from gmrf.sparse._spectrum import largest_eigenvalue


class Generic(Dependent):
    """The precision matrix is `precision` times the matrix C or, with `dependence`, times
    I - dependence C / (the largest eigenvalue of C).

    `scale` and `constrain` default to whether C has a null space.
    """

    on_areas = True
    nodes_from = "the matrix"
    unknown_id_fix = "Label the rows of the matrix with nodes=; without it they count from 0."

    def __init__(
        self,
        ids: pd.Series,
        *,
        matrix: Any,
        nodes: Any = None,
        dependence: bool = False,
        null_space: Any = None,
        scale: bool | None = None,
        constrain: bool | None = None,
    ) -> None:
        if isinstance(matrix, GMRF):
            if not matrix._law.latent.is_markov or matrix.mean.any():
                raise ValueError(
                    "A GMRF needs a mean of zero, a sparse precision and no constraints."
                )
            reordered = (
                nodes is not None and matrix._labels is not None and set(nodes) == set(matrix.nodes)
            )
            nodes = matrix.nodes if nodes is None or reordered else nodes
            null_space = matrix.null_space if null_space is None and not dependence else null_space
            matrix = matrix.precision
        C, labels = read_square(matrix, nodes, "matrix")
        C.eliminate_zeros()
        check_symmetric(C, "matrix")
        self.nodes = pd.RangeIndex(C.shape[0]) if labels is None else labels
        self.project([ids])
        if check_flag(dependence, "dependence"):
            if (scale is not None and check_flag(scale, "scale")) or null_space is not None:
                raise ValueError(
                    "With dependence=True the field is proper: drop scale= and null_space=."
                )
            self.depend(_dependent(C), 0, 1, False if constrain is None else constrain)
            return
        field = _field(C, null_space, self.nodes)
        flat = len(field) - field.rank
        scale, constrain = (flat > 0 if flag is None else flag for flag in (scale, constrain))
        self.support, self.typical_sd = structure_of(field, scale, constrain)
        self.notes = notes_on(flat, constrain)


def structure_of(field: GMRF, scale: bool, constrain: bool) -> tuple[Structure, float]:
    """The structure of a field with a sparse precision, and its typical standard deviation."""
    if check_flag(scale, "scale"):
        field = field.scaled()
    sd = float(np.exp(np.log(field.variance()).mean() / 2))
    if (null := field.null_space).shape[1]:
        return Structure.intrinsic(field.precision, null, constrain), sd
    return Structure.proper(field.precision, constrain), sd


def notes_on(flat: int, constrain: bool) -> list[str]:
    """For a field whose null space has this dimension."""
    if not flat:
        return ["sums to zero"] if constrain else []
    how = "is orthogonal to" if constrain else "has a flat prior along"
    return [f"{how} its null space, of dimension {flat}"]


def _field(C: Sparse, null_space: Any, nodes: pd.Index) -> GMRF:
    if (unused := C.diagonal() <= 0).any():
        raise ValueError(
            f"The diagonal of matrix must be positive, and is not at {listing(nodes[unused])}. "
            "Give an island a 1 there. For an adjacency matrix, add dependence=True."
        )
    if null_space is None:  # a piece whose rows all sum to zero is flat in its level
        piece = connected_components(C, directed=False)[1]
        is_level = np.bincount(piece, np.abs(C.sum(axis=1)) > 1e-12 * abs(C).sum(axis=1)) == 0
        null_space = sp.csr_array(selection(piece, len(is_level))[:, is_level])
    try:
        return GMRF(C, null_space=null_space, nodes=nodes)
    except NotPositiveDefiniteError as error:
        raise ValueError(
            f"matrix is indefinite or singular at node {listing(nodes[[error._position]])}. If it "
            "is singular by design, give all the directions that it maps to zero as null_space=."
        ) from None


def _dependent(C: Sparse) -> CAR:
    top, n = largest_eigenvalue(C), C.shape[0]
    if top <= 1e-10 * abs(C).max():
        raise ValueError("With dependence=True, matrix needs a positive eigenvalue. Try -matrix.")
    return CAR(np.ones(n), sp.csr_array((C + C.T) / (2 * top)), 1.0)
