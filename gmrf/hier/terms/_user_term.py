"""A user's CustomTerm, checked, as a term of the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import listing
from gmrf._labels import as_labels, refuse_repeats
from gmrf._matrices import as_square
from gmrf._types import Floats, Ints, Sparse
from gmrf.fields._subspace import LogDeterminant, holding, restricted
from gmrf.hier.parameters._declared import Hyperparameter
from gmrf.hier.terms._base import Structured
from gmrf.hier.terms._custom import CustomTerm
from gmrf.hier.terms._custom_parameters import Ranged
from gmrf.hier.terms._generic import notes_on, structure_of
from gmrf.hier.terms._iid import levels_of
from gmrf.sparse import GMRF, NotPositiveDefiniteError
from gmrf.sparse._cholesky import check_symmetric
from gmrf.sparse._matrix_sum import MatrixSum

_MANY_ENTRIES = 20_000


class UserTerm(Structured):
    """If the matrix has parameters, each entry of its lower triangle is a matrix of its own."""

    nodes_from = "the term's nodes"
    unknown_id_fix = "List it in nodes."
    vectorized = False

    def __init__(
        self, kind: type[CustomTerm], ids: pd.Series, /, constrain: Any = None, **options: Any
    ) -> None:
        if getattr(kind.matrix, "__isabstractmethod__", False):
            raise TypeError(f"{kind.__name__} needs a method matrix(self, <its parameters>).")
        self._custom = custom = kind(ids.copy(), **options)
        self.nodes = levels_of(ids) if custom.nodes is None else as_labels(custom.nodes)
        refuse_repeats(self.nodes, "nodes")
        self.project([ids])
        if not isinstance(custom.parameters, Mapping):
            raise TypeError(f"parameters must be a dict of priors, not {custom.parameters!r}.")
        self._declared = [Ranged.read(name, given) for name, given in custom.parameters.items()]
        trials = self._trials()
        fields, matrices = zip(*map(self._checked, trials), strict=True)
        flat = len(self.nodes) - fields[0].rank
        constrain = flat > 0 if constrain is None else constrain
        self.support, self.typical_sd = structure_of(fields[0], False, constrain)
        self.notes = notes_on(flat, constrain)
        if (self._checked(trials[0])[1] != matrices[0]).nnz:
            raise ValueError("matrix() gave two answers for the same parameters.")
        if self._declared:
            keys = np.concatenate([self._keys(matrix) for matrix in matrices])
            row, column = np.divmod(keys, len(self.nodes))
            self._pattern = np.union1d(keys, column * len(self.nodes) + row)
            row, column = np.divmod(self._pattern, len(self.nodes))
            self._mirror = np.searchsorted(self._pattern, column * len(self.nodes) + row)
            self._lower = np.flatnonzero(row >= column)
            self._matrices = MatrixSum.entries(
                len(self.nodes), row[self._lower], column[self._lower]
            )
            self.costly = self._matrices.count > _MANY_ENTRIES
            proper = restricted(self.support, holding(self.support.flat))
            self._log_determinant = LogDeterminant(self._matrices, proper)

    def hyperparameters(self, sd: float) -> list[Hyperparameter]:
        return [*super().hyperparameters(sd), *self._declared]

    def precision(self) -> MatrixSum:
        return self._matrices if self._declared else super().precision()

    def coefficients(self, values: Sequence[Floats]) -> tuple[Any, Floats]:
        (precision,), logdet = super().coefficients(values[:1])
        if not self._declared:
            return [precision], logdet
        shapes, which = np.unique(np.array(values[1:]), axis=1, return_inverse=True)
        unit, which = np.column_stack([self._entries(shape) for shape in shapes.T]), which.ravel()
        return unit[:, which] * precision, logdet + self._log_determinant(unit)[which]

    def _trials(self) -> list[tuple[float, ...]]:
        """The priors' medians, then each parameter moved alone, then all moved together."""
        start = tuple(h.start for h in self._declared)
        alone = [
            (*start[:k], value, *start[k + 1 :])
            for k, h in enumerate(self._declared)
            for value in h.trials
        ]
        together = [tuple(h.trials[k % len(h.trials)] for h in self._declared) for k in (2, 4)]
        return list(dict.fromkeys([start, *alone, *together]))

    def _call(self, values: Any) -> Any:
        named = {h.name: np.float64(value) for h, value in zip(self._declared, values, strict=True)}
        with np.errstate(all="ignore"):
            matrix = self._custom.matrix(**named)
        if isinstance(matrix, pd.DataFrame) and set(matrix.index) == set(self.nodes):
            return matrix.loc[self.nodes, self.nodes].to_numpy()
        return matrix

    def _shown(self, values: Any) -> str:
        pairs = zip(self._declared, values, strict=True)
        return f"matrix({', '.join(f'{h.name}={value:.4g}' for h, value in pairs)})"

    def _checked(self, values: tuple[float, ...]) -> tuple[GMRF, Sparse]:
        name, n = self._shown(values), len(self.nodes)
        matrix = as_square(self._call(values), name)
        if matrix.shape[0] != n:
            raise ValueError(f"{name} has the shape {matrix.shape}, and there are {n:,} nodes.")
        check_symmetric(matrix, name)
        if (bare := matrix.diagonal() <= 0).any():
            raise ValueError(
                f"The diagonal of {name} must be positive, and is not at "
                f"{listing(self.nodes[bare])}."
            )
        try:
            return GMRF(matrix, null_space=self._custom.null_space, nodes=self.nodes), matrix
        except NotPositiveDefiniteError as error:
            raise ValueError(
                f"{name} is indefinite or singular at node {listing(self.nodes[[error._position]])}"
                ". Narrow the parameters' ranges or, if it is singular by design, give all the "
                "directions that it maps to zero as null_space."
            ) from None
        except ValueError as error:
            raise ValueError(f"At {name}: {error}") from None

    def _keys(self, matrix: Sparse) -> Ints:
        n = len(self.nodes)
        return np.repeat(n * np.arange(n), np.diff(matrix.indptr)) + matrix.indices

    def _entries(self, values: Floats) -> Floats:
        """They are NaN where double precision fails, which a sampler takes for a rejection."""
        failed, pattern = np.full(len(self._lower), np.nan), self._pattern
        if not all(h.low < value < h.high for h, value in zip(self._declared, values, strict=True)):
            return failed
        try:
            matrix = self._call(values)
        except (ArithmeticError, np.linalg.LinAlgError):
            return failed
        if np.shape(matrix) != (len(self.nodes),) * 2:
            raise ValueError(f"{self._shown(values)} changed its shape to {np.shape(matrix)}.")
        if sp.issparse(matrix):
            matrix = matrix.tocsr()
            keys, data = self._keys(matrix), matrix.data
        else:
            data = np.asarray(matrix, float).ravel()
            keys = np.arange(len(data))
        if not np.isfinite(data).all():
            return failed
        keys, data = keys[data != 0], data[data != 0]
        slots = np.minimum(np.searchsorted(pattern, keys), len(pattern) - 1)
        if (outside := pattern[slots] != keys).any():
            pair = self.nodes[list(divmod(keys[outside.argmax()], len(self.nodes)))]
            raise ValueError(
                f"{self._shown(values)} links the nodes {listing(pair)}, which it did not at the "
                "values first tried. The pattern must be fixed: return a sparse matrix that stores "
                "every entry which can be nonzero."
            )
        entries: Any = np.bincount(slots, data, len(pattern))
        if np.abs(entries - entries[self._mirror]).max() > 1e-8 * np.abs(entries).max():
            raise ValueError(f"{self._shown(values)} is not symmetric.")
        return entries[self._lower]
