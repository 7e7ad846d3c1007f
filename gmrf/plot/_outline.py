"""Polygons as Matplotlib paths."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._checks import show
from gmrf._types import Floats
from gmrf.graph._places import kind_of, polygons_of

if TYPE_CHECKING:
    from matplotlib.path import Path


def outline(geometry: Any, name: Any) -> "Path":
    from matplotlib.path import Path

    if not (polygons := polygons_of(geometry)):
        kind = kind_of(geometry) or "missing"
        raise ValueError(f"The shape of {show(name)} is {kind}, not a filled polygon.")
    rings = []
    for polygon in polygons:
        for k, ring in enumerate(polygon):
            xy = np.array(ring, dtype=float)[:, :2]
            if (_fan(xy).sum() > 0) != (k == 0):  # a hole must run against the outer ring
                xy = xy[::-1]
            rings.append(Path(np.concatenate([xy, xy[:1]]), closed=True))
    return Path.make_compound_path(*rings)


def center(path: "Path") -> Floats:
    """The centroid of an outline's largest ring."""
    starts = np.flatnonzero(path.codes == path.MOVETO)
    ring = max(np.split(np.asarray(path.vertices), starts[1:]), key=lambda xy: _fan(xy).sum())
    areas, offsets = _fan(ring), ring - ring[0]
    if not areas.sum() > 0:
        return ring.mean(axis=0)
    return ring[0] + areas @ (offsets[:-1] + offsets[1:]) / (3 * areas.sum())


def _fan(xy: Floats) -> Floats:
    """The signed area of the triangle from the first corner to each side."""
    x, y = (xy - xy[0]).T
    return (x[:-1] * y[1:] - x[1:] * y[:-1]) / 2
