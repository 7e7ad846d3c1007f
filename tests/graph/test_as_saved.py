"""R-INLA's files in any layout, any encoding that the manual names, and repaired shapes."""

import textwrap

import pytest
import shapely

import gmrf
from gmrf import Graph

GRID = Graph(Graph.lattice(3, 4).adjacency, nodes=range(1, 13))
LAYOUTS = {
    "one line": lambda text: " ".join(text.split()),
    "a number a line": lambda text: "\n".join(text.split()),
    **{f"width {w}": lambda text, w=w: textwrap.fill(text, w) for w in (4, 7, 30)},
    "comments": lambda text: text.replace("\n", " # node 7, of 12\n"),
    "tight comments": lambda text: text.replace("\n", "#x\n"),
    "title": lambda text: "# map\n" + textwrap.fill(text, 20),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("format", [None, "inla"])
def test_layouts(layout, format, tmp_path):
    GRID.write(path := tmp_path / "map.graph")
    text = LAYOUTS[layout](path.read_text())
    path.write_text(text)
    found = Graph.read(path, format=format)
    assert found.nodes.equals(GRID.nodes) and (found.adjacency != GRID.adjacency).nnz == 0
    path.write_text(text[: len(text) // 2])
    with pytest.raises(ValueError, match=r"map\.graph"):
        Graph.read(path, format=format)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "names", [["Île-de-France", "Ö", "nº5"], ["É", "Åre", "km²"], ["Ö", "Ávila"]]
)
def test_a_few_odd_names(encoding, names, tmp_path):
    edges = "".join(f"{names[0]},{name}\r\n" for name in names[1:])
    (path := tmp_path / "map.csv").write_bytes(f"from,to\r\n{edges}".encode(encoding))
    assert set(Graph.read(path).nodes) == set(names)


@pytest.mark.parametrize("form", [lambda shape: shape, shapely.geometry.mapping])
def test_the_collections_of_repairs_and_clipping(form):
    spiked = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0.5), (-1, 0.5), (0, 0.5)])
    repaired = shapely.make_valid(spiked)
    assert repaired.geom_type == "GeometryCollection"
    shapes = [repaired, shapely.box(1, 0, 2, 1), shapely.box(-2, 0, -1, 1)]
    shapes = dict(zip("abc", map(form, shapes), strict=True))
    assert Graph.from_shapes(shapes).islands().tolist() == ["c"]  # only the spike reaches it
    assert gmrf.plot.map(shapes, {"a": 1, "b": 2, "c": 3}).collections
    assert (
        gmrf.Mesh.from_points(boundary=shapes["a"], max_edge=0.5, extension=0).vertices.min() == 0
    )
    line = shapely.GeometryCollection([shapely.LineString([(0, 0), (1, 1)])])
    with pytest.raises(ValueError, match="without a polygon"):
        Graph.from_shapes([form(line), shapes["b"]])
