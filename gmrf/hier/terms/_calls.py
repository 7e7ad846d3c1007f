"""From a call in a formula to its term."""

import ast
import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from gmrf._checks import check_choice, listing
from gmrf.hier._expressions import Expression
from gmrf.hier.terms import TERMS
from gmrf.hier.terms._adapter import Adapter
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._constrained import Constrained
from gmrf.hier.terms._custom import is_custom
from gmrf.hier.terms._generic import Generic
from gmrf.hier.terms._grouped import Grouped
from gmrf.hier.terms._icar import OnGraph
from gmrf.hier.terms._over import OVER
from gmrf.hier.terms._varying import Varying
from gmrf.mcmc._nodes import Nodes

_COPIES = ("group", "replicate")  # options that are columns, innermost first
_SHARED = ("name", "by", "constraints", "group", "over", "group_step", "replicate")


def is_term(name: str, scope: Mapping[str, Any]) -> bool:
    return name in TERMS or is_custom(scope.get(name))


class Call:
    """`arguments` are the positional ones, and then by=, group= and replicate= if they are there.
    `inner` is the term without those and without constraints=."""

    def __init__(self, tree: ast.Call, table: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        kind = ast.unparse(tree.func)
        maker: Any = TERMS.get(kind) or scope[kind]
        self._own = own = [Expression(argument, scope) for argument in tree.args]
        given = {
            str(option.arg): Expression(option.value, scope)
            for option in tree.keywords
            if not (option.arg == "by" and ast.unparse(option.value) == "None")
        }
        self._copies = {key: given.pop(key) for key in _COPIES if key in given}
        by = [given.pop("by")] if "by" in given else []
        self.arguments = [*own, *by, *self._copies.values()]
        by_node = set(getattr(maker, "by_node", ()))
        read = given["constraints"].names() if "constraints" in given else []
        if any(name in table and name not in scope for name in read):
            if len(own) != 1:
                raise ValueError(f"{kind}() takes constraints= by node, and not from a column.")
            by_node.add("constraints")
        options = {  # objects and flags, so a column that happens to be named g hides no graph
            key: value.by_node(table, own[0])
            if key in by_node and own
            else value.value(table, scope_first=True)
            for key, value in given.items()
        }
        shown = [*(a.text for a in own), *(f"by={a.text}" for a in by)]
        self.name = options.pop("name", f"{kind}({', '.join(shown)})")
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"The name of {kind}() must be text, not {self.name!r}.")
        over, step = options.pop("over", None), options.pop("group_step", None)
        constraints = options.pop("constraints", None)
        self._check_signature(kind, maker, options)
        columns = self.columns(table)
        try:
            laws, copies = self._laws(over, step), columns[len(own) + len(by) :]
            axes = [law(c, step) for (law, step), c in zip(laws, copies, strict=True)]
            make = partial(Adapter, maker) if is_custom(maker) else maker
            self.inner: Term = make(*columns[: len(own)], **options)
            self.term = self.inner if constraints is None else Constrained(self.inner, constraints)
            for axis in axes:
                self.term = Grouped(self.term, axis)
            if by:
                self.term = Varying(self.term, columns[len(own)], len(own))
        except (TypeError, ValueError) as error:
            plain = TypeError if isinstance(error, TypeError) else ValueError
            cause = error if is_custom(maker) else None  # the fault may be in the user's code
            raise (plain if cause else type(error))(f"{self.name}: {error}") from cause

    @property
    def on_areas(self) -> bool:
        """Whether its first argument holds the ids of areas."""
        return isinstance(self.inner, OnGraph | Generic)

    def columns(self, table: pd.DataFrame) -> list[pd.Series]:
        return [argument.column(table) for argument in self.arguments]

    def nodes(self, name: str) -> Nodes:
        """For the term under this name."""
        copies = zip(reversed(self._copies.items()), self.term.groups, strict=True)
        axes = {f"{name}.{key}": labels.rename(column.text) for (key, column), labels in copies}
        nodes = self.term.nodes
        if not isinstance(nodes, pd.MultiIndex):
            nodes = nodes.rename(self._own[0].text)
        return Nodes(axes | {f"{name}.node": nodes})

    def _laws(self, over: Any, step: Any) -> list[tuple[Any, Any]]:
        if "group" in self._copies and over is None:
            raise ValueError(f"group= needs over=, which is one of {listing(OVER)}.")
        if "group" not in self._copies and not (over is None and step is None):
            raise ValueError("over= and group_step= need group=, as in group=year.")
        return [
            (OVER[check_choice(over, "over", OVER)], step)
            if key == "group"
            else (OVER["iid"], None)
            for key in self._copies
        ]

    def _check_signature(self, kind: str, maker: Any, options: Mapping[str, Any]) -> None:
        signature = inspect.signature(maker)
        if is_custom(maker):
            if len(self._own) != 1 or not signature.parameters:
                raise ValueError(
                    f"{self.name}: a term of your own takes one column, which is the first "
                    "argument of its constructor, and then options by name."
                )
            options = {key: value for key, value in options.items() if key != "constrain"}
        try:
            signature.bind(*self._own, **options)
        except TypeError as error:
            parameters = list(signature.parameters.values())
            known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
            first = "coordinates" if parameters[0].kind.name == "VAR_POSITIONAL" else "a column"
            crossed = len(self._own) > 1 and kind == "iid"
            raise ValueError(
                f"{self.name}: {error}. {kind}() takes {first}, then the options "
                f"{listing([*known, *_SHARED], 20)}."
                + (f" {how_to_cross(*(a.text for a in self._own))}" if crossed else "")
            ) from None


def how_to_cross(*factors: str) -> str:
    joined = " + ':' + ".join(f"{factor}.astype(str)" for factor in factors)
    return f"For an effect of each combination, write iid({joined}, name='cell')."
