"""Reading the covariates, and the nodes that a fit is conditioned on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_choice, listing
from gmrf._labels import as_labels, locate, repeated
from gmrf._matrices import shape_of
from gmrf._types import Bools, Floats
from gmrf.automodels._data import read_field
from gmrf.graph import Graph
from gmrf.hier._expressions import as_table, capture_scope
from gmrf.hier._formula import Formula

_RESPONSE = "_response"


@dataclass(frozen=True)
class Covariates:
    """By node. `names` is None without a formula."""

    matrix: Floats
    offset: Floats
    names: list[str] | None


def read_covariates(formula: Any, data: Any, id: str | None, graph: Graph) -> Covariates:
    n = len(graph)
    if formula is None:
        if data is not None or id is not None:
            raise TypeError('data= and id= need a formula, such as formula="~ x".')
        return Covariates(np.ones((n, 1)), np.zeros(n), None)
    if not isinstance(formula, str) or not formula.lstrip().startswith("~"):
        raise ValueError(f'formula must be text with no response, such as "~ x", not {formula!r}.')
    table = pd.DataFrame(index=graph.nodes) if data is None else as_table(data, "data")
    if id is None and "id" in table:
        id = "id"
    ids = as_labels(table.index if id is None else table[check_choice(id, "id", table.columns)])
    what, fix = "The index of data" if id is None else repr(id), "Name the nodes' column with id=."
    at = locate(ids, graph._nodes, what, "the graph", fix)
    if ids.has_duplicates:
        raise ValueError(f"data has more than one row for {listing(repeated(ids))}.")
    if len(at) < n:
        raise ValueError(
            f"data needs a row for each node, and lacks {listing(graph.nodes.delete(at))}."
        )
    scope = capture_scope(table, formula)
    parsed = Formula(f"{_RESPONSE} {formula}", table.assign(**{_RESPONSE: 0.0}), scope)
    if parsed.terms:
        raise ValueError(f"{listing(parsed.terms)} is a term for gmrf.fit, not for an auto-model.")
    order = np.argsort(at)
    design = parsed.fitted
    return Covariates(design.fixed.toarray()[order], design.offset[order], parsed.fixed_names)


def read_held(held: Any, graph: Graph) -> Bools:
    """From labels, or from a field of True and False."""
    mask = np.zeros(len(graph), bool)
    if held is None:
        return mask
    if isinstance(held, set | frozenset):
        held = list(held)
    rule = "held must be a list of nodes, or a field of True and False"
    if not shape_of(held, "held"):
        raise TypeError(f"{rule}, not {held!r}.")
    if np.asarray(held).dtype == bool:
        numbers = held * 1.0 if isinstance(held, pd.Series) else np.where(held, 1.0, 0)
        mask = read_field(numbers, graph, "held") > 0
    elif isinstance(held, np.ndarray) and held.ndim > 1:
        raise TypeError(f"{rule}. Compare it with something, as in held=mask > 0.")
    elif len(held):
        labels = as_labels(held)
        if labels.has_duplicates:
            raise ValueError("held repeats a node. For a mask, pass True and False, not 1 and 0.")
        mask[locate(labels, graph._nodes, "held", "the graph")] = True
    if mask.all():
        raise ValueError("held has every node, which leaves nothing to fit.")
    return mask
