"""The fixed effects' matrix. Formulaic codes and crosses the columns, which are read here."""

import ast
import math
import warnings
from collections.abc import Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import scipy.sparse as sp
from formulaic.errors import DataMismatchWarning
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Term

from gmrf._checks import warn
from gmrf._formula._columns import as_numbers
from gmrf._formula._expressions import Expression
from gmrf._formula._levels import refuse_look_alikes, refuse_measurements
from gmrf._formula._new_rows import NEW_LEVEL_FIX
from gmrf._formula._times import TimeCount, holds_times, mixed_years
from gmrf._formula._values import as_frame, rows_of
from gmrf._labels import as_labels, locate, refuse_rows
from gmrf._matrices import empty
from gmrf._memory import check_room
from gmrf._types import Sparse

_SQUARES = 10  # dense matrices, of a row and a column for each coefficient, that a fit holds


class _Covariate:
    """A factor of the formula, in the role that the fitted rows gave it. It has `width` columns,
    before any is dropped for the intercept."""

    def __init__(self, expression: Expression, value: Any) -> None:
        self.expression, self.time = expression, None
        single = isinstance(value, pd.Series) and not isinstance(value, FactorValues)
        if single and holds_times(value):
            self.time = TimeCount(value)
        is_number = not single or self.time or value.dtype.kind in "biuf"
        self.is_label = expression.is_factor or not (is_number or value.dtype.name == "geometry")
        if not self.is_label:
            self.width = as_frame(value).shape[1]
            if single and not self.time and (mixed := mixed_years(value.to_numpy(), value.name)):
                warn(mixed)
            return
        labels = self.labels(value)
        if single:
            refuse_measurements(labels, ast.unparse(expression.tree))
        refuse_look_alikes(labels)
        categories = getattr(labels.dtype, "categories", None)
        self.width = len(as_labels(labels).unique() if categories is None else categories)
        self._categories = labels.dtype if single and categories is not None else None

    def labels(self, value: Any) -> pd.Series:
        return pd.Series(getattr(value, "__wrapped__", value), name=self.expression.text)

    def coded(self, value: Any) -> Any:
        """As formulaic is to take it."""
        if isinstance(value, FactorValues) or not isinstance(value, pd.Series):
            return value
        if self.is_label and self._categories is not None:  # or new numbers would be a slope
            codes = as_labels(self._categories.categories).get_indexer(as_labels(value))
            return pd.Series(pd.Categorical.from_codes(codes, dtype=self._categories))
        if self.is_label:
            return value.astype("category")
        if self.time:
            return self.time.numbers(value)
        return value.astype(float) if value.dtype.kind in "biuf" else as_numbers(value)


class FixedFormula:
    def __init__(
        self, parts: list[Term], factors: Mapping[str, Expression], table: pd.DataFrame
    ) -> None:
        if {"1", "Intercept"} <= set(map(str, parts)):
            raise ValueError("The name 'Intercept' is the intercept's. Write I(Intercept).")
        values = {label: factor.value(table) for label, factor in factors.items()}
        self._covariates = {k: _Covariate(factors[k], value) for k, value in values.items()}
        self._check_width(parts)
        self._spec: Any = formulaic.SimpleFormula(parts) if parts else None
        self.names: list[str] = []
        self.fitted = self._matrix(values, table.index)

    @property
    def expressions(self) -> list[Expression]:
        return [covariate.expression for covariate in self._covariates.values()]

    @property
    def notes(self) -> list[str]:
        return [f"{label}: {own.time.note}" for label, own in self._covariates.items() if own.time]

    def new_matrix(self, new: pd.DataFrame) -> Sparse:
        values = {
            k: covariate.expression.new_value(new) for k, covariate in self._covariates.items()
        }
        self._check_levels(values, new.index)
        return self._matrix(values, new.index)

    def _check_width(self, parts: list[Term]) -> None:
        widths = {label: covariate.width for label, covariate in self._covariates.items()}
        sizes = {str(p): math.prod(widths.get(f.expr, 1) for f in p.factors) for p in parts}
        if sizes:
            widest = max(parts, key=lambda part: sizes[str(part)])
            name = ":".join(factor.expr for factor in widest.factors)
            check_room(
                8 * _SQUARES * sum(sizes.values()) ** 2,
                f"With {sizes[str(widest)]:,} coefficients for {name!r}, the fixed effects",
                "If those are measurements, make them numbers. For an effect of each of many "
                "levels, use iid().",
            )

    def _check_levels(self, values: Mapping[str, Any], index: pd.Index) -> None:
        """Formulaic would code an unknown level as the reference level."""
        for label, (_, state) in getattr(self._spec, "encoder_state", {}).items():
            if "categories" in state and label in values:
                column = self._covariates[label].labels(values[label]).set_axis(index)
                levels = as_labels(state["categories"])
                if (levels.get_indexer(as_labels(column)) < 0).any():
                    refuse_look_alikes(column, levels)
                    locate(column, levels, repr(label), "the model's levels", NEW_LEVEL_FIX)

    def _matrix(self, values: Mapping[str, Any], index: pd.Index) -> Sparse:
        if self._spec is None:
            return empty(len(index), 0)
        rows = pd.RangeIndex(len(index))
        coded = {k: self._covariates[k].coded(value) for k, value in values.items()}
        context = {label: rows_of(value, slice(None), rows) for label, value in coded.items()}
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", DataMismatchWarning)  # see _check_levels
                matrix = self._spec.get_model_matrix(
                    pd.DataFrame(index=rows), context=context, output="sparse", na_action="ignore"
                )
        except Exception as error:
            raise ValueError(f"Cannot build the fixed effects: {error}") from error
        if not self.names:
            self._spec, self.names = matrix.model_spec, list(matrix.model_spec.column_names)
            self._check_levels(values, index)  # against those that C() was given
        fixed = sp.csc_array(matrix.__wrapped__, dtype=float)
        if not np.isfinite(fixed.data).all():
            for j, name in enumerate(self.names):
                column = pd.Series(fixed[:, [j]].toarray()[:, 0], index, name=name)
                refuse_rows(column, ~np.isfinite(column), "A covariate must be finite.")
        return fixed.tocsr()
