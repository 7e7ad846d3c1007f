"""Expanding a formula's sums and interactions. Formulaic does that on stand-ins for its pieces, so
it neither sees a user's names nor runs any of their code."""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from gmrf._formula import _habits as habits
from gmrf._formula._doubts import doubt
from gmrf._formula._syntax import called, name_node, names_in, pieces

_STAND_IN = re.compile(r"_piece_(\d+)_")
_BAR = re.compile(r"\(([^()|~]*)\|\|?([^()|]*)\)|~([^()|]*)\|\|?([^()|]*)$")
_DOT = re.compile(r"(?<!\w)\.(?!\w)")


@dataclass(frozen=True)
class Expanded:
    """`parts` are the products on the right. Their factors are numbers, or labels in `trees`."""

    response: ast.expr
    parts: list[Term]
    trees: dict[str, ast.expr]


def expand(text: str, columns: Collection[Any], terms: Collection[str]) -> Expanded:
    """`terms` are the names of the calls that must stand alone."""
    try:
        return _Expansion(text, columns, terms).result()
    except SyntaxError as error:
        reason = habits.for_syntax(text, terms)
        reason = reason or f"{error.msg} in {(error.text or text).strip()!r}."
    except FormulaicError as error:
        reason = str(error).partition("\n")[0]
    raise ValueError(f"Cannot read the formula {text!r}: {reason}")


class _Expansion:
    def __init__(self, text: str, columns: Collection[Any], terms: Collection[str]) -> None:
        self._text, self._terms = text, terms
        self._trees: dict[str, ast.expr] = {}
        self._numbers: dict[str, int] = {}
        self._plain, left, end = "", set(), 0
        for piece in pieces(text):
            self._plain += text[end : piece.start]
            if "~" not in self._plain:
                left.update(names_in(piece.tree))
            self._plain += f" {self._stand_in(piece.label, piece.tree)} "
            end = piece.stop
        self._plain += text[end:]
        self._has_dot = bool(_DOT.search(self._plain))
        others = [name for name in map(str, columns) if self._has_dot and name not in left]
        available = [self._stand_in(name, name_node(name)) for name in others]
        self._context = {"__formulaic_variables_available__": available}

    def result(self) -> Expanded:
        if "|" in self._plain:
            raise FormulaicError(self._advice_on_bars())
        try:
            self._check(DefaultFormulaParser().get_ast(self._plain))
            parsed: Any = formulaic.Formula.from_spec(self._plain, context=self._context)
        except FormulaicError as error:
            raise FormulaicError(self._spelled(str(error))) from None
        left: Any = getattr(parsed, "lhs", None)
        right: Any = getattr(parsed, "rhs", None)
        sides = [isinstance(side, formulaic.SimpleFormula) for side in (left, right)]
        if not all(sides) or len(left) != 1 or not _STAND_IN.fullmatch(str(left[0])):
            raise ValueError(
                f"The formula needs one response before the ~, as in 'y ~ x': {self._text!r}."
            )
        parts = [Term([self._factor(factor) for factor in part.factors]) for part in right]
        return Expanded(self._trees[self._spelled(str(left[0]))], parts, self._trees)

    def _stand_in(self, label: str, tree: ast.expr) -> str:
        label = "`1`" if label == "1" else label  # or it would pass for the intercept
        self._trees.setdefault(label, tree)
        return f"_piece_{self._numbers.setdefault(label, len(self._numbers))}_"

    def _spelled(self, text: str) -> str:
        labels = list(self._numbers)
        return _STAND_IN.sub(lambda match: labels[int(match[1])], text)

    def _code(self, text: str) -> str:
        """As it is written inside a call."""
        trees = list(self._trees.values())
        return _STAND_IN.sub(lambda match: ast.unparse(trees[int(match[1])]), text).strip()

    def _factor(self, factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        return Factor(self._spelled(factor.expr), eval_method="lookup")

    def _advice_on_bars(self) -> str:
        if not (bar := _BAR.search(self._plain)):
            return habits.for_bar("1", ["group"])
        effects, groups = (side for side in bar.groups() if side is not None)
        levels = [[self._code(name) for name in level.split(":")] for level in groups.split("/")]
        nested = [list(chain(*levels[: k + 1])) for k in range(len(levels))]
        ids = [habits.crossed(*own) for own in nested]
        return self._code(habits.for_bar(effects.strip(), ids, correlated="||" not in bar[0]))

    def _check(self, node: Any) -> None:
        """Refuse what the algebra of sets would drop."""
        if not isinstance(node, ASTNode):
            return
        for argument in node.args:
            self._check(argument)
        symbol = node.operator.symbol
        if symbol not in ("+", "-", "*", ":", "**", "^") or not node.args:
            return
        *others, last = (self._expanded(argument) for argument in node.args)
        first = others[0] if others else []
        if symbol in ("**", "^") and len(first) == 1:
            doubt(habits.for_power(self._code(str(first[0])), self._code(str(last[0]))))
        elif symbol in ("*", ":") and len(first) == 1 and first == last:
            doubt(habits.for_power(self._code(str(first[0])), "2"))
        elif symbol == "-":
            for part in self._absent(last, first):
                doubt(habits.for_minus(self._code(str(part))))
        elif symbol == "+":
            for label in (self._spelled(str(part)) for part in last if part in first):
                if label in self._trees and called(self._trees[label]) in self._terms:
                    doubt(f"The formula has {label} twice, and would count it once. Keep one.")

    def _absent(self, removed: list[Term], present: list[Term]) -> Iterator[Term]:
        for part in removed:
            of_response = self._has_dot and str(part) in self._plain.partition("~")[0]
            if part not in present and str(part) != "1" and not of_response:
                yield part

    def _expanded(self, node: Any) -> list[Term]:
        context: dict[str, Any] = self._context | {"__formulaic_variables_used_lhs__": []}
        terms = node.to_terms(context=context)
        return list(getattr(terms, "root", terms))
