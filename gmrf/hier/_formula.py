"""A formula with its latent terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmrf._formula._design import Design
from gmrf._formula._expressions import Expression
from gmrf._formula._formula import Formula
from gmrf._matrices import empty
from gmrf.hier.terms import TERMS
from gmrf.hier.terms._calls import Call
from gmrf.hier.terms._custom import is_custom
from gmrf.hier.terms._icar import OnGraph


class LatentFormula(Formula):
    def __init__(
        self, text: str, table: pd.DataFrame, scope: Mapping[str, Any], zero_exposure: bool
    ) -> None:
        terms = [*TERMS, *(name for name in scope if is_custom(scope[name]))]
        super().__init__(text, table, scope, terms, zero_exposure=zero_exposure)
        self.calls: dict[str, Call] = {}
        for tree in self.term_calls:
            call = Call(tree, table, scope)
            if call.name in self.calls:
                raise ValueError(f"Two terms are named {call.name!r}. Give one another with name=.")
            self.calls[call.name] = call
        self.terms = {name: call.term for name, call in self.calls.items()}
        self.fitted = self._with(self.fitted, {k: call.fitted for k, call in self.calls.items()})

    @property
    def sources(self) -> dict[Any, pd.Series]:
        """The columns that its right side reads, and the variables that have a value a row."""
        inputs = [*self.fixed.expressions, *self.offsets, *self._arguments(self.calls)]
        return {name: column for own in inputs for name, column in own.sources.items()}

    def columns_used(self, table: pd.DataFrame) -> set[Any]:
        """With those that only join a variable, or only say in which CRS the places are."""
        unnamed = [*self.sources, *(call.reference.shapes for call in self.calls.values())]
        return self.columns_named(table) | {name for name in unnamed if name in table}

    def new_design(self, new: pd.DataFrame) -> Design:
        new = self._converted(new)
        return self._with_new(super().new_design(new), new, self.calls)

    def design_of_terms(self, new: pd.DataFrame | None, names: Sequence[str]) -> Design:
        """That of the sum of these terms, at new rows or the fitted ones. New rows need their
        columns alone."""
        index = self.fitted.index if new is None else new.index
        blank = Design(index, np.zeros(len(index)), empty(len(index), 0), {}, {})
        if new is not None:
            return self._with_new(blank, self._converted(new), names)
        projections = {name: self.fitted.projections[name] for name in names}
        columns = {name: self.fitted.columns[name] for name in names}
        return replace(blank, projections=projections, columns=columns)

    def design_without_offset(self, new: pd.DataFrame | None) -> Design:
        """New rows need no column that only the offset reads."""
        if new is None:
            return replace(self.fitted, offset=np.zeros(len(self.fitted.index)))
        new = self._converted(new)
        fixed = Design(new.index, np.zeros(len(new)), self.fixed.new_matrix(new), {}, {})
        return self._with_new(fixed, new, self.calls)

    def columns_needed(self, terms: Sequence[str] | None) -> set[str]:
        """Those that these terms read, or that all the terms and the fixed effects do."""
        inputs = self._arguments(self.calls if terms is None else terms)
        inputs += self.fixed.expressions if terms is None else []
        joined = {name for own in inputs if own.keys for name in own.variables}
        return {name for own in inputs for name in own.sources} - joined

    def graph_ids(self) -> list[pd.Series]:
        """The fitted column of ids of each term on a graph."""
        return [call.fitted[0] for call in self.calls.values() if isinstance(call.inner, OnGraph)]

    def _converted(self, new: pd.DataFrame) -> pd.DataFrame:
        """For all of the formula, since a trend may read the same columns as a field."""
        for call in self.calls.values():
            new = call.reference.convert(new)
        return new

    def _with_new(self, design: Design, new: pd.DataFrame, names: Iterable[str]) -> Design:
        return self._with(design, {name: self.calls[name].new_columns(new) for name in names})

    def _with(self, design: Design, columns: dict[str, list[pd.Series]]) -> Design:
        projections = {name: self.terms[name].project(own) for name, own in columns.items()}
        return replace(design, projections=projections, columns=columns)

    def _arguments(self, names: Iterable[str]) -> list[Expression]:
        return [argument for name in names for argument in self.calls[name].arguments]
