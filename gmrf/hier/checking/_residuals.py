"""Residuals, and their spatial autocorrelation."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gmrf._checks import check_choice
from gmrf._labels import locate
from gmrf.diagnostics._spatial import AutocorrelationTest, moran
from gmrf.graph import Graph
from gmrf.graph._graph import check_graph
from gmrf.hier.checking._folds import column_at
from gmrf.hier.checking._rows import by_row, runs_of_rows
from gmrf.hier.likelihoods._labelled import Labelled

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit


def residuals(fit: "Fit", kind: str, rng: np.random.Generator) -> pd.Series:
    likelihood, parts = fit._model._likelihood, []
    if check_choice(kind, "kind", ("auto", "pearson", "response", "quantile")) == "auto":
        kind = "quantile" if likelihood.censored or not likelihood.has_mean else "pearson"
    if kind != "quantile" and isinstance(likelihood, Labelled):
        raise ValueError('Categories have no mean. Ordered ones have kind="quantile".')
    for rows in runs_of_rows(fit):
        arguments = rows.eta, rows.data.size, rows.values
        if kind == "quantile":
            chances = rows.midpoint_chance(share=rng.random(len(rows.at))).mean(axis=0)
            if np.isnan(chances).all():
                raise ValueError("Quantile residuals need ordered responses, or a Family's cdf=.")
            found = ndtri(np.clip(chances, 1e-16, 1 - 1e-16))
        else:
            y = np.where(rows.data.censored, np.nan, rows.data.y)
            found = y - likelihood.mean(*arguments).mean(axis=0)
        if kind == "pearson":  # the median, since a heavy-tailed family's mean variance is infinite
            found /= np.sqrt(np.median(likelihood.variance(*arguments), axis=0))
        parts.append((rows.at, {"residual": found}))
    return by_row(fit, parts)["residual"]


def residual_moran(
    fit: "Fit", graph: Graph, by: Any, kind: str, permutations: int, rng: np.random.Generator
) -> AutocorrelationTest:
    model, nodes = fit._model, check_graph(graph).nodes
    on_graphs = model._formula.graph_ids()
    if by is None and not on_graphs:
        raise ValueError('No term is on a graph, so name the column of its ids, as in by="id".')
    seen = model._data.informative
    ids = column_at(model._table, on_graphs[0] if by is None else by, "by", seen)
    at = locate(ids, nodes, repr(ids.name), "the graph")
    by_area = pd.Series(residuals(fit, kind, rng).to_numpy()[seen], at).dropna().groupby(level=0)
    values = by_area.sum() / np.sqrt(by_area.size())  # so that areas have like variances
    values.index = nodes[values.index]
    return moran(values, graph.subgraph(values.index), permutations=permutations, rng=rng)
