"""Splitting a formula into its response, fixed effects, offsets and latent terms."""

import ast
import builtins
import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import scipy.sparse as sp
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from gmrf._checks import listing, suggest
from gmrf._labels import as_labels, locate, refuse_rows
from gmrf._matrices import empty
from gmrf._types import Sparse
from gmrf.hier._design import Design
from gmrf.hier._expressions import MISSING_FIX, Expression, as_numbers, called, parse, plain
from gmrf.hier.terms import TERMS
from gmrf.hier.terms._calls import Call, how_to_cross, is_term
from gmrf.hier.terms._clocks import clock_of
from gmrf.hier.terms._icar import OnGraph

_NO_BARS = (
    "For an effect of each group, write iid(group) and not (1 | group). For a slope of x in each "
    "group too, add x + iid(group, by=x)."
)
_NEW_LEVEL_FIX = (
    "The data say nothing of a fixed effect's new level. To predict new levels, fit the column "
    "with iid() in its place."
)
_CROSSED = re.compile(rf"\b({'|'.join(TERMS)})\(\s*(\w+)\s*:\s*(\w+)")


class Formula:
    """A formula bound to the table that fixes its levels, knots and nodes. `fitted` is that
    table's design."""

    def __init__(self, text: str, table: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        self._scope = scope
        left, right = _split(text, table)
        self.response = self._expression(left)
        self.calls: dict[str, Call] = {}
        self._offsets: list[Expression] = []
        self._factors: dict[str, Expression] = {}  # of the fixed effects, by formulaic's name
        self.names = set(self.response.names())  # of all that it reads
        fixed, calls = [], []
        for part in right:
            factors = [f for f in part.factors if f.eval_method is not Factor.EvalMethod.LITERAL]
            expressions = [self._expression(factor) for factor in factors]
            self.names.update(name for expression in expressions for name in expression.names())
            tree = expressions[0].tree if len(part.factors) == len(factors) == 1 else None
            if isinstance(tree, ast.Call) and called(tree) == "offset":
                if len(tree.args) != 1 or tree.keywords:
                    raise ValueError("offset() takes one argument, as in offset(log(E)).")
                self._offsets.append(Expression(tree.args[0], scope))
            elif isinstance(tree, ast.Call) and is_term(called(tree), scope):
                calls.append(tree)
            else:
                for expression in expressions:
                    self._check_calls(expression, str(part))
                self._factors |= {f.expr: e for f, e in zip(factors, expressions, strict=True)}
                fixed.append(part)
        self._spec: Any = formulaic.SimpleFormula(fixed) if fixed else None
        self.fixed_names: list[str] = []
        for tree in calls:
            call = Call(tree, table, scope)
            if call.name in self.calls:
                raise ValueError(f"Two terms are named {call.name!r}. Give one another with name=.")
            self.calls[call.name] = call
        self.terms = {name: call.term for name, call in self.calls.items()}
        self.fitted = self._design(table)
        inputs = [*self._factors.values(), *self._offsets, *self._arguments(self.calls)]
        self._table = pd.DataFrame(
            {name: c.array for e in inputs for name, c in e.sources(table).items()},
            index=table.index.to_flat_index(),
            copy=True,
        )
        self._variables = {name for name in self._table if name not in table}

    def new_design(self, new: pd.DataFrame, only: str | None = None) -> Design:
        """New rows are evaluated below the fitted ones, so that x - x.min() means what it did.
        With `only`, they need the columns of that term alone."""
        fitted, n = self._table, len(self._table)
        if only is not None:
            used = {name for argument in self._arguments([only]) for name in argument.names()}
            fitted = fitted[[name for name in fitted if name in used]]
        # A category that only labels a term's nodes may be new. In an expression, it has no code.
        arguments = self._arguments(self.calls if only is None else [only])
        closed = [a for a in arguments if not isinstance(a.tree, ast.Name)]
        closed += [*self._factors.values(), *self._offsets] if only is None else []
        coded = {name for expression in closed for name in expression.names()}
        columns = {}
        for name in fitted:
            if name in new:
                columns[name] = _like(plain(fitted[name]), plain(new[name]), name in coded)
            elif name not in self._variables:
                raise ValueError(f"The new data need a column {name!r}.")
        both = pd.DataFrame(columns, index=pd.RangeIndex(n + len(new)))
        both.index = fitted.index.append(new.index.to_flat_index())
        try:
            design = self._design(both) if only is None else self._terms_design(both, [only])
        except ValueError as error:
            if absent := self._variables.intersection(fitted).difference(columns):
                raise ValueError(
                    f"The new data need a column for {listing(absent)}, which the formula took "
                    "from a variable."
                ) from error
            raise
        if changed := self.fitted.only(only).differences(design.rows(slice(n), fitted.index)):
            raise ValueError(
                f"New rows would change {changed[0]} at the fitted rows: its expression depends on "
                "the whole column, as x - x.mean() does. Use center() or scale(), which remember "
                "their constants, or write the constant as a number, as in I(x - 50)."
            )
        return design.rows(slice(n, None), new.index)

    def design_of_terms(self, new: pd.DataFrame | None, names: Sequence[str]) -> Design:
        """That of the sum of these terms, at new rows or the fitted ones."""
        each = [self.fitted.only(k) if new is None else self.new_design(new, k) for k in names]
        return replace(
            each[0],
            projections={k: v for design in each for k, v in design.projections.items()},
            columns={k: v for design in each for k, v in design.columns.items()},
        )

    def design_without_offset(self, new: pd.DataFrame | None) -> Design:
        """New rows need no column that only the offset reads."""
        own, needed = copy(self), self.columns_needed(None)
        own.fitted = replace(self.fitted, offset=np.zeros(len(self.fitted.index)))
        if new is None:
            return own.fitted
        own._offsets, own._table = [], self._table[[name for name in self._table if name in needed]]
        return own.new_design(new)

    def columns_needed(self, terms: Sequence[str] | None) -> set[str]:
        """Those that these terms read, or that all the terms and the fixed effects do."""
        inputs = self._arguments(self.calls if terms is None else terms)
        inputs += list(self._factors.values()) if terms is None else []
        return {name for expression in inputs for name in expression.names() if name in self._table}

    def graph_ids(self) -> list[pd.Series]:
        """The fitted column of ids of each term on a graph."""
        calls = self.calls.items()
        return [self.fitted.columns[k][0] for k, call in calls if isinstance(call.inner, OnGraph)]

    def _design(self, table: pd.DataFrame) -> Design:
        offset = np.zeros(len(table))
        for expression in self._offsets:
            offset += as_numbers(expression.column(table)).to_numpy()
        design = self._terms_design(table, self.calls)
        return replace(design, offset=offset, fixed=self._fixed_matrix(table))

    def _terms_design(self, table: pd.DataFrame, names: Iterable[str]) -> Design:
        columns = {name: self.calls[name].columns(table) for name in names}
        projections = {name: self.terms[name].project(own) for name, own in columns.items()}
        return Design(table.index, np.zeros(len(table)), empty(len(table), 0), projections, columns)

    def _arguments(self, names: Iterable[str]) -> list[Expression]:
        return [argument for name in names for argument in self.calls[name].arguments]

    def _expression(self, factor: Factor) -> Expression:
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            return Expression.named(factor.expr, self._scope)
        return Expression(parse(factor.expr), self._scope)

    def _check_calls(self, expression: Expression, part: str) -> None:
        for node in ast.walk(expression.tree):
            name = called(node)
            if is_term(name, self._scope) or name == "offset":
                raise ValueError(
                    f"{name}() must stand alone, joined to the rest by +. It cannot be part of "
                    f"{part!r}."
                )
            if name and not (name in self._scope or name in TRANSFORMS or hasattr(builtins, name)):
                raise ValueError(
                    f"Unknown term or function {name!r} in {part!r}."
                    f"{suggest(name, [*TERMS, 'offset', *TRANSFORMS])} "
                    f"The terms are {listing([*TERMS, 'offset'], limit=40)}."
                )

    def _fixed_matrix(self, table: pd.DataFrame) -> Sparse:
        if self._spec is None:
            return sp.csr_array((len(table), 0))
        for expression in self._factors.values():
            expression.check_names(table)
            expression.check_complete(table)
        self._check_levels(table)
        used = {name for covariate in self._factors.values() for name in covariate.names()}
        table = table.assign(**{name: plain(table[name]) for name in used if name in table})
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(  # formulaic 1.1 refuses a GeoDataFrame
                    pd.DataFrame(table), context=self._scope, output="sparse", na_action="raise"
                )
        except Exception as error:
            for expression in self._factors.values():  # name the row behind it, if there is one
                if np.shape(expression.value(table)) == (len(table),):
                    expression.column(table)
            raise ValueError(f"Cannot build the fixed effects: {error}") from error
        if matrix.shape[0] != len(table):
            raise ValueError(
                f"The fixed effects, {listing(self._factors)}, must have a value for each of the "
                f"{len(table):,} rows, but have {matrix.shape[0]:,}."
            )
        if not self.fixed_names:
            self._spec, self.fixed_names = matrix.model_spec, list(matrix.model_spec.column_names)
            self._check_levels(table)
        fixed = sp.csc_array(matrix.__wrapped__, dtype=float)
        if not np.isfinite(fixed.data).all():
            for j, name in enumerate(self.fixed_names):
                column = pd.Series(fixed[:, [j]].toarray()[:, 0], table.index, name=name)
                refuse_rows(column, ~np.isfinite(column), "A covariate must be finite.")
        return fixed.tocsr()

    def _check_levels(self, table: pd.DataFrame) -> None:
        """Formulaic would code an unknown level as the reference level."""
        for text, (_, state) in getattr(self._spec, "encoder_state", {}).items():
            if "categories" in state and text in self._factors:
                column, levels = self._factors[text].column(table), as_labels(state["categories"])
                locate(column, levels, repr(text), "the model's levels", _NEW_LEVEL_FIX)


def _like(fitted: pd.Series, new: pd.Series, coded: bool) -> pd.Series:
    """The fitted values, then the new ones as the same kind of thing. If they are `coded`, a
    categorical column takes no new category."""
    if isinstance(new.dtype, pd.CategoricalDtype):
        new = _unwrapped(new)
    known = fitted.dropna()
    if len(known) and (clock := clock_of(known)).unit and not (coded and new.hasnans):
        refuse_rows(new, new.isna(), MISSING_FIX)
        times = clock.read(new)
        days = type(known.iloc[0]) is datetime.date and (times == times.normalize()).all()
        new = pd.Series(times.date if days else times, new.index, name=new.name)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        refuse_rows(new, new.isna(), MISSING_FIX)
        levels = as_labels(fitted.cat.categories)
        if not coded and (levels.get_indexer(as_labels(new)) < 0).any():
            return _like(_unwrapped(fitted), new, coded)
        codes = locate(new, levels, repr(new.name), "the model's levels", _NEW_LEVEL_FIX)
        new = pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype))
    elif fitted.dtype.kind in "iuf" and new.dtype.kind not in "iuf":
        new = as_numbers(new, missing_ok=True)
    elif fitted.dtype.kind == "M":
        new = pd.to_datetime(new)
    return pd.concat([fitted, new], ignore_index=True)


def _unwrapped(categorical: pd.Series) -> pd.Series:
    return plain(pd.Series(as_labels(categorical), categorical.index, name=categorical.name))


def _split(text: str, table: pd.DataFrame) -> tuple[Factor, Any]:
    try:
        parsed: Any = formulaic.Formula.from_spec(
            text, context={"__formulaic_variables_available__": list(map(str, table.columns))}
        )
    except (FormulaicError, SyntaxError) as error:
        hint = f" {_NO_BARS}" if "|" in text else ""
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        if crossed := _CROSSED.search(text):
            reason = f"{crossed[1]}() takes a Python expression, in which ':' is no interaction."
            hint = f" {how_to_cross(crossed[2], crossed[3])}"
        elif isinstance(error, SyntaxError):
            reason = f"{reason} in {(error.text or text).strip()!r}."
        raise ValueError(f"Cannot read the formula {text!r}: {reason}{hint}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, formulaic.SimpleFormula) or [len(t.factors) for t in left] != [1]:
        raise ValueError(f"The formula needs one response before the ~, as in 'y ~ x': {text!r}.")
    if not isinstance(right, formulaic.SimpleFormula):
        raise ValueError(f"Cannot read the formula {text!r}. {_NO_BARS}")
    return left[0].factors[0], right
