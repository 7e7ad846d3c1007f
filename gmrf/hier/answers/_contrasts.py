"""Differences and ratios of predictions, and linear combinations of effects."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import check_choice, check_count, check_flag, check_number, listing
from gmrf._labels import as_labels, locate
from gmrf._matrices import selection
from gmrf._types import Floats, Ints, Sparse
from gmrf.graph import Graph
from gmrf.hier.answers._links import ratio_name
from gmrf.hier.answers._quantity import Quantity, Question
from gmrf.hier.answers._tables import check_quantiles, describe

if TYPE_CHECKING:
    from gmrf.hier._answers import Answers

Pairs = tuple[Quantity, Ints, Ints, pd.Index]  # the places of the two sides, and the pairs' labels


def ratios(
    fit: "Answers", per: Mapping[str, float] | None, quantiles: Sequence[float]
) -> pd.DataFrame:
    model, levels = fit._model, check_quantiles(quantiles)
    name = ratio_name(model)
    intercepts = {"Intercept" + suffix for suffix in model._likelihood.suffixes}
    steps = {key: 1.0 for key in model._posterior.fixed.names if key not in intercepts}
    if not steps:
        raise ValueError("The model has no covariate. For a term, use relative_risk(term=).")
    if not isinstance(per, Mapping | None):
        raise TypeError(f"per must be a dict, such as {{{next(iter(steps))!r}: 10}}, not {per!r}.")
    for key, step in (per or {}).items():
        steps[check_choice(key, "fixed effect", steps)] = check_number(step, f"per[{key!r}]")
    x = np.exp(fit._stack(list(steps)).reshape(-1, len(steps)) * list(steps.values()))
    return describe([x], levels, 1).set_axis(list(steps)).rename_axis(columns=name)


def contrast(
    question: Question, first: Any, second: Any, ratio: bool, quantiles: Sequence[float]
) -> pd.DataFrame:
    levels, ratio = check_quantiles(quantiles), check_flag(ratio, "ratio")
    if ratio and question.kind == "observation":
        kind = "probability" if question.fit._model._likelihood.has_probability else "mean"
        raise ValueError(f'An observation may be zero. For a ratio, use kind="{kind}".')
    logs = second is None or question.on_link_scale
    name = "difference" if not ratio else ratio_name(question.fit._model) if logs else "ratio"

    def summarize(chunks: Iterator[Floats]) -> pd.DataFrame:
        table = describe(map(np.exp, chunks) if ratio and logs else chunks, levels, float(ratio))
        return table.rename_axis(columns=name)

    if second is None:
        chunks, labels = _combinations(question, first)
        return summarize(chunks).set_axis(labels)
    if _is_table(first) != _is_table(second):
        raise TypeError("first and second must both be tables, or both be labels.")
    pairs = _of_tables if _is_table(first) else _of_labels
    quantity, left, right, labels = pairs(question, first, second)
    sides = selection(np.column_stack([left, right]).ravel(), len(quantity.index))
    compare = np.divide if ratio and not logs else np.subtract
    both = (x.reshape(len(x), -1, 2, quantity.width) for x in quantity.combine(sides))
    chunks = (compare(x[:, :, 0], x[:, :, 1]).reshape(len(x), -1) for x in both)
    return quantity.label(summarize(chunks), labels)


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping | Graph) or hasattr(value, "columns")


def _of_labels(question: Question, first: Any, second: Any) -> Pairs:
    quantity = Quantity(question, None, joint=True)
    known = as_labels(quantity.index)
    rows = quantity.table is not None
    where = "the table's index" if rows else "the groups" if question.grouped else "the nodes"
    if known.has_duplicates:
        raise ValueError("The table's index repeats labels. Pass the rows as two tables.")
    left, right = (
        locate(side if _is_list(side) else [side], known, argument, where)
        for argument, side in {"first": first, "second": second}.items()
    )
    if 0 in (len(left), len(right)) or len({len(left), len(right), 1}) > 2:
        raise ValueError(
            f"first has {len(left)} labels and second has {len(right)}. Give as many, or one."
        )
    labels = quantity.index[right if len(right) > len(left) else left]
    if len(left) == len(right) > 1:
        labels = pd.MultiIndex.from_arrays([known[left], known[right]], names=["first", "second"])
    left, right = np.broadcast_arrays(left, right)
    return quantity, left, right, labels


def _is_list(value: Any) -> bool:
    return pd.api.types.is_list_like(value) and not isinstance(value, tuple)  # a tuple is a label


def _of_tables(question: Question, first: Any, second: Any) -> Pairs:
    tables: list[Any] = [question.rows(first), question.rows(second)]
    quantity = Quantity(question, None, joint=True, stacked=tables)
    a, b = quantity.sides
    in_order = a.equals(b) or min(len(a), len(b)) == 1
    partners = np.arange(len(b)) if in_order else _match(a, b, question.grouped)
    left, right = np.broadcast_arrays(np.arange(len(a)), partners)
    return quantity, left, len(a) + right, b if len(b) > len(a) else a


def _match(a: pd.Index, b: pd.Index, grouped: bool) -> Ints:
    a, b = as_labels(a), as_labels(b)
    alone = a.symmetric_difference(b, sort=False)
    if len(alone) == 0 and a.is_unique and b.is_unique:
        return b.get_indexer(a)
    if grouped:
        raise ValueError(f"The groups {listing(alone)} are in only one of the two tables.")
    raise ValueError(
        "The rows of two tables are paired by their index, but "
        + (f"{listing(alone, 3)} are in only one" if len(alone) else "it repeats labels")
        + '. Pair them on a column with set_index("id", drop=False), or compare groups with by=.'
    )


def _combinations(question: Question, given: Any) -> tuple[Iterator[Floats], pd.Index]:
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping) or not given:
        raise TypeError(
            "Give a second table or label to compare with, or else a dict of multipliers, such "
            "as {'x': 1, 'z': -1}."
        )
    if question.grouped or question.weights is not None or question.kind not in ("mean", "link"):
        raise ValueError(
            "A linear combination is on the link scale, and takes no kind, by, how or weights. "
            "For its exp, use ratio=True."
        )
    several = all(isinstance(one, Mapping) and one for one in given.values())
    rows = list(given.values()) if several else [given]
    labels = pd.Index(list(given) if several else ["contrast"])
    if question.term is not None:
        quantity = Quantity(question, None, joint=True)
        if quantity.table is not None:
            raise ValueError("A linear combination is of one term's nodes. Name one in term=.")
        return quantity.combine(_multipliers(rows, as_labels(quantity.index), "the nodes")), labels
    fit, names = question.fit, list(question.fit._model._posterior.fixed.names)
    for key in (key for row in rows for key in row):
        check_choice(key, "fixed effect", names)
    x = fit._stack(names)[:, :: check_count(question.thin, "thin")].reshape(-1, len(names))
    return iter([(_multipliers(rows, pd.Index(names), "the fixed effects") @ x.T).T]), labels


def _multipliers(rows: list[Mapping[Any, Any]], known: pd.Index, where: str) -> Sparse:
    values = [check_number(v, f"The multiplier of {k!r}") for row in rows for k, v in row.items()]
    at = locate([key for row in rows for key in row], known, "first", where)
    return sp.csr_array((values, at, np.cumsum([0, *map(len, rows)])), (len(rows), len(known)))
