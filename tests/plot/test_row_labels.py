"""A result by row is mapped at its rows' areas or refused, whatever its index looks like."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import quiet_fit

import gmrf

geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
BOXES = [shapely.box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(12)]
SHUFFLE = np.random.default_rng(0).permutation(12)
RESULTS = {
    "risk": lambda fit, table: fit.relative_risk()["mean"],
    "arithmetic": lambda fit, table: 100 * np.log(fit.predict_summary(table)["q50"]).sort_values(),
    "exceedance": lambda fit, table: fit.exceedance(40),
    "band": lambda fit, table: fit.band(level=0.2)["upper"],
    "contrast": lambda fit, table: fit.contrast(table, table.assign(E=2))["mean"],
    "residuals": lambda fit, table: fit.residuals(),
    "pointwise": lambda fit, table: fit.waic().pointwise["elpd"],
    "smr": lambda fit, table: gmrf.smr(gmrf.expected_counts(table, "y", "E"))["smr"],
}


def study(first, order, index, term="icar(id, graph=g)"):
    shapes = geopandas.GeoDataFrame({"id": first + np.arange(12)}, geometry=BOXES)
    table = pd.DataFrame({"id": first + order, "y": 20 + 5 * order, "E": 1.0}, index)
    scope = {"g": gmrf.Graph.from_shapes(shapes)}
    fit = quiet_fit(f"y ~ {term} + offset(log(E))", table, family="poisson", draws=50, scope=scope)
    return shapes, table, fit


def shown(shapes, values):
    ax = gmrf.plot.map(shapes, values, ax=Figure().subplots())
    return np.asarray(ax.collections[0].get_array())


@pytest.mark.parametrize("term", ["icar(id, graph=g)", "iid(id)"])
@pytest.mark.parametrize(
    "index", [pd.RangeIndex(12), pd.Index(np.arange(1, 13)), pd.RangeIndex(12, name="record")]
)
def test_row_numbers_are_refused_and_the_advice_is_right(index, term):
    shapes, table, fit = study(index[0], SHUFFLE, index, term)
    for result in RESULTS.values():
        values = result(fit, table)
        with pytest.raises(ValueError, match="row numbers"):
            gmrf.plot.map(shapes, values)
        with pytest.raises(ValueError, match="row numbers"):
            gmrf.plot.maps(shapes, values.to_frame())
    by_area = values.loc[index].to_numpy()[SHUFFLE.argsort()]
    assert_allclose(shown(shapes, values.set_axis(table.loc[values.index, "id"])), by_area)
    with pytest.raises(ValueError, match="not the ids of their areas"):
        gmrf.diagnostics.moran(fit.residuals(), gmrf.Graph.from_shapes(shapes))


@pytest.mark.parametrize("term", ["icar(id, graph=g)", "iid(id)", "1"])
def test_row_numbers_that_are_the_ids(term):
    shapes, table, fit = study(0, np.arange(12), None, term)
    for result in RESULTS.values():
        values = result(fit, table)
        assert_allclose(shown(shapes, values), values.sort_index())


@pytest.mark.parametrize("term", ["icar(id, graph=g)", "iid(id)", "I(id + 0)"])
def test_a_prediction_finds_its_areas(term):
    shapes, _, fit = study(0, SHUFFLE, None, term)
    means = fit.predict().mean(["chain", "draw"])
    assert_allclose(shown(shapes, means), means.values[SHUFFLE.argsort()])
    with pytest.raises(ValueError, match="row numbers"):
        gmrf.plot.map(shapes, means.to_series())


def test_a_column_is_mapped_only_from_the_shapes_themselves():
    shapes, table, fit = study(0, SHUFFLE, None)
    with pytest.raises(ValueError, match="row numbers"):
        gmrf.plot.map(shapes, table.join(fit.relative_risk())["mean"])
    assert_allclose(shown(shapes, shapes["id"]), np.arange(12))
    assert_allclose(shown(shapes, pd.Series(table["y"].values, SHUFFLE)), 20 + 5 * np.arange(12))
