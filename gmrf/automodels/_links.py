"""A graph, or several on the same nodes, as classes of edges."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gmrf._checks import check_number, listing
from gmrf._types import Floats, Sparse
from gmrf.graph import Graph
from gmrf.graph._graph import check_graph


class Links:
    """A graph, or a dict of graphs on the same nodes: one for each class of edges.

    `classes` has their weights, by a suffix for names: "[key]", or "" for a lone graph.
    """

    def __init__(self, graph: Any) -> None:
        self.keys = list(graph) if isinstance(graph, Mapping) and graph else None
        if self.keys is None:
            self.graph, self.classes = check_graph(graph), {"": graph.adjacency}
            return
        nodes = check_graph(graph[self.keys[0]]).nodes
        self.classes = {
            f"[{key}]": check_graph(g)._adjacency_by(nodes, f"The graph {key!r}")
            for key, g in graph.items()
        }
        self.graph = Graph(sum(self.classes.values()), nodes=nodes)._on(graph[self.keys[0]]._grid)

    @cached_property
    def edges(self) -> dict[str, Sparse]:
        """Each class's edges once, in coordinate form."""
        return {suffix: sp.triu(A, format="coo") for suffix, A in self.classes.items()}

    def read(self, value: Any, name: str) -> Floats:
        """A dependence for each class, from one number or a dict with the graphs' keys."""
        if not isinstance(value, Mapping | pd.Series):
            return np.full(len(self.classes), check_number(value, name))
        if self.keys is None:
            raise TypeError(f"{name} can be a dict only if the graph is a dict of graphs.")
        if set(value.keys()) != set(self.keys):
            raise ValueError(
                f"{name} needs the keys {listing(self.keys)}, not {listing(value.keys())}."
            )
        return np.array([check_number(value[key], f"{name}[{key}]") for key in self.keys])

    def weigh(self, dependence: Floats) -> Sparse:
        return sum(w * A for w, A in zip(dependence, self.classes.values(), strict=True))
