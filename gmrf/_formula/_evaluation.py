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

from gmrf._formula import _functions as functions
from gmrf._formula import _habits as habits
from gmrf._formula._arithmetic import as_flags, as_floats, as_on_floats, has_numbers
from gmrf._formula._doubts import doubt
from gmrf._formula._functions import FUNCTIONS, function_named
from gmrf._formula._joining import labeled
from gmrf._formula._levels import near_miss
from gmrf._formula._meeting import Meeting, Misread
from gmrf._formula._missing import decided, flags_as_numbers, keep_missing
from gmrf._formula._syntax import called, name_of, names_in
from gmrf._formula._tables import column_named, plain
from gmrf._formula._times import TimeCount, holds_times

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


class Evaluation:
    """`state` outlasts it, and has what transforms remember."""

    def __init__(
        self,
        table: pd.DataFrame,
        scope: Mapping[str, Any],
        state: dict[str, Any],
        *,
        fitted: bool = True,
    ) -> None:
        self._table, self._scope, self._state = table, scope, state
        self._of_option = False
        self.meeting = Meeting(table, fitted)
        self.crs: Any = None  # of the shapes whose .x or .y was last taken

    def by_row(self, tree: ast.expr) -> Any:
        return self.meeting.join(self._value(tree), tree)

    def option(self, tree: ast.expr) -> Any:
        """Variables come before columns, and nothing is by row."""
        self._of_option = True
        with self.meeting.apart():
            return self._value(tree)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self._lookup(name_of(node))
            case ast.List(elts=items) | ast.Tuple(elts=items) if not _are_starred(items):
                values = self.meeting.join_all([self._value(item) for item in items], items)
                return values if isinstance(node, ast.List) else tuple(values)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript():
                owner, key = self._table_of_values(node.value), self._value(node.slice)
                return self.meeting.looked_up(labeled(owner[key]), [key], [node.slice])
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC | _LOGIC:
                return self._operate(node, [node.left, node.right])
            case ast.UnaryOp(op=op) if type(op) in _ARITHMETIC | _LOGIC:
                return self._operate(node, [node.operand])
            case ast.Compare(ops=[op]) if type(op) in _COMPARISONS:
                return self._compare(node)
            case ast.Compare() if any(
                type(getattr(n, "op", 0)) in _LOGIC for n in node.comparators
            ):
                raise Misread(habits.for_bitwise(node))
            case ast.Call() if not _are_starred(node.args) and all(k.arg for k in node.keywords):
                return self._call(node)
            case ast.Slice():
                ends = node.lower, node.upper, node.step
                return slice(*(end and self._value(end) for end in ends))
        return self._in_python(node)

    def _table_of_values(self, node: ast.expr) -> Any:
        """Something that values are looked up in, and so keeps its own labels."""
        with self.meeting.apart(node):
            return self._value(node)

    def _operands(self, nodes: list[ast.expr]) -> list[Any]:
        return self.meeting.of_operands([self._value(node) for node in nodes], nodes)

    def _lookup(self, name: str) -> Any:
        column = column_named(name, self._table.columns)
        if column is not None and not (self._of_option and name in self._scope):
            return plain(self._table[column])
        if name in self._scope:
            return labeled(self._scope[name])
        return FUNCTIONS[name] if name in FUNCTIONS else getattr(builtins, name)

    def _in_python(self, node: ast.expr) -> Any:
        """For syntax that has no rule of its own, such as a lambda."""
        every = {own.id: own for own in ast.walk(node) if isinstance(own, ast.Name)}
        read = [own for own in every.values() if name_of(own) in names_in(node)]
        values = [self._lookup(name_of(own)) for own in read]
        values = self.meeting.of_opaque(values, read, repr(ast.unparse(node)))
        names = {name: function_named(name, self._scope) for name in every}
        names |= {own.id: value for own, value in zip(read, values, strict=True)}
        return self._keep_missing(eval(compile(ast.Expression(node), "", "eval"), names), values)

    def _attribute(self, node: ast.Attribute) -> Any:
        subject, accessor = self._subject(node.value)
        if node.attr in ("x", "y"):
            self.crs = getattr(subject, "crs", None)
        value = getattr(_through(subject, accessor), node.attr)
        return self._keep_missing(value, [subject] if accessor else [])

    def _subject(self, node: ast.expr) -> tuple[Any, str]:
        """Of k.str, the column k and "str"."""
        if isinstance(node, ast.Attribute) and node.attr in _ACCESSORS:
            return self._value(node.value), node.attr
        return self._value(node), ""

    def _operate(self, node: ast.BinOp | ast.UnaryOp, nodes: list[ast.expr]) -> Any:
        operands = self._operands(nodes)
        if type(node.op) in _ARITHMETIC:
            result = as_on_floats(_ARITHMETIC[type(node.op)], *operands)
            return self._keep_missing(result, operands)
        flags = operands if isinstance(node.op, ast.BitXor) else list(map(as_flags, operands))
        if not any(map(has_numbers, flags)):
            return _LOGIC[type(node.op)](*flags)  # False & missing is False
        self._doubt(node, habits.for_bitwise(node))
        return _LOGIC[type(node.op)](*operands)

    def _compare(self, node: ast.Compare) -> Any:
        operands = self._operands([node.left, *node.comparators])
        if isinstance(node.ops[0], ast.Eq | ast.NotEq):
            self._check_spelling(node, operands[0], operands[1:])
        return self._keep_missing(_COMPARISONS[type(node.ops[0])](*operands), operands)

    def _check_spelling(self, node: ast.expr, column: Any, labels: Any) -> None:
        """Of labels that a column is compared with."""
        texts = [label for label in labels if isinstance(label, str)]
        if texts and isinstance(column, pd.Series) and (complaint := near_miss(column, texts)):
            self._doubt(node, complaint)

    def _doubt(self, node: ast.expr, complaint: str) -> None:
        """What was let pass at the fitted rows passes at new ones."""
        if (text := ast.unparse(node)) not in self._state:
            doubt(complaint, Misread)
            self._state[text] = "doubted"

    def _call(self, node: ast.Call) -> Any:
        name, function, subjects = self._callee(node)
        nodes = [own for own, _ in subjects] + [*node.args, *(k.value for k in node.keywords)]
        first, count = len(subjects), len(subjects) + len(node.args)
        is_transform = bool(node.args) and getattr(function, "__is_stateful_transform__", False)
        read = self._table_of_values if is_transform or name in functions.LOOKUPS else self._value
        operands = [own for _, own in subjects] or [self._value(own) for own in nodes[:1]]
        operands += map(read, nodes[1:])

        def call(*values: Any) -> Any:
            keys = (str(option.arg) for option in node.keywords)
            return function(*values[:count], **dict(zip(keys, values[count:], strict=True)))

        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            raise Misread(f"{name}() takes {function.nin} argument(s), in {ast.unparse(node)!r}.")
        if is_transform:
            return self._transform(node, function, operands)
        if name in functions.UNLABELING:
            return self._keep_missing(call(*operands), operands)
        if name == "isin" and count == 2 and isinstance(operands[1], list | tuple | set):
            self._check_spelling(node, *operands[:2])
        if name in functions.LOOKUPS:
            return self._look_up(name, call, operands, nodes)
        if called(node) in self._scope and _is_users(function):
            operands = self.meeting.of_opaque(operands, nodes, f"{name}()")
        else:
            operands = self.meeting.of_operands(operands, nodes)
        if name in functions.CHOICES and count > first:
            operands = operands if subjects else self.meeting.join_all(operands, nodes)
            operands = flags_as_numbers(operands)
            operands[first], undecided = decided(operands[first])
            return self._keep_missing(call(*operands), [undecided])
        if name in functions.FILLERS:
            operands = flags_as_numbers(operands) if name == "fillna" else operands
            return self.meeting.call(call, operands, nodes)
        if isinstance(function, np.ufunc) or name in functions.ARITHMETIC_CALLS:
            call = partial(as_on_floats, call)
        return self._keep_missing(self.meeting.call(call, operands, nodes), operands)

    def _look_up(
        self, name: str, call: Callable[..., Any], operands: list[Any], nodes: list[ast.expr]
    ) -> Any:
        result = self.meeting.call(call, operands, nodes)
        if name in ("reindex", "get"):
            result = self.meeting.looked_up(result, operands[1:], nodes[1:])
        own = [x for x, node in zip(operands, nodes, strict=True) if self.meeting.reads_table(node)]
        return self._keep_missing(result, own or operands[:1])

    def _callee(self, node: ast.Call) -> tuple[str, Any, list[tuple[ast.expr, Any]]]:
        """Its name and the function. A column's method takes the column first, which comes with its
        node."""
        if name := called(node):
            return name, function_named(name, self._scope), []
        if not isinstance(node.func, ast.Attribute):
            return "", self._value(node.func), []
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
        x = operands[0] = self.meeting.join(operands[0], node.args[0])
        if isinstance(x, pd.Series) and holds_times(x):
            x = self._state.setdefault(f"time in {text}", TimeCount(x)).numbers(x)
        options = {str(k.arg): own for k, own in zip(node.keywords, operands[count:], strict=True)}
        state = self._state.setdefault(text, {})
        result = function(as_floats(x), *operands[1:count], _state=state, **options)
        if called(node) in functions.FILLERS:
            return result
        return self._keep_missing(result, operands[:1])

    def _keep_missing(self, result: Any, operands: Sequence[Any]) -> Any:
        return result if self._of_option else keep_missing(result, operands, self._table.index)


def _through(subject: Any, accessor: str) -> Any:
    return getattr(subject, accessor) if accessor else subject


def _are_starred(nodes: list[ast.expr]) -> bool:
    return any(isinstance(node, ast.Starred) for node in nodes)


def _is_users(function: Any) -> bool:
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    return not isinstance(function, np.ufunc) and library not in ("numpy", "pandas", "formulaic")
