import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import gmrf
from gmrf import Graph

GRAPH = Graph.from_edges([("a", "b"), ("b", "c")], nodes=list("abcd"), weights=[1, 4])
XY = {"d": (9, 9), "c": (2, 0), "spare": (7, 7), "b": (1, 1), "a": (0, 0)}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def box(x, y, half):
    corners = [(x + a * half, y + b * half) for a, b in [(-1, -1), (-1, 1), (1, 1), (1, -1)]]
    return [[*corners, corners[0]]]


AREAS = {
    name: {"type": "MultiPolygon", "coordinates": [box(x + 0.4, y, 0.05), box(x, y, 0.3)]}
    for name, (x, y) in XY.items()
}


@pytest.mark.parametrize("where", [XY, pd.DataFrame(XY).T, [XY[k] for k in "abcd"], AREAS])
def test_edges_join_the_right_places(where):
    ax = gmrf.plot.graph(GRAPH, where, labels=True)
    ax.figure.canvas.draw()
    edges = ax.collections[-1]
    light, heavy = (path.vertices[:2] for path in edges.get_paths())
    np.testing.assert_allclose([light, heavy], [[XY["a"], XY["b"]], [XY["b"], XY["c"]]], atol=1e-12)
    assert edges.get_linewidth()[1] == pytest.approx(4 * edges.get_linewidth()[0])
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [XY["d"]])
    assert all(text.xy == pytest.approx(XY[text.get_text()]) for text in ax.texts)
    assert ax.get_title() == "4 nodes, 2 edges, 2 components, 1 island"


@pytest.mark.parametrize(
    "g",
    [
        GRAPH,
        Graph(np.zeros((5, 5))),
        Graph(1 - np.eye(6)),
        Graph.lattice(15, 20),
        Graph.lattice(3, 200, along="rows"),
        Graph.from_edges([(0, k) for k in range(1, 9)] + [(20, 21)]),
    ],
)
def test_layout_keeps_nodes_apart(g):
    ax = gmrf.plot.graph(g)
    ax.figure.canvas.draw()
    assert pdist(np.concatenate([line.get_xydata() for line in ax.lines])).min() > 0.1


def test_geodataframe_is_drawn_like_its_geojson():
    gpd = pytest.importorskip("geopandas")
    data = gmrf.datasets.load("nc_sids")
    table = gpd.GeoDataFrame.from_features(data.shapes).iloc[::-1]
    a, b = (gmrf.plot.graph(data.graph, where).lines[0] for where in (data.shapes, table))
    np.testing.assert_allclose(a.get_xydata(), b.get_xydata())
    assert gmrf.plot.map(table, data.graph.degrees()).collections[0].get_array().sum() == 492


@pytest.mark.parametrize(
    ("g", "options", "message"),
    [
        (GRAPH, {"where": {"a": (0, 0)}}, "not in the places: 'b', 'c', 'd'"),
        (GRAPH, {"where": np.zeros((3, 2))}, "3 places without labels"),
        (GRAPH, {"where": np.zeros((4, 3))}, "two columns"),
        (GRAPH, {"where": {**XY, "c": (np.nan, 0)}}, "'c' are missing"),
        (Graph.lattice(50, 50), {"labels": True}, "subgraph"),
        (np.eye(2), {}, "must be a gmrf.Graph"),
    ],
)
def test_bad_input(g, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gmrf.plot.graph(g, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("draw", [gmrf.plot.graph, gmrf.plot.sparsity])
def test_a_figure_in_place_of_axes_is_refused(draw):
    with pytest.raises(TypeError, match="ax must be Matplotlib axes, not Figure"):
        draw(GRAPH, ax=plt.figure())
