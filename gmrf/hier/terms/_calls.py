"""From a call in a formula to its term."""

import ast
import inspect
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import pandas as pd

from gmrf._checks import check_choice, listing
from gmrf._formula._doubts import doubt, notes_doubts
from gmrf._formula._expressions import Expression
from gmrf._formula._habits import for_bar_in_term, how_to_cross
from gmrf._formula._levels import refuse_look_alikes, text_levels
from gmrf._formula._places import Reference, reference_of
from gmrf._formula._syntax import name_of, names_in
from gmrf._formula._tables import column_named, plain
from gmrf.fields import Kernel
from gmrf.hier.terms import TERMS
from gmrf.hier.terms._adapter import Adapter
from gmrf.hier.terms._base import Term
from gmrf.hier.terms._constrained import Constrained
from gmrf.hier.terms._custom import is_custom
from gmrf.hier.terms._generic import Generic
from gmrf.hier.terms._gp import GP
from gmrf.hier.terms._grouped import Grouped
from gmrf.hier.terms._icar import OnGraph
from gmrf.hier.terms._nngp import NNGP
from gmrf.hier.terms._over import OVER
from gmrf.hier.terms._spde import SPDE
from gmrf.hier.terms._varying import Varying, how_to_vary_by_level
from gmrf.mcmc._nodes import Nodes

_COPIES = ("group", "replicate")  # options that are columns, innermost first
_SHARED = ("name", "by", "constraints", "group", "over", "group_step", "replicate")


class Call:
    """`arguments` are the positional ones, and then by=, group= and replicate= if they are there.
    `fitted` has their columns. `inner` is the term without those three and without constraints=."""

    def __init__(self, tree: ast.Call, table: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        kind = ast.unparse(tree.func)
        _refuse_habits(kind, tree, table)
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
        options = {
            key: value.by_node(table, own[0]) if key in by_node and own else value.option(table)
            for key, value in given.items()
        }
        shown = [*(a.text for a in own), *(f"by={a.text}" for a in by)]
        self.name = options.pop("name", f"{kind}({', '.join(shown)})")
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"The name of {kind}() must be text, not {self.name!r}.")
        over, step = options.pop("over", None), options.pop("group_step", None)
        constraints = options.pop("constraints", None)
        self._check_signature(kind, maker, options)
        self.fitted = columns = [argument.column(table) for argument in self.arguments]
        self.reference = Reference()
        try:
            if by and by[0].is_factor:
                doubt(how_to_vary_by_level(by[0].text), TypeError)
            if maker in (GP, NNGP, SPDE):
                self._place(table, options)
            laws, copies = self._laws(over, step), columns[len(own) + len(by) :]
            axes = [law(c, step) for (law, step), c in zip(laws, copies, strict=True)]
            make = partial(Adapter, maker) if is_custom(maker) else maker
            self.inner: Term = make(*columns[: len(own)], **options)
            self.term = self.inner if constraints is None else Constrained(self.inner, constraints)
            for axis in axes:
                self.term = Grouped(self.term, axis)
            if by:
                self.term = Varying(self.term, columns[len(own)], len(own))
            for column in self._labels(columns):
                refuse_look_alikes(column)
        except (TypeError, ValueError) as error:
            usual = TypeError if isinstance(error, TypeError) else ValueError
            cause = error if is_custom(maker) else None  # the fault may be in the user's code
            raise (usual if cause else type(error))(f"{self.name}: {error}") from cause

    @property
    def on_areas(self) -> bool:
        """Whether its first argument holds the ids of areas."""
        return isinstance(self.inner, OnGraph | Generic)

    def new_columns(self, new: pd.DataFrame) -> list[pd.Series]:
        columns = [argument.new_column(new) for argument in self.arguments]
        for column, known in zip(self._labels(columns), self._known_labels, strict=True):
            refuse_look_alikes(column, known)
        return columns

    def nodes(self, name: str) -> Nodes:
        """For the term under this name."""
        copies = zip(reversed(self._copies.items()), self.term.groups, strict=True)
        axes = {f"{name}.{key}": labels.rename(column.text) for (key, column), labels in copies}
        nodes = self.term.nodes
        if not isinstance(nodes, pd.MultiIndex):
            nodes = nodes.rename(self._own[0].text)
        return Nodes(axes | {f"{name}.node": nodes})

    def _labels(self, columns: list[pd.Series]) -> list[pd.Series]:
        """Those whose labels make nodes. The ids of areas are checked against their graph."""
        return columns[int(self.on_areas) :]

    @cached_property
    def _known_labels(self) -> list[pd.Index]:
        return [text_levels(column) for column in self._labels(self.fitted)]

    def _place(self, table: pd.DataFrame, options: dict[str, Any]) -> None:
        """Points in a geographic CRS are on the globe, unless the options say otherwise."""
        coordinates = self.fitted[: len(self._own)]
        axes = [own.axis for own in self._own[:2] if own.axis]
        self.reference = reference_of(coordinates, table, axes)
        mesh = options.get("mesh")
        if options.get("lonlat") is not None or getattr(mesh, "lonlat", False):
            return
        if not self.reference.default_space(coordinates).lonlat:
            return
        if notes_doubts():
            doubt(f"{self.name} takes degrees for planar coordinates. Now they are on the globe.")
        elif "kernel" in options:
            options["lonlat"] = Kernel(options["kernel"], options.get("smoothness"))._lonlat
        else:
            options["lonlat"] = True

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


def _refuse_habits(kind: str, call: ast.Call, table: pd.DataFrame) -> None:
    """Refuse an operator in a term's ids that R reads as a part of the formula."""
    copies = [option.value for option in call.keywords if option.arg == "replicate"]
    for tree in [*call.args[:1], *copies]:
        if not isinstance(tree, ast.BinOp):
            continue
        sides = [_type_of(side, table) for side in (tree.left, tree.right)]
        is_logic = set(sides) <= {"b", ""}
        if isinstance(tree.op, ast.BitOr) and not is_logic:
            doubt(for_bar_in_term(kind, tree.left, tree.right))
        of_labels = kind == "iid" or tree in copies
        of_columns = "" not in sides and "c" not in sides
        is_sum = isinstance(tree.op, ast.Add) and sides != ["O", "O"]  # text is joined
        if of_labels and of_columns and (is_sum or isinstance(tree.op, ast.Mult | ast.Div)):
            doubt(_how_to_combine(tree))


def _type_of(tree: ast.expr, table: pd.DataFrame) -> str:
    """NumPy's letter for the kind of a bare column, "c" for a constant, and else ""."""
    if isinstance(tree, ast.Name) and (name := column_named(name_of(tree), table.columns)):
        return str(plain(table[name]).dtype.kind)
    return "" if names_in(tree) else "c"


def _how_to_combine(tree: ast.BinOp) -> str:
    first, second, written = map(ast.unparse, (tree.left, tree.right, tree))
    return (
        f"In a term, {written} is arithmetic, which can merge groups. "
        f"{how_to_cross(first, second)} For main effects, add iid({first}) + iid({second}). "
        f"For the arithmetic, write I({written})."
    )
