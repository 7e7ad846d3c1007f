"""The advice in an error, followed to the letter, gives the right answer."""

import re

import numpy as np
import pandas as pd
import pytest
from inside import terms_of
from numpy.testing import assert_allclose
from oracles import quiet_fit

import gmrf
from gmrf.hier import Model

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"k": list("ab") * 20, "t": np.arange(40) // 2})
TABLE["y"] = 5 * (TABLE["k"] == "b") + RNG.normal(0, 0.2, 40)


def advice(call, pattern):
    """The pieces of the error that the pattern's groups match."""
    with pytest.raises((TypeError, ValueError), match=pattern) as caught:
        call()
    return re.search(pattern, str(caught.value)).groups()


def test_a_curve_for_each_level_keeps_the_levels_apart():
    option, level = advice(lambda: Model("y ~ rw1(t, by=k)", TABLE), r"write (\S+), and add (\S+)")
    fit = quiet_fit(f"y ~ rw1(t, {option}) + {level}", TABLE, draws=100)
    found = fit.aggregate("k", how="mean")
    assert (abs(found["mean"] - TABLE.groupby("k")["y"].mean()) < found["sd"]).all()


def test_a_slope_for_each_group():
    terms = advice(lambda: Model("y ~ (x | group)", TABLE), r"Write (.+) in its.*Keep (\w+)")
    table = TABLE.assign(group=TABLE["k"], x=TABLE["t"])
    assert list(terms_of(Model(f"y ~ {' + '.join(terms)}", table))) == ["iid(group, by=[1, x])"]


def test_a_new_level_of_a_fixed_effect():
    fit = quiet_fit("y ~ k", TABLE, draws=5)
    advice(lambda: fit.predict({"k": "c"}), r"fit the column with iid\(\)")
    assert np.isfinite(quiet_fit("y ~ iid(k)", TABLE, draws=5).predict({"k": "c"})).all()


@pytest.mark.parametrize(
    ("unit", "zone", "days"), [("D", None, 1), ("h", None, 1 / 24), ("h", "Asia/Tokyo", 1 / 24)]
)
def test_counting_days_keeps_the_hours_and_the_origin(unit, zone, days):
    table = TABLE.assign(when=pd.date_range("2020-03-01", periods=40, freq=unit, tz=zone))
    (code,) = advice(lambda: Model("y ~ gp(when)", table), r"such as (.+)\.$")
    assert_allclose(eval(code, {"table": table[30:], "pandas": pd}), days * np.arange(30, 40))


def test_alphabetical_categories_are_not_numbered():
    table = TABLE.assign(month=pd.Categorical(["Jan", "Feb", "Mar", "Apr"] * 10))
    advice(lambda: Model("y ~ rw1(month)", table), "'Apr', 'Feb', 'Jan', 'Mar', have no order")


def test_a_wider_mesh_stays_on_the_globe():
    table = TABLE.assign(lon=RNG.random(40), lat=50 + RNG.random(40))
    fit = quiet_fit("y ~ spde(lon, lat, lonlat=True)", table, chains=1, draws=2, warmup=0)
    with pytest.warns(UserWarning, match=r"from_points\(\.\.\., lonlat=True\), and fit"):
        fit.predict({"lon": 20, "lat": 50})


def test_a_ratio_under_the_probit_link_is_free_of_the_trials():
    table = TABLE.assign(y=1 + TABLE["t"] % 3, n=10)
    fit = quiet_fit("y ~ t", table, family="binomial", link="probit", trials="n", draws=5)
    (code,) = advice(fit.ratios, r"use (contrast\(.+\)) with")
    sides = {"first": {"t": 1, "n": 100}, "second": {"t": 1, "n": 10}}
    assert_allclose(eval(code, sides | {"contrast": fit.contrast})["mean"], 1)


def test_a_threshold_on_the_log_scale_leaves_out_the_offset():
    table = TABLE.assign(y=48 + TABLE["t"] % 5, E=50)
    fit = quiet_fit("y ~ offset(log(E))", table, family="poisson", draws=50)
    (threshold,) = advice(lambda: fit.exceedance(0), r"= (\S+)\.$")
    assert_allclose(fit.exceedance(float(threshold)), (fit.posterior["Intercept"] > 0).mean())


def test_a_mask_of_zeros_and_ones():
    (code,) = advice(lambda: gmrf.Graph.from_mask(np.eye(3, dtype=int)), r"1, pass (.+?)\. ")
    assert len(gmrf.Graph.from_mask(eval(code, {"mask": np.eye(3, dtype=int)}))) == 3


def test_a_conjugate_fit_is_not_told_to_refit():
    table = TABLE.assign(x=RNG.random(40))
    fit = gmrf.geostat.conjugate("y ~ gp(x)", table, decay=50, nugget_ratio=1e-4, draws=50, rng=1)
    with pytest.warns(UserWarning, match="fit the model with gmrf.fit"):
        fit.loo(rng=1)


def test_a_table_is_not_mapped_as_a_terms_effect():
    shapes = gmrf.datasets.load("wheat").shapes
    table = pd.DataFrame({"mean": [1.0], "sd": [1.0]})
    advice(lambda: gmrf.plot.map(shapes, table), "Pick one of the columns 'mean', 'sd'")
