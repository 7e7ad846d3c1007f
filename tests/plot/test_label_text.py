"""The user's labels are drawn as they are written, in every plot."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from oracles import quiet_fit

import gmrf
from gmrf import automodels, geostat, plot

BAND, OTHER = "$10k_to_$20k", r"_over \$5 & <b>$x^$"
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(size=(60, 4)), columns=["y", "east", "north", BAND])
TABLE = TABLE.assign(t=np.arange(60) // 2, band=[BAND, OTHER] * 30)
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]}
SHAPES, SHARE = {BAND: SQUARE, OTHER: SQUARE}, pd.Series({BAND: 0.5}, name=BAND)
DRAWS = {BAND: RNG.normal(size=(2, 50)), OTHER: RNG.normal(size=(2, 50))}


@cache
def fit():
    return quiet_fit(f"y ~ `{BAND}` + iid(band) + rw1(t, replicate=band)", TABLE, draws=50)


def variogram():
    return geostat.variogram(f"y ~ `{BAND}`", TABLE, coords=["east", "north"])


def bootstrap():
    graph = gmrf.Graph.lattice(6, 10)
    found = automodels.Gaussian.fit(
        graph, TABLE["y"].to_numpy(), formula=f"~ `{BAND}`", data=TABLE.assign(id=graph.nodes)
    )
    return plot.bootstrap(found.bootstrap(10, rng=1))


def group_title():
    table = TABLE.assign(**{BAND: TABLE["t"] % 2})
    fitted = quiet_fit(f"y ~ iid(t, replicate=`{BAND}`)", table, draws=10)
    return plot.effect(fitted, "iid(t)")


CURVE = geostat.VariogramModel(variance=1, decay=1)
PLOTS = {  # with the labels that each must show
    "groups": (lambda: plot.effect(fit(), "rw1(t)"), BAND, OTHER),
    "group title": (group_title, BAND),
    "levels": (lambda: plot.effect(fit(), "iid(band)"), BAND, OTHER),
    "forest": (lambda: plot.forest({BAND: fit(), OTHER: fit()}, label=BAND), BAND, OTHER),
    "prior": (lambda: plot.prior_posterior(fit(), BAND), BAND),
    "map": (lambda: plot.map(SHAPES, SHARE, missing=OTHER), BAND, OTHER),
    "maps": (lambda: plot.maps(SHAPES, {BAND: SHARE, OTHER: SHARE}), BAND, OTHER),
    "exceedance": (lambda: plot.exceedance(SHAPES, SHARE, label=OTHER), OTHER),
    "variogram": (lambda: plot.variogram(variogram(), {OTHER: CURVE}), BAND, OTHER),
    "surface": (
        lambda: plot.surface(TABLE[BAND], TABLE["y"], TABLE["t"], label=OTHER),
        BAND,
        OTHER,
    ),
    "graph": (lambda: plot.graph(gmrf.Graph.from_edges([(BAND, OTHER)]), labels=True), BAND, OTHER),
    "bootstrap": (bootstrap, BAND),
} | {
    name: (lambda name=name: getattr(plot, name)(DRAWS), BAND, OTHER)
    for name in ["trace", "density", "acf", "running_mean", "shrink_factor", "pairs"]
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PLOTS)
def test_labels_stay_text(name):
    draw, *labels = PLOTS[name]
    figure = np.ravel(draw())[0].figure
    figure.canvas.draw()
    for label in labels:
        texts = [text for text in figure.findobj(Text) if label in text.get_text()]
        assert texts
        assert not any(text.get_parse_math() for text in texts)


def test_a_legend_made_again_and_the_users_own_mathematics():
    ax = plt.subplots()[1]
    ax.plot([0, 1], label=r"$\mu$")
    plot.effect(fit(), "rw1(t)", ax=ax)
    assert [text.get_parse_math() for text in ax.get_legend().get_texts()] == [True, False, False]
    assert len(ax.legend(loc="upper left").get_texts()) == 3
    ax.figure.canvas.draw()


def test_html():
    table = TABLE.assign(band=TABLE["band"].replace(BAND, "a").astype("category"))
    page = quiet_fit("y ~ 0 + band", table, draws=10)._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    for html in (page, variogram()._repr_html_()):
        assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
