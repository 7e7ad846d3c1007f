"""From GeoJSON or shapely geometries to an array of valid shapely polygons."""

from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import show
from gmrf.graph._places import as_geojson, check_finite, polygons_of


def library() -> Any:
    try:
        import shapely
    except ImportError:
        shapely = None
    if not hasattr(shapely, "STRtree"):
        raise ImportError('Polygons need shapely 2. Install it with: pip install "gmrf[geo]"')
    return shapely


def as_polygons(geometries: list[Any], names: pd.Index) -> Any:
    shapely = library()
    areas = np.empty(len(geometries), object)
    ready = np.array([isinstance(item, shapely.Geometry) for item in geometries])
    areas[ready] = [item for item, done in zip(geometries, ready, strict=True) if done]
    if not ready.all():
        areas[~ready] = _from_geojson(
            [geometries[k] for k in np.flatnonzero(~ready)], names[~ready]
        )
    collections = shapely.get_type_id(areas) == shapely.GeometryType.GEOMETRYCOLLECTION
    if collections.any():
        areas[collections] = _from_geojson(list(areas[collections]), names[collections])
    kinds = [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
    if (bad := ~np.isin(shapely.get_type_id(areas), kinds) | shapely.is_empty(areas)).any():
        area = areas[np.argmax(bad)]
        raise _not_a_polygon(names[np.argmax(bad)], "empty" if area.is_empty else area.geom_type)
    corners, owner = shapely.get_coordinates(areas, return_index=True)
    bad = ~np.isfinite(corners).all(axis=1)
    check_finite(corners[bad], names[owner[bad]])
    # GEOS gives no sure answer for an outline that crosses itself.
    for k in np.flatnonzero(~shapely.is_valid(areas)):
        parts = shapely.get_parts(shapely.make_valid(shapely.get_parts(areas[k])))
        areas[k] = shapely.union_all(parts[shapely.area(parts) > 0])
        if areas[k].is_empty:
            raise _not_a_polygon(names[k], "without area")
    return areas


def _from_geojson(geometries: list[Any], names: pd.Index) -> Any:
    shapely = library()
    corners: list[Any] = []
    ring_sizes: list[int] = []
    part_sizes: list[int] = []
    area_sizes: list[int] = []
    for name, item in zip(names, geometries, strict=True):
        geometry = as_geojson(item)
        kind = geometry.get("type", "missing")
        if kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
            raise _not_a_polygon(name, kind)
        try:
            parts = polygons_of(geometry)
            rings = [ring for part in parts for ring in part]
            corners.extend((float(at[0]), float(at[1])) for ring in rings for at in ring)
        except (TypeError, ValueError, IndexError):
            raise _not_a_polygon(name, "malformed") from None
        if not parts and kind == "GeometryCollection":
            raise _not_a_polygon(name, "a GeometryCollection without a polygon")
        if not rings or min(map(len, parts)) == 0 or min(map(len, rings)) < 3:
            raise _not_a_polygon(name, "empty, or has a ring of under three points")
        ring_sizes.extend(map(len, rings))
        part_sizes.extend(map(len, parts))
        area_sizes.append(len(parts))
    ring, part, area = (
        np.repeat(np.arange(len(sizes)), sizes) for sizes in (ring_sizes, part_sizes, area_sizes)
    )
    xy = np.array(corners)
    bad = ~np.isfinite(xy).all(axis=1)
    check_finite(xy[bad], names[area[part[ring[bad]]]])
    polygons = shapely.polygons(shapely.linearrings(xy, indices=ring), indices=part)
    return shapely.multipolygons(polygons, indices=area)


def _not_a_polygon(name: Any, what: str) -> ValueError:
    fix = "Use Graph.from_points." if what == "Point" else "Repair it or leave it out."
    return ValueError(f"The shape of {show(name)} is {what}, not a filled polygon. {fix}")
