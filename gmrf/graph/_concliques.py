"""Concliques: sets of nodes of which no two are neighbors (Kaiser, Lahiri and Nordman, 2012)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.typing import NDArray

from gmrf._checks import listing, show
from gmrf._labels import as_labels, locate
from gmrf._types import Ints, Sparse
from gmrf.graph import _coloring


def color(adjacency: Sparse) -> Ints:
    """Each node's conclique, the largest being 0. A bipartite graph gets two.

    Taking the nodes in order is best on a lattice; going by saturation is, on most other graphs.
    """
    rows, n = kernel_rows(adjacency), adjacency.shape[0]
    best = _coloring.greedy(*rows, np.arange(n))
    if best.max() > 1:
        other = _coloring.by_saturation(*rows, np.argsort(-np.diff(rows[0]), kind="stable"))
        best = other if other.max() < best.max() else best
    # Coloring again, class by class, never adds one and may save some (Culberson, 1992).
    latest, rng = best, np.random.default_rng(0)
    for k in range(min(40, 20_000_000 // (n + adjacency.nnz)) if best.max() > 2 else 0):
        turn = rng.permutation(latest.max() + 1)[latest] if k % 2 else -latest
        latest = _coloring.greedy(*rows, np.argsort(turn, kind="stable"))
        best = latest if latest.max() < best.max() else best
    return largest_first(best)


def largest_first(sets: Ints) -> Ints:
    """Each item's set, with the sets numbered again by falling size. Ties keep their order."""
    return np.argsort(np.argsort(-np.bincount(sets), kind="stable"))[sets]


def waves(adjacency: Sparse) -> Ints:
    """Concliques whose turns come to the same as visiting the nodes one by one, in order."""
    return _coloring.waves(*kernel_rows(adjacency))


def read_cover(cover: Any, adjacency: Sparse, nodes: pd.Index) -> Ints:
    """Each node's conclique, from the user's lists of labels."""
    sets = list(cover) if isinstance(cover, Iterable) else [cover]
    if not sets or any(isinstance(s, str) or not isinstance(s, Iterable) for s in sets):
        raise TypeError("concliques must be lists of labels, as graph.concliques() gives.")
    sets = [members for s in sets if (members := list(s))]
    at = locate(as_labels([k for s in sets for k in s]), nodes, "concliques", "the graph")
    count = np.bincount(at, minlength=len(nodes))
    for wrong, where in [(count == 0, "none"), (count > 1, "more than one")]:
        if wrong.any():
            raise ValueError(
                f"Each node needs one conclique, but {listing(nodes[wrong])} is in {where}."
            )
    colors = np.empty(len(nodes), int)
    colors[at] = np.repeat(np.arange(len(sets)), [len(s) for s in sets])
    edges = sp.triu(adjacency, format="coo")
    if (inside := colors[edges.row] == colors[edges.col]).any():
        i, j = edges.row[inside][0], edges.col[inside][0]
        raise ValueError(
            f"{show(nodes[i])} and {show(nodes[j])} are neighbors, so they cannot both be in "
            f"conclique {colors[i]}. A checkerboard fails on a torus with an odd side; "
            "graph.concliques() gives a valid cover."
        )
    return colors


def kernel_rows(adjacency: Sparse) -> tuple[NDArray[np.intp], NDArray[np.intc]]:
    """The CSR arrays, in the types that the kernels take."""
    return adjacency.indptr.astype(np.intp), adjacency.indices.astype(np.intc)
