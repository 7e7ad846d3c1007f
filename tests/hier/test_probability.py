"""kind="probability", against the inverse link of the coefficients' draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

import gmrf

pytestmark = pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")
INVERSE = {"logit": expit, "probit": ndtr, "cloglog": lambda eta: 1 - np.exp(-np.exp(eta))}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=60), "n": rng.integers(5, 200, 60)})
    return rows.assign(
        y=rng.binomial(rows["n"], expit(rows["x"] - 1.5)),
        share=expit(rows["x"] + rng.normal(size=60)),
        grade=np.digitize(rows["x"] + rng.logistic(size=60), [-1, 1]),
        region=np.tile(["a", "b", "c"], 20),
    )


def fitted(table, response="y", family="binomial", **options):
    options = {"trials": "n"} | options if "binomial" in family else options
    return gmrf.fit(f"{response} ~ x", table, family=family, draws=100, rng=1, **options)


def predictor(fit, x):
    intercept, slope = (fit.posterior[name].values.reshape(-1, 1) for name in ("Intercept", "x"))
    return intercept + slope * np.asarray(x)


@pytest.mark.parametrize(
    ("response", "family", "link"),
    [("y", "binomial", link) for link in INVERSE]
    + [("y", "beta_binomial", "logit"), ("share", "beta", "logit")],
)
def test_every_answer_is_of_the_probability(table, response, family, link):
    fit, options = fitted(table, response, family, link=link), {"kind": "probability"}
    p = INVERSE[link](predictor(fit, table["x"]))
    assert_allclose(fit.predict(**options).values.reshape(p.shape), p)
    assert_allclose(fit.predict_summary(table[["x"]], **options)["mean"], p.mean(axis=0))
    assert_allclose(fit.exceedance(0.2, **options), (p > 0.2).mean(axis=0))
    assert_allclose(fit.band(level=0.5, **options)["mean"], p.mean(axis=0))
    assert_allclose(fit.contrast(0, 1, ratio=True, **options)["mean"], np.mean(p[:, 0] / p[:, 1]))


def test_a_group_is_its_successes_over_its_trials(table):
    fit = fitted(table)
    p = expit(predictor(fit, table["x"])).mean(axis=0)
    sums = table.assign(expected=p * table["n"]).groupby("region").sum()
    for new in (None, table):
        found = fit.aggregate("region", new, "probability")["mean"]
        assert_allclose(found, sums["expected"] / sums["n"])
    assert_allclose(fit.aggregate(new=table[["x"]], kind="probability")["mean"], p.mean())
    assert_allclose(fit.aggregate(kind="probability", weights=1)["mean"], p.mean())
    with pytest.raises(ValueError, match="Give weights="):
        fitted(table, trials=table["n"].to_numpy()).aggregate(new=table, kind="probability")


@pytest.mark.parametrize("family", ["ordinal", "categorical"])
def test_categories_have_a_chance_each(table, family):
    fit, options = fitted(table, "grade", family), {"kind": "probability"}
    p = fit.predict(**options).values.reshape(-1, 60, 3)
    assert_allclose(p.sum(axis=2), 1)
    if family == "ordinal":
        assert_allclose(p[:, :, 0], expit(-predictor(fit, table["x"])))
    assert_allclose(fit.exceedance(0.3, **options).unstack(), (p > 0.3).mean(axis=0))
    groups = fit.aggregate("region", **options)["mean"]
    assert_allclose(groups.loc["b"], p[:, 1::3].mean(axis=(0, 1)))
    change = fit.contrast(table[:4], table[7:8], **options)["mean"].unstack()
    assert_allclose(change, (p[:, :4] - p[:, 7:8]).mean(axis=0))
    assert_allclose(fit.band(level=0.3, **options)["mean"].unstack(), p.mean(axis=0))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "zero_inflated_poisson"])
def test_other_families_refuse(table, family):
    fit = fitted(table, family=family)
    for ask in (fit.predict, fit.predict_summary, fit.exceedance, fit.aggregate, fit.band):
        with pytest.raises(ValueError, match=f"this model's is {family}. For the chance"):
            ask(kind="probability")


def test_advice_leads_to_the_probability(table):
    fit = fitted(table)
    for ask in (lambda: fit.exceedance(0.2), fit.relative_risk, lambda: fit.predict(table[["x"]])):
        with pytest.raises(ValueError, match='kind="probability"'):
            ask()
    with pytest.warns(UserWarning, match='use kind="probability"'):
        fit.exceedance(0.2, kind="mean")


@pytest.mark.parametrize("threshold", [20, 1, 0, "n"])
def test_a_threshold_that_is_no_probability_is_refused(table, threshold):
    with pytest.raises(ValueError, match="between 0 and 1"):
        fitted(table).exceedance(threshold, kind="probability")


def test_a_term_has_no_probability(table):
    fit = gmrf.fit("y ~ iid(region)", table, family="binomial", trials="n", draws=50, rng=1)
    with pytest.raises(ValueError, match="Drop term="):
        fit.exceedance(0.2, kind="probability", term="iid(region)")
