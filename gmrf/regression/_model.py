"""From a formula and a table to a CAR regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_choice, listing
from gmrf._formula._basis import ConditionedBasis
from gmrf._formula._expressions import Expression
from gmrf._formula._formula import Formula, read_numbers
from gmrf._formula._scope import capture_scope
from gmrf._formula._tables import as_table
from gmrf._labels import as_labels, locate, refuse_rows
from gmrf._matrices import diagonal
from gmrf._types import Floats, Sparse
from gmrf.fields._car import CAR
from gmrf.graph import Graph
from gmrf.graph._graph import check_graph
from gmrf.regression._fit import CARFit, Rows
from gmrf.regression._likelihood import ProfileLikelihood
from gmrf.sparse._cholesky import check_backend


def fit_car(
    formula: str,
    data: Any,
    *,
    graph: Graph | Mapping[str, Graph],
    id: str = "id",
    kind: str = "weighted",
    sizes: Any = None,
    backend: str = "auto",
) -> CARFit:
    """Fit a linear model whose errors are a proper CAR field, by exact maximum likelihood.

    Parameters
    ----------
    formula : str
        A response, fixed effects and offsets, as for `gmrf.fit`.
    data : DataFrame or dict of columns
        At most one row a node. A node with no row, or with a missing response, is integrated out.
    graph : Graph or dict of Graph
        Several graphs on the same nodes, such as along rows and along columns, each get their own
        dependence.
    id : str
        The column that holds each row's node.
    kind : {"weighted", "homogeneous", "autocorrelation", "rates"}
        As in `gmrf.fields.car`.
    sizes : str, Series, dict or array_like, optional
        For "rates": a column's name, or the sizes by label or in the graph's order.
    backend : {"auto", "cholmod", "native"}
    """
    if not isinstance(formula, str) or not isinstance(id, str):
        raise TypeError("formula and id must be text, such as 'y ~ x' and the name of a column.")
    check_backend(backend)
    table = as_table(data, "data")
    if id not in table:
        raise ValueError(
            f"The data have no column {id!r}. Name the column that holds each row's node with "
            f"id=; the columns are {listing(table.columns, 20)}."
        )
    ids = Expression.named(id, {})
    if isinstance(sizes, str):
        sizes = Expression.named(check_choice(sizes, "sizes column", table.columns), {})
        sizes = sizes.by_node(table, ids)
    nodes, own, links = _structure(graph, kind, sizes)
    column = ids.column(table)
    at = locate(column, nodes, repr(id), "the graph")
    rule = "A node has at most one row here. For repeated observations, use car() in gmrf.fit."
    refuse_rows(column, as_labels(column).duplicated(), rule)
    for each in graph.values() if isinstance(graph, Mapping) else [graph]:
        each._check_numbering(column)
    parsed = Formula(formula, table, capture_scope(formula), instead="Here graph= gives the field.")
    if clash := set(parsed.fixed_names) & {*links, "variance"}:
        raise ValueError(f"The name {listing(clash)} is taken in the result. Wrap it in I().")
    design = parsed.fitted
    y = read_numbers(parsed.response, table).to_numpy() - design.offset
    seen = ~np.isnan(y)
    if seen.sum() < (fewest := len(parsed.fixed_names) + len(links) + 2):
        raise ValueError(f"This model needs at least {fewest} responses, and has {seen.sum()}.")
    columns, start, residuals = _least_squares(design.fixed[seen], y[seen], parsed.fixed_names)
    X = columns.design.toarray()
    likelihood = ProfileLikelihood(own, list(links.values()), at[seen], X, residuals, backend)
    size = np.sqrt(likelihood.first_metric.diagonal())
    if np.linalg.eigvalsh(likelihood.first_metric / np.outer(size, size)).min() < 1e-9:
        raise ValueError("One of the graphs is a multiple or a sum of the others. Drop it.")
    rows = Rows(nodes, at, design, parsed.fixed_names, columns.transform, start)
    return CARFit(f"{formula}, with {kind} CAR errors", likelihood, list(links), rows, backend)


def _structure(graph: Any, kind: str, sizes: Any) -> tuple[pd.Index, Floats, dict[str, Sparse]]:
    """The nodes, the precision's diagonal, and what each dependence multiplies."""
    if isinstance(graph, Mapping) and graph:
        graphs = {f"dependence[{name}]": check_graph(g) for name, g in graph.items()}
    else:
        graphs = {"dependence": check_graph(graph)}
    nodes, parts = next(iter(graphs.values())).nodes, {}
    for name, g in graphs.items():
        if g.n_edges == 0:
            raise ValueError(f"The graph of {name} has no edges, so there is nothing to estimate.")
        parts[name] = g._adjacency_by(nodes, f"The graph of {name}")
    own = CAR.of_kind(Graph(sum(parts.values()), nodes=nodes), kind, sizes).scales
    root = diagonal(np.ones_like(own) if kind == "weighted" else np.sqrt(own))
    return nodes, own, {name: root @ A @ root for name, A in parts.items()}


def _least_squares(
    X: Sparse, y: Floats, names: list[str]
) -> tuple[ConditionedBasis, Floats, Floats]:
    """The fit without dependence. Working from its residuals keeps a large mean from costing
    digits."""
    columns = ConditionedBasis(X)
    if columns.null_space.size:
        tied = np.array(names)[columns.involved(columns.null_space)]
        raise ValueError(f"The data do not determine a combination of {listing(tied)}. Drop one.")
    start = columns.least_squares(y)
    residuals = y - columns.design @ start
    if np.abs(residuals).max() <= 1e-13 * np.abs(y).max():
        raise ValueError(
            "The response is constant, or an exact linear function of the covariates, so there is "
            "no error whose dependence could be estimated."
        )
    return columns, start, residuals
