"""Random networks as binary fields on pairs of vertices (Casleton, Nordman and Kaiser, 2017)."""

import numbers
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from gmrf._checks import check_count, check_number, show
from gmrf._labels import as_labels, locate
from gmrf._matrices import shape_of
from gmrf._memory import check_room
from gmrf._types import Ints
from gmrf.automodels._data import read_field, refuse_nodes
from gmrf.graph import Graph
from gmrf.graph._adjacency import check_ordered
from gmrf.graph._concliques import largest_first
from gmrf.graph._foreign import is_networkx

_BYTES_PER_LINK = 64  # while a Graph is built


class Dyads:
    """The pairs of vertices that a network may join. A field of 0 and 1 on them is a network.

    Parameters
    ----------
    vertices : int, sequence of labels, or Graph
        Every pair of the vertices is a dyad; of a Graph, only its edges are.
    """

    def __init__(self, vertices: Any) -> None:
        if isinstance(vertices, Graph):
            edges = sp.triu(vertices.adjacency, format="coo")
            self._vertices, first, second = vertices.nodes, edges.row, edges.col
        elif getattr(vertices, "ndim", 1) > 1 or is_networkx(vertices):
            raise TypeError(
                "vertices must be a number, labels or a gmrf.Graph. For candidate edges, use "
                "Graph.from_matrix, Graph.from_edges or Graph.from_networkx."
            )
        else:
            counted = isinstance(vertices, numbers.Number)
            self._vertices = check_ordered(
                range(check_count(vertices, "vertices", 2)) if counted else vertices
            )
            _check_room(len(self._vertices) ** 2)
            first, second = np.triu_indices(len(self._vertices), 1)
        if not len(first):
            raise ValueError(
                "There are no dyads. Give two or more vertices, or a Graph with edges."
            )
        self._ends = np.array([first, second], np.intp)[:, np.lexsort([second, first])]
        self._labels = as_labels(zip(*(self._vertices[end] for end in self._ends), strict=True))

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        return f"<Dyads: {len(self):,} among {len(self._vertices):,} vertices>"

    @property
    def table(self) -> pd.DataFrame:
        """Each dyad's vertices, in the columns "from" and "to", indexed by its label."""
        first, second = (self._vertices[end] for end in self._ends)
        return pd.DataFrame({"from": first, "to": second}, self._labels)

    @cached_property
    def graph(self) -> Graph:
        """A node for each dyad, labelled (u, v). Two are neighbors if they share a vertex."""
        n, ends = len(self), self._ends.ravel()
        degrees = np.bincount(ends)
        _check_room(int(degrees @ degrees))
        incidence = sp.csr_array((np.ones(2 * n), (np.tile(np.arange(n), 2), ends)))
        shared = sp.triu(incidence @ incidence.T, 1)
        graph = Graph(shared + shared.T, nodes=self._labels)
        rounds = _round_robin(self._ends, len(self._vertices))
        if (
            2 * n == len(self._vertices) * (len(self._vertices) - 1)
            or rounds.max() < graph._color.max()
        ):
            graph._color = rounds
        return graph

    def graph_within(self, covariates: Any, distance: float) -> Graph:
        """Like `graph`, but dyads are neighbors if their covariates are at most `distance` apart.

        `covariates` has a number or a row for each dyad, such as its length or its midpoint.
        """
        from scipy.spatial import KDTree

        if check_number(distance, "distance") < 0:
            raise ValueError(f"distance cannot be negative, but is {distance}.")
        x = read_field(
            covariates, self._alone, "covariates", shape_of(covariates, "covariates")[1:2]
        )
        x = x.reshape(len(self), -1)
        bad = ~np.isfinite(x.sum(axis=1))
        refuse_nodes(x, bad, self._alone, "covariates", "It must be finite.")
        tree = KDTree(x)
        _check_room(int(tree.count_neighbors(tree, distance)))
        return _joining(tree.query_pairs(distance, output_type="ndarray").T, self._labels)

    def to_network(self, y: Any) -> Graph:
        """The vertices, joined where the field is 1. It is 0 or -1 elsewhere."""
        values = read_field(y, self._alone, "y")
        rule = "It must be 1 for an edge, and 0 or -1 for none."
        refuse_nodes(values, ~np.isin(values, [-1, 0, 1]), self._alone, "y", rule)
        return _joining(self._ends[:, values == 1], self._vertices)

    def to_field(self, network: Any) -> NDArray[np.intc]:
        """1 at the dyads that are edges of a Graph, a networkx graph or a matrix, and else 0.

        Vertices join by label; the rows of a plain matrix are in the vertices' order.
        """
        if is_networkx(network):
            network = Graph.from_networkx(network, weighted=False)
        elif isinstance(network, pd.DataFrame):
            network = Graph(network)
        elif not isinstance(network, Graph):
            if np.shape(network) != (shape := (len(self._vertices),) * 2):
                raise ValueError(f"network must be a graph, or a matrix of shape {shape}.")
            network = Graph(network, nodes=self._vertices)
        at = locate(network.nodes, self._vertices, "network", "the vertices").astype(np.int64)
        edges, count = sp.triu(network.adjacency, format="coo"), len(self._vertices)
        first, second = np.sort([at[edges.row], at[edges.col]], axis=0)
        known, found = self._ends[0] * count + self._ends[1], first * count + second
        if (stray := ~np.isin(found, known)).any():
            u, v = self._vertices[first[stray][0]], self._vertices[second[stray][0]]
            raise ValueError(
                f"network joins {show(u)} and {show(v)}, which is not a dyad. Add that edge to "
                "the Graph of candidates."
            )
        return np.isin(known, found).astype(np.intc)

    @cached_property
    def _alone(self) -> Graph:
        """The dyads without neighbors, for reading fields."""
        return Graph(sp.csr_array((len(self), len(self))), nodes=self._labels)


def _round_robin(ends: Ints, vertices: int) -> Ints:
    """The round in which each pair meets, fullest first: V rounds if V is odd, and else V - 1."""
    first, second = ends
    rounds = vertices - 1 + vertices % 2
    turn = np.where(second == rounds, 2 * first, first + second) % rounds
    return largest_first(turn)


def _joining(ends: Ints, nodes: pd.Index) -> Graph:
    upper = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (len(nodes), len(nodes)))
    return Graph(upper + upper.T, nodes=nodes)


def _check_room(links: int) -> None:
    check_room(
        links * _BYTES_PER_LINK, "These dyads", "Give Dyads a Graph of fewer candidate edges."
    )
