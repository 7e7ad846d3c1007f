"""Example data that ship with the package."""

import io
import json
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import pandas as pd

from gmrf._checks import check_choice
from gmrf._row_labels import row_attrs
from gmrf.graph import Graph

__all__ = ["Dataset", "load"]

_NC = (
    "Sudden infant deaths in the 100 counties of North Carolina. Columns: id (FIPS code), name, "
    "BIR74, SID74 and NWBIR74 (births, deaths and non-white births, 1974-78), the same for "
    "1979-84, east and north (the county seat, in miles), lon and lat. From Cressie and Chan "
    "(1989), JASA 84, through the R package spData (CC0). "
)
# name: the files of the table, the edges and the shapes, and a description
_MAPS = {
    "germany": (
        "germany_oral.csv",
        "germany_graph.csv",
        "germany.geojson",
        "Deaths from oral cavity cancer among men in 544 German districts, 1986-90. Columns: id, "
        "code (the district key), Y (deaths), E (expected deaths), map_x and map_y. From "
        "Knorr-Held and Raßer (2000), Biometrics 56, through the R package spam (BSD-3-Clause).",
    ),
    "nc_sids": (
        "nc_sids.csv",
        "nc_sids_graph.csv",
        "nc_sids.geojson",
        _NC + "Neighbors share a border, as in Cressie and Read (1985).",
    ),
    "nc_sids_30mi": (
        "nc_sids.csv",
        "nc_sids_graph_30mi.csv",
        "nc_sids.geojson",
        _NC + "Neighbors have their seats within 30 miles, which leaves two islands.",
    ),
}
_LATTICES = {
    "wheat": "Grain yield of wheat on 20 x 25 plots at Rothamsted. Columns: id, row, col and grain "
    "(pounds). From Mercer and Hall (1911), Journal of Agricultural Science 4, through the R "
    "package spData (CC0).",
    "hopkins": "Herb remains on 40 x 40 squares of burnt savanna. Columns: id, row, col and level "
    "(0 to 4, in tens of grams). From Hopkins (1965), Journal of Applied Ecology 2, through the R "
    "package spData (CC0).",
}


@dataclass(frozen=True, eq=False)
class Dataset:
    """The result of `gmrf.datasets.load`.

    Attributes
    ----------
    table : DataFrame
        A row for each area.
    graph : Graph
        On the table's `id` column.
    shapes : dict
        The areas, as a GeoJSON feature collection.
    description : str
        The columns and the source.
    """

    table: pd.DataFrame = field(repr=False)
    graph: Graph
    shapes: dict[str, Any] = field(repr=False)
    description: str


def load(name: str) -> Dataset:
    """A fresh copy of "germany", "nc_sids", "nc_sids_30mi", "wheat" or "hopkins"."""
    if check_choice(name, "data set", [*_MAPS, *_LATTICES]) in _LATTICES:
        return _lattice(_table(f"{name}.csv"), _LATTICES[name])
    rows, edges, shapes, description = _MAPS[name]
    table = _table(rows)
    graph = Graph.from_edges(_table(edges), nodes=table["id"])
    return Dataset(table, graph, json.loads(_read(shapes)), description)


def _read(name: str) -> bytes:
    return (files(__name__) / "data" / name).read_bytes()


def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(_read(name)))


def _lattice(table: pd.DataFrame, description: str) -> Dataset:
    """Rows and columns count from 1, and each plot is drawn as a unit square."""
    rows, columns = int(table["row"].max()), int(table["col"].max())
    table = table.sort_values(["row", "col"], ignore_index=True)
    table.insert(0, "id", table.index)
    table.attrs = row_attrs(table)  # so that a column can be mapped as it is
    corners = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)]
    squares = [
        {
            "type": "Feature",
            "properties": {"id": node},
            "geometry": {"type": "Polygon", "coordinates": [[[x + a, y + b] for a, b in corners]]},
        }
        for node, x, y in table[["id", "col", "row"]].to_numpy().tolist()
    ]
    shapes = {"type": "FeatureCollection", "features": squares}
    return Dataset(table, Graph.lattice(rows, columns), shapes, description)
