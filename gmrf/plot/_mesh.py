"""Pictures of meshes, and of values at their vertices."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmrf._types import Floats, Ints
from gmrf.graph._meshes._mesh import Mesh, check_mesh
from gmrf.plot._panels import single
from gmrf.sparse._arguments import read_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES, _POINTS = "#3b7ab5", "#d62728"


def mesh(mesh: Mesh, values: Any = None, points: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the cells, or a field on them.

    A mesh on the globe is drawn by longitude and latitude, or from above if it is a polar cap.

    Parameters
    ----------
    mesh : Mesh
    values : array_like of shape (len(mesh),), optional
        One for each vertex, such as a column of an spde term's summary. They are colors, or on
        a line heights.
    points : array_like or DataFrame, optional
        Places to mark.
    ax : Axes, optional

    Returns
    -------
    Axes
    """

    nodes = pd.RangeIndex(len(check_mesh(mesh)))
    if isinstance(values, pd.Series) and len(values) == len(mesh):
        index = values.index.to_frame()  # a term's summary is indexed by the vertices
        if np.array_equal(index, mesh.vertices):
            values = values.to_numpy()
            if isinstance(points, pd.DataFrame) and all(name in points for name in index):
                points = points[list(index)]
    heights = None if values is None else read_vector(values, nodes, "values")
    places = mesh.vertices[:0] if points is None else mesh._places(points)[1]
    axes = single(ax, (7, 5.5 if mesh.dimension == 2 else 1.5 if values is None else 3.5))
    (_line if mesh.dimension == 1 else _surface)(axes, mesh, heights, places)
    axes.set_title(f"{len(mesh):,} vertices")
    return axes


def _line(ax: "Axes", mesh: Mesh, values: Floats | None, places: Floats) -> None:
    x, y = mesh.vertices[:, 0], np.zeros(len(mesh)) if values is None else values
    ax.plot(*_broken(np.column_stack([x, y])[mesh.cells]).T, color=_LINES, lw=1)
    if values is None:
        ax.plot(x, y, "|", color=_LINES, mew=0.6)
        ax.set_yticks([])
    rug = ax.get_xaxis_transform()
    ax.plot(places[:, 0], np.full(len(places), 0.05), "|", color=_POINTS, transform=rug)


def _surface(ax: "Axes", mesh: Mesh, values: Floats | None, places: Floats) -> None:
    xy, cells = mesh.vertices, mesh.cells
    source: Ints = np.arange(len(mesh))
    ax.set_aspect("equal")
    if mesh.lonlat:
        xy, cells, source, places = _unroll(ax, mesh, places)
    if values is None:
        width = float(np.clip(25 / np.sqrt(len(mesh)), 0.1, 0.8))
        ax.triplot(*xy.T, cells, color=_LINES, lw=width)
    else:
        x, y = xy.T
        colors = ax.tripcolor(x, y, values[source], triangles=cells, shading="gouraud")
        colors.set_rasterized(True)
        ax.figure.colorbar(colors, cax=ax.inset_axes((1.03, 0, 0.03, 1)))
    size = float(np.clip(60 / np.sqrt(len(places) + 1), 0.5, 4))
    ax.plot(*places.T, "o", color=_POINTS, ms=size, mew=0)


def _unroll(ax: "Axes", mesh: Mesh, places: Floats) -> tuple[Floats, Ints, Ints, Floats]:
    """Flat vertices, their cells, the vertex that each stands for, and flat places."""
    xy, cells = mesh.vertices.copy(), mesh.cells
    lon, lat = np.sort(xy[:, 0] % 360), xy[:, 1]
    gaps = np.diff(lon, append=lon[0] + 360)
    west = (lon[gaps.argmax()] + gaps.max() / 2) % 360
    whole = bool((np.ptp((xy[cells, 0] - west) % 360, axis=1) > 180).any())
    if whole and (lat.min() > -30 or lat.max() < 30):
        pole = 1 if lat.max() > -lat.min() else -1
        ax.set_axis_off()
        return _from_above(xy, pole), cells, np.arange(len(xy)), _from_above(places, pole)
    west = -180 if whole else west - 360 * np.floor((west + gaps.max() / 2 + 180) / 360)
    places = np.column_stack([(places[:, 0] - west) % 360 + west, places[:, 1]])
    xy[:, 0] = (xy[:, 0] - west) % 360 + west
    ax.set(xlabel="longitude", ylabel="latitude")
    if not whole:
        ax.set_aspect(1 / np.cos(np.radians(lat.min() + lat.max()) / 2))
        return xy, cells, np.arange(len(xy)), places
    # A cell across the date line is drawn at both ends, and one around a pole is left out.
    n, cut = len(xy), np.ptp(xy[cells, 0], axis=1) > 180
    xy = np.vstack([xy, xy + np.array([360, 0]), xy - np.array([360, 0])])
    western = xy[cells[cut], 0] < 0
    cells = np.vstack([cells[~cut], cells[cut] + n * western, cells[cut] + 2 * n * ~western])
    ax.set(xlim=(-180, 180), ylim=(-90, 90))
    return xy, cells[np.ptp(xy[cells, 0], axis=1) <= 180], np.arange(3 * n) % n, places


def _from_above(places: Floats, pole: int) -> Floats:
    lon, away = np.radians(places[:, 0]), 90 - pole * places[:, 1]
    return np.column_stack([away * np.sin(lon), -pole * away * np.cos(lon)])


def _broken(segments: Floats) -> Floats:
    """One line through all the segments, with NaN between them."""
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
