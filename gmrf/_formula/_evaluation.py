"""Evaluating a syntax tree on a table, one operation at a time.

That is where three rules are kept. A Series from outside is joined when it meets the table's rows.
Arithmetic is that of float64. A result is missing where an operand is.
"""

import ast
import builtins
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from gmrf._formula import _functions as functions
from gmrf._formula import _habits as habits
from gmrf._formula._arithmetic import as_flags, as_floats, as_on_floats, has_numbers
from gmrf._formula._doubts import doubt
from gmrf._formula._functions import FUNCTIONS, function_named
from gmrf._formula._joining import join_keys, joined, labeled
from gmrf._formula._missing import decided, flags_as_numbers, keep_missing
from gmrf._formula._syntax import called, name_of, names_in
from gmrf._formula._tables import column_named, plain
from gmrf._formula._times import TimeCount, holds_times
from gmrf._labels import same_labels

_Operators = dict[type, Callable[..., Any]]
_ARITHMETIC: _Operators = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: _Operators = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Invert: operator.invert,
}
_COMPARISONS: _Operators = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ACCESSORS = ("str", "dt", "cat")


class Misread(ValueError):
    """Its message is whole, and needs no word on the expression."""


class Evaluation:
    """`state` outlasts it, and has what transforms remember. Afterwards, `joins` names the
    variables behind the Series that met the rows, and `keys` the columns that those went through.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        scope: Mapping[str, Any],
        state: dict[str, Any],
        *,
        fitted: bool = True,
        of_option: bool = False,
    ) -> None:
        """The index of rows that are not the `fitted` ones joins nothing. In an option, variables
        come before columns, and nothing is by row."""
        self._table, self._scope, self._state = table, scope, state
        self._fitted, self._of_option = fitted, of_option
        self.joins: set[str] = set()
        self.keys: list[Any] = []
        self.crs: Any = None  # of the shapes whose .x or .y was last taken

    def by_row(self, tree: ast.expr) -> Any:
        return self._joined(self.value(tree), tree)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self._lookup(name_of(node))
            case ast.List(elts=items) | ast.Tuple(elts=items) if not _are_starred(items):
                values = [self.value(item) for item in items]
                return values if isinstance(node, ast.List) else tuple(values)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript():
                owner, key = self.value(node.value), self.value(node.slice)
                return self._looked_up(labeled(owner[key]), [key], [node.slice])
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC | _LOGIC:
                return self._operate(node, [node.left, node.right])
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC | _LOGIC:
                return self._operate(node, [node.operand])
            case ast.Compare(ops=[op]) if type(op) in _COMPARISONS:
                nodes = [node.left, *node.comparators]
                operands = self._met([self.value(one) for one in nodes], nodes)
                return self._keep_missing(_COMPARISONS[type(op)](*operands), operands)
            case ast.Call() if not _are_starred(node.args) and all(k.arg for k in node.keywords):
                return self._call(node)
            case ast.Slice():
                ends = node.lower, node.upper, node.step
                return slice(*(end and self.value(end) for end in ends))
        return self._in_python(node)

    def _lookup(self, name: str) -> Any:
        column = column_named(name, self._table.columns)
        if column is not None and not (self._of_option and name in self._scope):
            return plain(self._table[column])
        if name in self._scope:
            return labeled(self._scope[name])
        return FUNCTIONS[name] if name in FUNCTIONS else getattr(builtins, name)

    def _in_python(self, node: ast.expr) -> Any:
        read = set(names_in(node))
        names = [own for own in ast.walk(node) if isinstance(own, ast.Name)]
        values = {own.id: self._lookup(name_of(own)) for own in names if name_of(own) in read}
        callables = {own.id: function_named(own.id, self._scope) for own in names}
        result = eval(compile(ast.Expression(node), "", "eval"), callables | values)
        return self._keep_missing(result, list(values.values()))

    def _attribute(self, node: ast.Attribute) -> Any:
        subject, accessor = self._subject(node.value)
        if node.attr in ("x", "y"):
            self.crs = getattr(subject, "crs", None)
        value = getattr(_through(subject, accessor), node.attr)
        return self._keep_missing(value, [subject] if accessor else [])

    def _subject(self, node: ast.expr) -> tuple[Any, str]:
        """Of k.str, the column k and "str"."""
        if isinstance(node, ast.Attribute) and node.attr in _ACCESSORS:
            return self.value(node.value), node.attr
        return self.value(node), ""

    def _operate(self, node: ast.BinOp | ast.UnaryOp, nodes: list[ast.expr]) -> Any:
        operands = self._met([self.value(one) for one in nodes], nodes)
        if type(node.op) in _ARITHMETIC:
            result = as_on_floats(_ARITHMETIC[type(node.op)], *operands)
            return self._keep_missing(result, operands)
        flags = operands if isinstance(node.op, ast.BitXor) else list(map(as_flags, operands))
        if not any(map(has_numbers, flags)):
            return _LOGIC[type(node.op)](*flags)  # False & missing is False
        if (text := ast.unparse(node)) not in self._state:
            doubt(habits.for_bitwise(node), Misread)
            self._state[text] = "doubted"
        return _LOGIC[type(node.op)](*operands)

    def _call(self, node: ast.Call) -> Any:
        name, function, subjects = self._callee(node)
        nodes = [own for own, _ in subjects] + [*node.args, *(k.value for k in node.keywords)]
        operands = [own for _, own in subjects] + [self.value(n) for n in nodes[len(subjects) :]]
        first, count = len(subjects), len(subjects) + len(node.args)

        def call(*values: Any) -> Any:
            keys = (str(option.arg) for option in node.keywords)
            return function(*values[:count], **dict(zip(keys, values[count:], strict=True)))

        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            raise Misread(f"{name}() takes {function.nin} argument(s), in {ast.unparse(node)!r}.")
        if node.args and getattr(function, "__is_stateful_transform__", False):
            return self._transform(node, function, operands)
        if name in functions.LOOKUPS:
            result = self._relabeled(call, operands, nodes, name)
            keys = operands[first:] if name in ("reindex", "get") else []
            own = [x for x, n in zip(operands, nodes, strict=True) if self._reads_table(n)]
            result = self._looked_up(result, keys, nodes[first:])
            return self._keep_missing(result, own or operands[:1])
        if called(node) in self._scope and _is_users(function):
            operands = self._passed_on(operands, nodes, name)
        else:
            operands = self._met(operands, nodes)
        if name == "fillna" or name in functions.CHOICES:
            operands = flags_as_numbers(operands)
        if name in functions.CHOICES and count > first:
            operands[first], undecided = decided(operands[first])
            return self._keep_missing(self._relabeled(call, operands, nodes, name), [undecided])
        if isinstance(function, np.ufunc) or name in functions.ARITHMETIC_CALLS:
            call = partial(as_on_floats, call)
        result = self._relabeled(call, operands, nodes, name)
        return result if name in functions.FILLERS else self._keep_missing(result, operands)

    def _callee(self, node: ast.Call) -> tuple[str, Any, list[tuple[ast.expr, Any]]]:
        """Its name and the function. A column's method takes the column first, which comes with its
        node."""
        if name := called(node):
            return name, function_named(name, self._scope), []
        if not isinstance(node.func, ast.Attribute):
            return "", self.value(node.func), []
        name = node.func.attr
        subject, accessor = self._subject(node.func.value)
        if not isinstance(subject, pd.Series | np.ndarray):
            return name, getattr(_through(subject, accessor), name), []

        def method(column: Any, /, *arguments: Any, **options: Any) -> Any:
            return getattr(_through(column, accessor), name)(*arguments, **options)

        return name, method, [(node.func.value, subject)]

    def _transform(self, node: ast.Call, function: Any, operands: list[Any]) -> Any:
        """Such as center() or bs(), which remember their constants."""
        text, count = ast.unparse(node), len(node.args)
        x = operands[0] = self._joined(operands[0], node.args[0])
        if isinstance(x, pd.Series) and holds_times(x):
            x = self._state.setdefault(f"time in {text}", TimeCount(x)).numbers(x)
        options = {str(k.arg): own for k, own in zip(node.keywords, operands[count:], strict=True)}
        state = self._state.setdefault(text, {})
        result = function(as_floats(x), *operands[1:count], _state=state, **options)
        return (
            result
            if called(node) in functions.FILLERS
            else self._keep_missing(result, operands[:1])
        )

    def _relabeled(
        self, call: Callable[..., Any], operands: list[Any], nodes: list[ast.expr], name: str
    ) -> Any:
        """The call's result. If that loses the labels of a Series from outside, it is joined."""
        result = call(*operands)
        outside = [k for k, value in enumerate(operands) if self._is_outside(value)]
        unlabeled = type(result) in (np.ndarray, pd.Categorical) or isinstance(result, FactorValues)
        if (
            not (unlabeled and outside)
            or name in functions.UNLABELING
            or any(map(self._is_by_row, operands))
        ):
            return result
        lost = [k for k in outside if np.shape(result)[:1] == operands[k].shape]
        for k in lost:
            operands[k] = self._joined(operands[k], nodes[k])
        return call(*operands) if lost else result

    def _looked_up(self, result: Any, keys: Sequence[Any], nodes: Sequence[ast.expr]) -> Any:
        """What is looked up for each row, as in rain.loc[id], is by row."""
        keys = [own for key in keys for own in (key if isinstance(key, tuple) else [key])]
        for_each_row = any(self._is_by_row(key) and key.dtype.kind != "b" for key in keys)
        has_rows = isinstance(result, pd.Series | pd.DataFrame) and len(result) == len(self._table)
        if has_rows and for_each_row and any(map(self._reads_table, nodes)):
            return result.set_axis(self._table.index)
        return result

    def _met(self, operands: list[Any], nodes: list[ast.expr]) -> list[Any]:
        """All by row, if any is."""
        if not any(map(self._is_by_row, operands)):
            return operands
        return [self._joined(value, node) for value, node in zip(operands, nodes, strict=True)]

    def _passed_on(self, operands: list[Any], nodes: list[ast.expr], name: str) -> list[Any]:
        """To a user's function, which may take a Series by row or look values up in it."""
        if not any(map(self._is_by_row, operands)):
            return operands
        for k, (value, node) in enumerate(zip(operands, nodes, strict=True)):
            if not isinstance(value, pd.Series) or len(value) != len(self._table):
                continue
            if not self._is_outside(value) or same_labels(value.index, self._table.index):
                operands[k] = self._joined(value.rename_axis(self._table.index.names), node)
            else:
                text = ast.unparse(node)
                raise Misread(
                    f"{text} is not labeled as the table's rows are, so {name}() could misread it. "
                    f"For its value in each row, pass id.map({text}), with your column for id. To "
                    f"look values up in it, pass {text}.to_dict()."
                )
        return operands

    def _joined(self, value: Any, node: ast.expr) -> Any:
        if self._of_option or not isinstance(value, pd.Series):
            return value
        self.joins.update(names_in(node))
        if not self._is_outside(value):
            return value
        keys = join_keys(value, self._table)
        if not keys and not self._fitted:
            raise ValueError(f"{ast.unparse(node)} has no values for them")
        self.keys += keys
        try:
            return joined(value, self._table, ast.unparse(node))
        except ValueError as error:
            raise Misread(str(error)) from None

    def _keep_missing(self, result: Any, operands: Sequence[Any]) -> Any:
        return result if self._of_option else keep_missing(result, operands, self._table.index)

    def _reads_table(self, node: ast.expr) -> bool:
        return any(column_named(name, self._table.columns) is not None for name in names_in(node))

    def _is_outside(self, value: Any) -> bool:
        return isinstance(value, pd.Series) and not value.index.identical(self._table.index)

    def _is_by_row(self, value: Any) -> bool:
        is_column = isinstance(value, pd.Series | np.ndarray | pd.api.extensions.ExtensionArray)
        return is_column and value.shape == (len(self._table),) and not self._is_outside(value)


def _through(subject: Any, accessor: str) -> Any:
    return getattr(subject, accessor) if accessor else subject


def _are_starred(nodes: list[ast.expr]) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)


def _is_users(function: Any) -> bool:
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    return not isinstance(function, np.ufunc) and library not in ("numpy", "pandas", "formulaic")
