"""Default runs against the reference posteriors of posteriordb (Magnusson et al., 2025).

The reference has each parameter's mean and sd, from 10,000 nearly independent draws by Stan.
"""

import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from oracles import LIMIT, mcse
from scipy import stats

import gmrf
from gmrf.priors import Fixed, Flat, Normal

REFERENCE_DRAWS = 10_000
REACH = (2 * np.log(20)) ** 0.5  # a Gaussian kernel's effective range, in length scales


def sd_of(posterior, owner):
    return posterior[f"{owner}.precision"] ** -0.5


def coefficients_and_noise(posterior):
    coefficients = [posterior[name] for name in posterior if name != "noise.precision"]
    return [*coefficients, sd_of(posterior, "noise")]


def with_the_intercept_last(posterior):
    intercept, *slopes, noise = coefficients_and_noise(posterior)
    return [*slopes, intercept, noise]


def nodes(posterior):
    return list(posterior["f"].transpose("f.node", ...))


def schools(posterior):
    mean = posterior["Intercept"]
    return [*(mean + effect for effect in nodes(posterior)), mean, sd_of(posterior, "f")]


def process(posterior):
    rest = [sd_of(posterior, "noise") ** 2] if "noise.precision" in posterior else nodes(posterior)
    return [posterior["f.effective_range"] / REACH, sd_of(posterior, "f"), *rest]


@dataclass
class Case:
    """`read` lists draws in the reference's order."""

    formula: str
    priors: dict = field(default_factory=lambda: {"fixed": Flat(), "noise.sd": Flat()})
    read: object = coefficients_and_noise
    options: dict = field(default_factory=dict)


def earnings():
    yield "earn_height", Case("earn ~ height")
    yield "log10earn_height", Case("log10(earn) ~ height")
    for name, terms in {
        "height": "height",
        "height_male": "height + male",
        "interaction": "height * male",
        "interaction_z": "scale(height) * male",
        "logheight_male": "log(height) + male",
    }.items():
        yield f"logearn_{name}", Case(f"log(earn) ~ {terms}")


def kidiq():
    for name, terms in {
        "interaction": "mom_hs * mom_iq",
        "momhs": "mom_hs",
        "momhsiq": "mom_hs + mom_iq",
        "momiq": "mom_iq",
    }.items():
        priors = {"fixed": Flat(), "noise.sd": gmrf.priors.HalfCauchy(2.5)}
        yield f"kidscore_{name}", Case(f"kid_score ~ {terms}", priors)


def kidiq_with_mom_work():
    for name, terms in {
        "interaction_c": "center(mom_hs) * center(mom_iq)",
        "interaction_c2": "I(mom_hs - 0.5) * I(mom_iq - 100)",
        "interaction_z": "I(scale(mom_hs) / 2) * I(scale(mom_iq) / 2)",
        "mom_work": "C(mom_work)",
    }.items():
        yield f"kidscore_{name}", Case(f"kid_score ~ {terms}")


def mesquite():
    sizes = ["diam1", "diam2", "canopy_height", "total_height", "density"]
    yield "mesquite", Case(f"weight ~ {' + '.join(sizes)} + group")
    shapes = ["diam1 * diam2 * canopy_height", "diam1 * diam2", "diam1 / diam2", *sizes[3:]]
    yield "logmesquite_logvolume", Case(f"log(weight) ~ log({shapes[0]})")
    for suffix, logged in {
        "": sizes,
        "_logva": shapes[:2],
        "_logvash": shapes[:4],
        "_logvas": shapes,
    }.items():
        terms = " + ".join(f"log({size})" for size in logged)
        yield f"logmesquite{suffix}", Case(f"log(weight) ~ {terms} + group")


def gp_pois_regr():
    priors = {"f.effective_range": stats.gamma(25, scale=REACH / 4), "f.sd": Normal(0, 2)}
    formula = "k ~ 0 + gp(x, kernel='gaussian', jitter=1e-10, name='f')"
    yield "gp_pois_regr", Case(formula, priors, process, {"family": "poisson"})
    formula = "y ~ 0 + gp(x, kernel='gaussian', name='f')"
    yield "gp_regr", Case(formula, priors | {"noise.variance": Normal(0, 1)}, process)


CASES = {
    f"{data.__name__}-{name}": case
    for data in (earnings, kidiq, kidiq_with_mom_work, mesquite, gp_pois_regr)
    for name, case in data()
}
CASES["arK-arK"] = Case(
    "y ~ " + " + ".join(f"lag{k}" for k in range(1, 6)),
    {"fixed": Normal(0, 10), "noise.sd": stats.halfcauchy(scale=2.5)},
)
CASES["diamonds-diamonds"] = Case(
    "Y ~ " + " + ".join(f"center(X{k})" for k in range(2, 26)),
    {"fixed": Normal(0, 1), "Intercept": stats.t(3, 8, 10), "noise.sd": stats.t(3, 0, 10)},
    with_the_intercept_last,
)
CASES["eight_schools-eight_schools_noncentered"] = Case(
    "y ~ iid(school, name='f')",
    {"Intercept": Normal(0, 5), "f.sd": gmrf.priors.HalfCauchy(5), "noise.sd": Fixed(1)},
    schools,
    {"weights": "weight"},
)
CASES["kilpisjarvi_mod-kilpisjarvi"] = Case(
    "y ~ x", {"Intercept": Normal(9.312903, 100), "x": Normal(0, 1 / 30), "noise.sd": Flat()}
)
for year in range(1972, 2001, 4):
    CASES[f"nes{year}-nes"] = Case(
        "partyid7 ~ real_ideo + race_adj + C(age_discrete) + educ1 + gender + income"
    )
for data in ("sblrc", "sblri"):
    CASES[f"{data}-blr"] = Case(
        "y ~ 0 + X1 + X2 + X3 + X4 + X5", {"fixed": Normal(0, 10), "noise.sd": Normal(0, 10)}
    )


@pytest.fixture
def reference(public_file):
    return json.loads(public_file("posteriordb/reference.json").read_text())


@pytest.fixture
def errors(public_file, reference):
    """The largest of a mean, in standard errors, and the largest relative one of an sd."""

    def of(name, case):
        data = name.partition("-")[0]
        suffix = ".csv.gz" if data == "diamonds" else ".csv"
        table = pd.read_csv(public_file(f"posteriordb/{data}{suffix}"))
        if data == "arK":
            table = table.assign(**{f"lag{k}": table["y"].shift(k) for k in range(1, 6)})[5:]
        if data == "eight_schools":
            table = table.assign(school=range(8), weight=table["sigma"] ** -2.0)
        fit = gmrf.fit(case.formula, table, priors=case.priors, rng=1, **case.options)
        draws = np.stack(case.read(fit.posterior), axis=2)
        mean, sd = np.transpose(list(reference[name].values()))
        z = (draws.mean(axis=(0, 1)) - mean) / np.hypot(mcse(draws), sd / REFERENCE_DRAWS**0.5)
        return np.abs(z).max(), np.abs(draws.std(axis=(0, 1)) / sd - 1).max()

    return of


def test_every_reference_has_a_case(reference):
    assert CASES.keys() == reference.keys()


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_stan(name, errors):
    in_mean, in_sd = errors(name, CASES[name])
    assert in_mean < LIMIT
    assert in_sd < 0.15


def test_a_wrong_prior_is_caught(errors):
    name = "eight_schools-eight_schools_noncentered"
    right = CASES[name]
    priors = right.priors | {"f.sd": gmrf.priors.HalfCauchy(2.5)}
    assert errors(name, Case(right.formula, priors, right.read, right.options))[0] > LIMIT
