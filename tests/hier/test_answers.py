"""Relative risks, totals, contrasts, bands and shares, against dense algebra and the draws."""

import numpy as np
import pandas as pd
import pytest
from oracles import LIMIT, gaussian_posterior, quiet_fit
from responses import RESPONSES
from scipy import stats

import gmrf
from gmrf.hier.answers import _prediction, _query, _shares, simultaneous
from gmrf.priors import Fixed, Normal

GRAPH = gmrf.Graph.from_edges(list(zip("abcde", "bcdef", strict=True)))
RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "id": list("edcba") * 2,  # f has no row
        "year": [2020] * 5 + [2021] * 5,
        "region": list("SSNNN") * 2,
        "x": RNG.normal(size=10),
        "E": RNG.uniform(5, 40, 10),
    },
    index=RNG.permutation(10) + 100,
)
TABLE["y"] = RNG.poisson(TABLE["E"] * np.exp(0.4 * TABLE["x"]))
TERM = "bym2(id)"


def fitted(formula, family="poisson", table=TABLE, **options):
    return quiet_fit(formula, table, family=family, scope={"g": GRAPH}, **{"draws": 200} | options)


@pytest.fixture(scope="module")
def fit():
    return fitted("y ~ x + bym2(id, graph=g) + iid(year) + offset(log(E))")


def flat(fit, name, labels=None):
    x = fit.posterior[name]
    x = x if labels is None else x.sel({f"{name.removesuffix('.structured')}.node": list(labels)})
    return x.values.reshape(x.shape[0] * x.shape[1], -1)


@pytest.fixture(scope="module")
def risk(fit):
    """By hand, as (draw, row)."""
    effects = flat(fit, TERM, TABLE["id"]) + flat(fit, "iid(year)", TABLE["year"])
    return np.exp(flat(fit, "Intercept") + flat(fit, "x") * TABLE["x"].to_numpy() + effects)


@pytest.fixture(params=["whole", "chunks"])
def room(request, monkeypatch):
    if request.param == "chunks":
        for module in (_prediction, _query, _shares):
            monkeypatch.setattr(module, "_CHUNK_VALUES", 2500)


def agrees(table, x, index):
    assert list(table.index) == list(index)
    truth = [x.mean(axis=0), x.std(axis=0, ddof=1), *np.quantile(x, [0.025, 0.5, 0.975], axis=0)]
    np.testing.assert_allclose(table.iloc[:, :5], np.transpose(truth), atol=1e-10)


def sums(x, column):
    return pd.DataFrame(x.T).groupby(TABLE[column].to_numpy()).sum().to_numpy().T


def test_relative_risks_of_rows_need_no_offset(fit, risk, room):
    agrees(fit.relative_risk(), risk, TABLE.index)
    agrees(fit.relative_risk(TABLE.drop(columns="E")[::-1]), risk[:, ::-1], TABLE.index[::-1])
    agrees(fit.relative_risk(TABLE.assign(E=np.nan)), risk, TABLE.index)
    assert np.allclose(fit.predict(kind="relative_risk").values.reshape(risk.shape), risk)


def test_terms_and_areas_without_rows(fit):
    own = np.exp(flat(fit, TERM))
    agrees(fit.relative_risk(term=TERM), own, "abcdef")
    agrees(fit.relative_risk(GRAPH, term=TERM), own, "abcdef")
    part = f"{TERM}.structured"
    agrees(fit.relative_risk(GRAPH, term=part), np.exp(flat(fit, part)), "abcdef")
    both = flat(fit, TERM, TABLE["id"]) + flat(fit, "iid(year)", TABLE["year"])
    agrees(fit.relative_risk(term=[TERM, "iid(year)"]), np.exp(both), TABLE.index)
    plain = fitted("y ~ icar(id, graph=g) + offset(log(E))")
    table = plain.relative_risk(GRAPH)
    agrees(table, np.exp(flat(plain, "Intercept") + flat(plain, "icar(id)")), "abcdef")
    assert table.index.name == "id"


def test_totals_and_averages(fit, risk, room):
    E = TABLE["E"].to_numpy()
    agrees(fit.aggregate("region"), sums(risk * E, "region"), "NS")
    agrees(fit.aggregate(), (risk @ E)[:, None], ["all"])
    agrees(fit.relative_risk(by="id"), sums(risk * E, "id") / sums(E[None], "id"), "abcde")
    agrees(fit.relative_risk(TABLE, by="year", weights=1), sums(risk, "year") / 5, [2020, 2021])
    doubled = fit.aggregate(TABLE["region"][::-1], weights=2 / TABLE["E"][::-1])
    agrees(doubled, 2 * sums(risk, "region"), "NS")
    by_id = pd.Series(list("NNNSSS"), pd.Index(list("abcdef"), name="id"))
    agrees(fit.aggregate(by_id), sums(risk * E, "region"), "NS")
    assert fit.aggregate(["region", "year"]).index.names == ["region", "year"]
    assert fit.aggregate(weights=0)["mean"].item() == 0
    thinned = (risk @ E).reshape(4, -1)[:, ::3].reshape(-1, 1)
    agrees(fit.aggregate(thin=3), thinned, ["all"])


def test_predicted_totals_add_poisson_noise(fit, risk, room):
    mean = risk @ TABLE["E"].to_numpy()
    total = fit.aggregate(kind="observation", rng=1).iloc[0]
    assert abs(total["mean"] - mean.mean()) < 4.5 * np.sqrt(mean.mean() / len(mean))
    assert abs(total["sd"] ** 2 / (mean.var() + mean.mean()) - 1) < 4.5 * np.sqrt(2 / len(mean))


def test_exceedance(fit, risk, room):
    E, y = TABLE["E"].to_numpy(), TABLE["y"].to_numpy()
    assert fit.exceedance().name == "P(relative risk > 1)"
    assert np.allclose(fit.exceedance(1.2), (risk > 1.2).mean(axis=0))
    assert np.allclose(
        fit.exceedance(0.1, kind="link", term=TERM, below=True),
        (flat(fit, TERM) < 0.1).mean(axis=0),
    )
    assert np.allclose(fit.exceedance("y", kind="mean"), (risk * E > y).mean(axis=0))
    limits = pd.Series({"S": 90.0, "N": 140.0})
    truth = (sums(risk * E, "region") > [140, 90]).mean(axis=0)
    assert np.allclose(fit.exceedance(limits, kind="mean", by="region"), truth)
    fresh = fit.exceedance("y", kind="observation", rng=1)
    assert np.abs(fresh - stats.poisson.sf(y, risk * E).mean(axis=0)).max() < 4.5 * 0.5 / 800**0.5


def test_contrasts(fit, risk, room):
    beta, u, mean = flat(fit, "x"), flat(fit, TERM), risk * TABLE["E"].to_numpy()
    moved = TABLE.assign(x=TABLE["x"] + 2)
    agrees(fit.contrast(moved, TABLE[::-1]), mean * np.expm1(2 * beta), TABLE.index)
    agrees(fit.contrast(moved, TABLE, how="sum", ratio=True), np.exp(2 * beta), ["all"])
    agrees(fit.contrast(TABLE, TABLE[:1], kind="relative_risk"), risk - risk[:, :1], TABLE.index)
    later = fit.contrast(TABLE[5:], TABLE[:5], by="id", ratio=True)
    agrees(later, (mean[:, 5:] / mean[:, :5])[:, ::-1], "abcde")
    agrees(fit.contrast("S", "N", by="region"), np.diff(sums(mean, "region")), "S")
    agrees(fit.contrast(*TABLE.index[:2]), mean[:, :1] - mean[:, 1:2], TABLE.index[:1])
    nodes = fit.contrast(["f", "b"], "a", term=TERM, ratio=True)
    agrees(nodes, np.exp(u[:, [5, 1]] - u[:, :1]), "fb")
    assert np.allclose(nodes["p_greater"], (u[:, [5, 1]] > u[:, :1]).mean(axis=0))
    agrees(fit.contrast({"a": 1, "c": -2}, term=TERM), u[:, :1] - 2 * u[:, 2:3], ["contrast"])
    lines = fit.contrast({"one": {"x": 3, "Intercept": 1}, "two": {"x": -1}})
    agrees(lines, np.hstack([3 * beta + flat(fit, "Intercept"), -beta]), ["one", "two"])
    agrees(fit.ratios(per={"x": 2}), np.exp(2 * beta), ["x"])


def test_shares(fit, room):
    u, whole = flat(fit, f"{TERM}.structured", TABLE["id"]), flat(fit, TERM, TABLE["id"])
    fixed = flat(fit, "x") * TABLE["x"].to_numpy()
    parts = np.stack([fixed, u, whole - u, flat(fit, "iid(year)", TABLE["year"])], axis=1)
    C = np.array([np.cov(one, ddof=0) for one in parts])
    own, names = np.einsum("dii->di", C), [f"{TERM}.structured", f"{TERM}.unstructured"]
    names = ["fixed", *names, "iid(year)"]
    agrees(fit.variance_shares(), own / own.sum(axis=1, keepdims=True), names)
    split = fit.variance_shares(covariance="split")
    agrees(split, C.sum(axis=2) / C.sum(axis=(1, 2))[:, None], names)
    assert np.allclose(split["variance"], own.mean(axis=0))


def test_a_gaussian_total_and_band_match_dense_algebra():
    priors = {"Intercept": Normal(0, 2), "iid(id).sd": Fixed(1), "noise.sd": Fixed(1)}
    fit = fitted("x ~ iid(id)", "gaussian", priors=priors, draws=2000)
    A = np.column_stack([np.ones(10), pd.get_dummies(TABLE["id"])]).astype(float)
    mean, S, _ = gaussian_posterior(np.diag([0.25, *[1] * 5]), [], A, TABLE["x"].to_numpy(), 1)
    w, n = A.sum(axis=0), 8000
    total, sd = fit.aggregate().iloc[0], np.sqrt(w @ S @ w)
    assert abs(total["mean"] - w @ mean) < 4.5 * sd / n**0.5
    assert abs(total["sd"] / sd - 1) < 4.5 / (2 * n) ** 0.5
    fresh = np.random.default_rng(1).multivariate_normal(mean, S, 100_000)
    for band, x in [
        (fit.band(term="iid(id)", level=0.8), fresh[:, 1:]),
        (fit.band(level=0.8), fresh @ A.T),
    ]:
        for prefix in ("", "pointwise_"):
            low, high = band[[f"{prefix}lower", f"{prefix}upper"]].to_numpy().T
            held = ((low <= x) & (x <= high)).all(axis=1).mean()
            assert (abs(held - 0.8) < 4.5 * (0.16 / n + 0.16 / len(x)) ** 0.5) == (not prefix)


def test_a_band_from_few_draws_holds_fresh_ones():
    """For independent uniforms, a box holds a fresh draw with the product of its widths."""
    rng = np.random.default_rng(1)
    held = [np.diff(simultaneous(rng.random((1000, 20)), 0.8), axis=0).prod() for _ in range(50)]
    assert 0.8 - 4.5 * stats.sem(held) < np.mean(held) < 0.8 + 2 * 20 / 1000  # one rank's step
    x = np.column_stack([rng.random(1000), np.zeros(1000), np.full(1000, np.nan)])
    np.testing.assert_equal(simultaneous(x, 0.9)[:, :1], simultaneous(x[:, :1], 0.9))
    with pytest.warns(UserWarning, match="too few"):
        simultaneous(rng.random((100, 50)), 0.95)


def test_a_new_group_is_one_draw_in_every_row(room):
    priors = {"iid(id).sd": Fixed(1), "noise.sd": Fixed(1)}
    fit = fitted("x ~ 0 + iid(id, replicate=year)", "gaussian", priors=priors)
    new = pd.DataFrame({"id": list("aaaaaaab"), "year": 2030})
    assert abs(fit.aggregate(new=new, rng=1)["sd"].item() / 50**0.5 - 1) < 4.5 / 1600**0.5
    assert fit.contrast(new[:1], new[1:2], rng=1)["sd"].item() == 0
    pd.testing.assert_frame_equal(*(fit.aggregate(new=new, rng=2, n_jobs=k) for k in (1, 2)))


COUNT_PART = "count part's relative risk"
NAMES = {  # of exp of a coefficient, of a term, and of the predictor less its offset
    "negative_binomial": ("rate ratio", "relative risk", "relative risk"),
    "zero_inflated_poisson": ("rate ratio", "relative risk", COUNT_PART),
    "zero_inflated_negative_binomial": ("rate ratio", "relative risk", COUNT_PART),
    "hurdle_poisson": ("count part's rate ratio", COUNT_PART, COUNT_PART),
    "hurdle_negative_binomial": ("count part's rate ratio", COUNT_PART, COUNT_PART),
    "beta_binomial": ("odds ratio", "odds ratio", None),
    "beta": ("odds ratio", "odds ratio", None),
    "cloglog": ("hazard ratio",) * 3,
    "gamma": ("mean ratio",) * 3,
    "lognormal": ("median ratio",) * 3,
    "censored weibull": ("time ratio",) * 3,
}


def odds(law, top):
    return law.mean() / (top - law.mean())


MEASURES = {  # what each name says is multiplied, from a law whose largest value is `top`
    "rate ratio": lambda law, top: law.mean(),
    "count part's rate ratio": lambda law, top: law.counts.mean(),
    "odds ratio": odds,
    "hazard ratio": lambda law, top: -law.logpmf(0) / top,
    "mean ratio": lambda law, top: law.mean(),
    "median ratio": lambda law, top: law.median(),
    "time ratio": lambda law, top: law.isf(np.exp(-1)),
}


@pytest.mark.filterwarnings("ignore::gmrf.ConvergenceWarning")
@pytest.mark.parametrize(
    ("family", "method"),
    [*((name, "sample") for name in NAMES), ("negative_binomial", "laplace"), ("gamma", "laplace")],
)
def test_each_family_answers_what_its_labels_say(family, method):
    response, (of_effect, of_term, of_row) = RESPONSES[family], NAMES[family]
    rng, n = np.random.default_rng(1), np.arange(5.0, 13)
    table = pd.DataFrame({"x": rng.normal(size=8), "o": rng.normal(0, 0.3, 8), "n": n})
    table["id"], start = list("ab") * 4, [prior.mean() for prior in response.prior_laws()]
    y = response.law(0.3 + 0.3 * table["x"].to_numpy(), n, *start).ppf(rng.random(8))
    model = response.model("x + iid(id) + offset(o)", y, dict(table), {"fixed": Normal(0, 0.5)})
    warmup = {"warmup": 20} if method == "sample" else {}
    fit = getattr(model, method)(draws=50, rng=1, **warmup)
    beta, u = flat(fit, "x"), flat(fit, "iid(id)", table["id"])
    fixed, values = beta * table["x"].to_numpy(), [flat(fit, key) for key in response.parameters]
    bare, offset = flat(fit, "Intercept") + fixed + u, table["o"].to_numpy()

    def measure(eta):
        return MEASURES[of_effect](response.law(eta, n, *values), n if response.discrete else 1)

    ratios, terms = fit.ratios(), fit.relative_risk(term="iid(id)")
    agrees(ratios, (measure(bare + beta) / measure(bare))[:, :1], ["x"])
    agrees(terms, (measure(bare) / measure(bare - u))[:, :2], "ab")
    assert (ratios.columns.name, terms.columns.name) == (of_effect, of_term)
    if of_row is None:
        with pytest.raises(ValueError, match="needs a log link"):
            fit.relative_risk()
    else:
        law = response.law(bare, n, *values)
        risk = law.counts.mean() if of_row == COUNT_PART else measure(bare)
        agrees(risks := fit.relative_risk(), risk, table.index)
        assert np.allclose(over := fit.exceedance(1.5), (risk > 1.5).mean(axis=0))
        assert (risks.columns.name, over.name) == (of_row, f"P({of_row} > 1.5)")

    law = response.law(bare + offset, n, *values)
    mean, moved = law.mean(), response.law(bare + offset + beta, n, *values).mean()
    agrees(fit.aggregate("id"), mean.reshape(-1, 4, 2).sum(axis=1), "ab")
    contrast = fit.contrast(table.assign(x=table["x"] + 1), table, ratio=True)
    agrees(contrast, moved / mean, table.index)
    band = fit.band(level=0.5)
    assert np.allclose(band["mean"], mean.mean(axis=0))
    inside = (band["lower"].to_numpy() <= mean) & (mean <= band["upper"].to_numpy())
    assert 0.5 <= inside.all(axis=1).mean() <= 0.5 + 4 * 8 / 200  # two ranks at each of 16 limits
    own = np.column_stack([fixed.var(axis=1), u.var(axis=1)])
    agrees(fit.variance_shares(), own / own.sum(axis=1, keepdims=True), ["fixed", "iid(id)"])
    limit = np.median(y)
    chance, found = law.sf(limit), fit.exceedance(limit, kind="observation", rng=1)
    error = np.sqrt((chance * (1 - chance)).sum()) / chance.size
    assert abs(found.mean() - chance.mean()) < LIMIT * error


def test_links():
    table = TABLE.assign(n=100)
    logit = fitted("y ~ x + iid(id)", "binomial", table, trials="n")
    assert logit.ratios().columns.name == "odds ratio"
    assert logit.relative_risk(term="iid(id)").columns.name == "odds ratio"
    assert logit.aggregate("year", how="mean", weights="n").shape == (2, 5)
    with pytest.raises(ValueError, match=r"needs a log link.*odds ratios"):
        logit.exceedance()
    normal = fitted("y ~ x", "gaussian")
    for call in (
        normal.ratios,
        normal.relative_risk,
        lambda: normal.contrast({"x": 1}, ratio=True),
    ):
        with pytest.raises(ValueError, match="identity"):
            call()
    with pytest.raises(ValueError, match="response of categories"):
        fitted("year ~ x", "ordinal").aggregate()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.relative_risk(GRAPH), "'x', 'year' must be known too"),
        (lambda f: f.relative_risk(term="bym(id)"), r"Did you mean 'bym2\(id\)'"),
        (lambda f: f.relative_risk(term=[TERM, TERM]), "different terms"),
        (lambda f: f.relative_risk(weights="E"), "Add by="),
        (lambda f: f.relative_risk(TABLE.drop(columns="E"), by="id"), "unless you give weights"),
        (lambda f: f.aggregate("regoin"), "Did you mean 'region'"),
        (lambda f: f.aggregate(TABLE["region"].mask(TABLE.index == 103)), "missing in row 103"),
        (lambda f: f.aggregate(TABLE["region"].reset_index(drop=True)), "not in the index of by"),
        (lambda f: f.aggregate(weights="x"), "cannot be negative"),
        (lambda f: f.aggregate("id", how="mean", weights=0), "group 'a' are all zero"),
        (lambda f: f.aggregate(how="median"), "Unknown how"),
        (lambda f: f.exceedance(0), "always above 0"),
        (lambda f: f.exceedance(TABLE), "go in new="),
        (lambda f: f.exceedance("y", by="id"), "threshold for rows"),
        (lambda f: f.contrast(TABLE[:5], TABLE[5:]), "Pair them on a column"),
        (lambda f: f.contrast(TABLE[:2], TABLE[:3], by="id"), "'c' are in only one"),
        (lambda f: f.contrast(TABLE, "a"), "both be tables"),
        (lambda f: f.contrast("a", "z", term=TERM), "not in the nodes: 'z'"),
        (lambda f: f.contrast(list("ab"), list("cde"), term=TERM), "as many, or one"),
        (lambda f: f.contrast("x"), "dict of multipliers"),
        (lambda f: f.contrast({"xx": 1}), "Did you mean 'x'"),
        (lambda f: f.ratios(per=10), "must be a dict"),
        (lambda f: f.band(level=95), "between 0 and 1"),
    ],
)
def test_bad_input(fit, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(fit)
