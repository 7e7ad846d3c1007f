"""Pictures of who neighbors whom."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._checks import check_flag
from gmrf._types import Floats
from gmrf.graph import Graph, _places
from gmrf.graph._graph import check_graph
from gmrf.plot._layout import layout
from gmrf.plot._outline import center, outline
from gmrf.plot._panels import single

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.path import Path

_MOST_LABELS = 2000


def graph(
    graph: Graph,
    where: Any = None,
    *,
    key: str = "id",
    labels: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the nodes and edges. Islands are red rings, and heavier edges are wider.

    Parameters
    ----------
    graph : Graph
    where : shapes or coordinates, optional
        As for `Graph.from_shapes` or `Graph.from_points`. They join to the nodes by label if they
        have labels, and else by position. Without them, the layout follows the edges alone.
    key : str
        The property or column that labels the shapes.
    labels : bool
        Write each node's label beside it.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    from matplotlib.collections import LineCollection, PathCollection

    n = len(check_graph(graph))
    if check_flag(labels, "labels") and n > _MOST_LABELS:
        raise ValueError(f"{n:,} labels cannot be read. Draw a subgraph of at most {_MOST_LABELS}.")
    xy, outlines = (layout(graph), []) if where is None else _locate(graph, where, key)

    ax = single(ax, (6, 6))
    if outlines:
        areas = PathCollection(outlines, facecolor="0.96", edgecolor="0.7", linewidth=0.4)
        ax.add_collection(areas)
        ax.update_datalim(np.concatenate([path.vertices for path in outlines]))
    size = float(np.clip(60 / np.sqrt(n), 0.3, 6))
    entries = graph._adjacency.tocoo()
    once = entries.row < entries.col
    ends = np.stack([xy[entries.row[once]], xy[entries.col[once]]], axis=1)
    weights = entries.data[once]
    # Edges of like weight share a line, broken by NaN: a million separate ones take too long.
    levels = np.ceil(8 * weights / weights.max(initial=0)) / 8
    lines, widths = [], []
    for level in np.unique(levels):
        chosen = np.pad(ends[levels == level], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        for start in range(0, len(chosen), 2000):
            lines.append(chosen[start : start + 2000].reshape(-1, 2))
            widths.append(size / 4 * (1 if np.ptp(levels) == 0 else 2.2 * level))
    ax.add_collection(LineCollection(lines, linewidths=widths, color="#3b7ab5", zorder=2))
    alone = graph.degrees().to_numpy() == 0
    ax.plot(*xy[~alone].T, "o", color="#16324f", ms=size, mew=0, zorder=3)
    ax.plot(*xy[alone].T, "o", color="#d62728", ms=size + 3, mfc="none", mew=1.3, zorder=3)
    if labels:
        style: dict[str, Any] = {"textcoords": "offset points", "fontsize": 6 + size / 2}
        for name, (x, y) in zip(graph.nodes, xy, strict=True):
            ax.annotate(str(name), (x, y), xytext=(3, 3), parse_math=False, **style)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="box" if outlines else "datalim")
    ax.set_axis_off()
    counts = {"node": n, "edge": graph.n_edges, "component": graph._component.max() + 1}
    counts.update({"island": alone.sum()} if alone.any() else {})
    ax.set_title(", ".join(f"{k:,} {name}{'s' * int(k != 1)}" for name, k in counts.items()))
    return ax


def _locate(graph: Graph, where: Any, key: str) -> tuple[Floats, list["Path"]]:
    """A point for each node, and the outlines of all the areas."""
    nodes = graph.nodes
    names, shapes = _places.read_shapes(where, key) if _places.is_shapes(where) else (None, [])
    if shapes and _places.kind_of(shapes[0]) != "Point":
        at = _places.find_places(names, len(shapes), nodes)
        named = zip(shapes, nodes if names is None else names, strict=True)
        outlines = [outline(shape, name) for shape, name in named]
        xy = np.array([center(outlines[k]) for k in at])
        outlines.sort(key=lambda path: -np.ptp(path.vertices, axis=0).prod())
    else:
        names, xy = _places.read_points(where, key)
        if xy.shape[1] != 2:
            raise ValueError(f"where must have two columns, x and y, not {xy.shape[1]}.")
        xy, outlines = xy[_places.find_places(names, len(xy), nodes)], []
    _places.check_finite(xy, nodes)
    return xy, outlines
