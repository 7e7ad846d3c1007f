"""When, within an expression, a Series from outside meets the table's rows and is joined to them.

Until then it keeps its own labels, since values may be looked up in it, as in id.map(log(rain)).
"""

import ast
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from gmrf._formula._joining import join_keys, joined
from gmrf._formula._syntax import names_in
from gmrf._formula._tables import column_named
from gmrf._labels import same_labels


class Misread(ValueError):
    """Its message is whole, and needs no word on the expression."""


class Meeting:
    """`names` are those behind the Series that met the rows, and `keys` the columns that they were
    joined through. The index of rows that are not the `fitted` ones joins nothing."""

    def __init__(self, table: pd.DataFrame, fitted: bool) -> None:
        self._table, self._fitted = table, fitted
        self._apart = False
        self.names: set[str] = set()
        self.keys: list[Any] = []

    @contextmanager
    def apart(self, node: ast.expr | None = None) -> Iterator[None]:
        """Nothing is joined meanwhile, unless this `node` reads the table."""
        before = self._apart
        self._apart = before or node is None or not self.reads_table(node)
        try:
            yield
        finally:
            self._apart = before

    def join(self, value: Any, node: ast.expr) -> Any:
        if self._apart or not isinstance(value, pd.Series):
            return value
        self.names.update(names_in(node))
        if not self._is_outside(value):
            return value
        keys = join_keys(value, self._table)
        if not keys and not self._fitted:
            raise ValueError(f"{ast.unparse(node)} has no values for new rows")
        self.keys += keys
        try:
            return joined(value, self._table, ast.unparse(node))
        except ValueError as error:
            raise Misread(str(error)) from None

    def join_all(self, operands: Sequence[Any], nodes: Sequence[ast.expr]) -> list[Any]:
        return [self.join(value, node) for value, node in zip(operands, nodes, strict=True)]

    def of_operands(self, operands: list[Any], nodes: list[ast.expr]) -> list[Any]:
        """They are joined if any is by row, or if they are labeled by different things."""
        labels = {tuple(value.index.names) for value in operands if self._is_outside(value)}
        if len(labels) > 1 or any(map(self._is_by_row, operands)):
            return self.join_all(operands, nodes)
        return operands

    def of_opaque(self, operands: list[Any], nodes: Sequence[ast.expr], code: str) -> list[Any]:
        """For the user's own `code`, which may take a Series by row or look values up in it."""
        if self._apart or not any(map(self._is_by_row, operands)):
            return operands
        index, found = self._table.index, list(operands)
        for k, (value, node) in enumerate(zip(operands, nodes, strict=True)):
            if not isinstance(value, pd.Series) or len(value) != len(index):
                continue
            by_index = same_labels(value.index, index) and value.index.name in (None, index.name)
            if self._is_outside(value) and not by_index:
                text = ast.unparse(node)
                raise Misread(
                    f"{text} is not labeled as the table's rows are, so {code} could misread it. "
                    f"For its value in each row, pass id.map({text}), with your column for id. To "
                    f"look values up in it, make it a dict first, with {text}.to_dict()."
                )
            found[k] = self.join(value, node)
        return found

    def call(self, function: Callable[..., Any], operands: list[Any], nodes: list[ast.expr]) -> Any:
        """If the result has lost the labels of a Series from outside, that is joined first."""
        result = function(*operands)
        unlabeled = type(result) in (np.ndarray, pd.Categorical) or isinstance(result, FactorValues)
        if not unlabeled or any(map(self._is_by_row, operands)):
            return result
        outside = [k for k, value in enumerate(operands) if self._is_outside(value)]
        lost = [k for k in outside if np.shape(result)[:1] == operands[k].shape]
        for k in lost:
            operands[k] = self.join(operands[k], nodes[k])
        return function(*operands) if lost else result

    def looked_up(self, result: Any, keys: Sequence[Any], nodes: Sequence[ast.expr]) -> Any:
        """What is looked up for each row, as in rain.loc[id], is by row."""
        keys = [own for key in keys for own in (key if isinstance(key, tuple) else [key])]
        for_each_row = any(self._is_by_row(key) and key.dtype.kind != "b" for key in keys)
        has_rows = isinstance(result, pd.Series | pd.DataFrame) and len(result) == len(self._table)
        if has_rows and for_each_row and any(map(self.reads_table, nodes)):
            return result.set_axis(self._table.index)
        return result

    def reads_table(self, node: ast.expr) -> bool:
        return any(column_named(name, self._table.columns) is not None for name in names_in(node))

    def _is_outside(self, value: Any) -> bool:
        return isinstance(value, pd.Series) and not value.index.identical(self._table.index)

    def _is_by_row(self, value: Any) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self._is_by_row, value[:100]))
        is_column = isinstance(value, pd.Series | np.ndarray | pd.api.extensions.ExtensionArray)
        return is_column and value.shape == (len(self._table),) and not self._is_outside(value)
