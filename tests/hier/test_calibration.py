"""Simulation-based calibration: the truth must rank uniformly among the posterior's draws.

The simulator is dense and shares nothing with the package. Beside the parameters, it ranks the
log-likelihood and the field's penalty, which catch a sampler that misuses the data or the prior.
"""

from dataclasses import replace

import numpy as np
import oracles
import pytest
from oracles import LIMIT, quiet_fit
from scipy import stats
from scipy.linalg import toeplitz
from whitenings import force_crossed, force_separable

from gmrf import Graph
from gmrf.hier.samplers.approximation._layout import KernelData
from gmrf.priors import Fixed, Gamma, Normal, Uniform

pytestmark = pytest.mark.slow

GRAPH = Graph.from_edges([(0, 1), (1, 2), (2, 3), (0, 2), (3, 4), (5, 6)], nodes=range(8))
TIMES = np.array([0, 1, 2, 2.5, 4, 6, 7, 10])
W = GRAPH.adjacency.toarray()
ICAR = oracles.icar(W)[0]
TERMS = {
    "iid": ("iid(id", np.eye(8)),
    "icar": ("icar(id, graph=g", ICAR),
    "bym2": ("bym2(id, graph=g", ICAR),
    "rw1": ("rw1(t", oracles.walk(TIMES, 1)),
    "cyclic rw2": ("rw2(t, cyclic=True, period=12", oracles.walk(TIMES, 2, 12)),
    "rw2": ("rw2(t", oracles.walk(TIMES, 2)),
    "seasonal": ("seasonal(id, period=3", oracles.scaled(oracles.seasonal(8, 3))),
    "car": ("car(id, graph=g", lambda phi: np.diag(np.maximum(W.sum(axis=1), 1)) - phi * W),
    "leroux": (
        "leroux(id, graph=g",
        lambda p: p * (np.diag(W.sum(axis=1)) - W) + (1 - p) * np.eye(8),
    ),
    "ar1": ("ar1(id", lambda r: np.linalg.inv(toeplitz(r ** np.arange(8)))),
    "generic": (
        "generic(id, matrix=g.adjacency, dependence=True",
        lambda beta: np.eye(8) - beta * W / np.linalg.eigvalsh(W)[-1],
    ),
}
SECOND = dict.fromkeys(["car", "leroux", "generic"], "f.dependence")
SECOND |= {"bym2": "f.mixing", "ar1": "f.correlation"}
# The flat directions of rw2 and seasonal can be calibrated only where they are a pure shift.
PAIRS = [
    ("iid", "logit"),
    ("icar", "probit"),
    ("bym2", "poisson"),
    ("rw1", "poisson"),
    ("cyclic rw2", "logit"),
    ("rw2", "gaussian"),
    ("seasonal", "gaussian"),
    ("car", "poisson"),
    ("leroux", "logit"),
    ("ar1", "poisson"),
    ("generic", "probit"),
]


def replicate(term, family, rng, crossed):
    """The normal score of the truth's rank, for each quantity. If `crossed`, a second term crosses
    the first."""
    call, R = TERMS[term]
    rows = 64 if crossed else 16  # it takes more data to tie two terms together
    node, x = np.arange(rows) % 8, np.linspace(-1, 1, rows)
    tau, noise, mixing = rng.gamma(4, 1 / 2), rng.gamma(4, 1 / 4), rng.beta(2, 2)
    beta = rng.normal(0.3, 0.5, 2)
    R = R(mixing) if callable(R) else R
    S = np.linalg.pinv(R, rtol=1e-12)
    if term == "bym2":
        S = mixing * S + (1 - mixing) * np.eye(8)
    field = rng.multivariate_normal(np.zeros(8), S / tau, method="eigh", check_valid="ignore")
    level = node // 2 + (np.arange(rows) >= 48)
    other = rng.normal(size=5) if crossed else np.zeros(5)
    eta = beta[0] + beta[1] * x + field[node] + other[level]
    y = oracles.simulate(family, rng, eta, 4, noise)

    priors = {"fixed": Normal(0.3, 0.5), "f.precision": Gamma(4, 2)}
    truth = {"Intercept": beta[0], "x": beta[1], "f.precision": tau, "f": field}
    if term in SECOND:
        priors[SECOND[term]], truth[SECOND[term]] = stats.beta(2, 2), mixing
    if family == "gaussian":
        priors["noise.precision"], truth["noise.precision"] = Gamma(4, 4), noise
    formula = f"y ~ x + {call}, name='f')"
    if crossed:
        formula += " + iid(level, name='h')"
        priors["h.precision"], truth["h"] = Fixed(1), other
    posterior = quiet_fit(
        formula,
        {"y": y, "x": x, "id": node, "t": TIMES[node], "level": level},
        scope={"g": GRAPH},
        priors=priors,
        draws=25,
        thin=8,
        warmup=60,
        rng=rng,
        **oracles.family_arguments(family, 4),
    ).posterior
    v = {k: np.concatenate([[value], *posterior[k].values]) for k, value in truth.items()}
    f = v.pop("f")
    eta = v["Intercept"][:, None] + v["x"][:, None] * x + f[:, node]
    if crossed:
        h = v.pop("h")
        eta, v["h"] = eta + h[:, level], h[:, 0]
        v["both"] = (f[:, node] + h[:, level]).var(axis=1)  # what the data know best
        v["apart"] = (f[:, node] - h[:, level]).var(axis=1)  # and least
        v |= {f"eta {k}": eta[:, k] for k in range(0, 8, 2)}
    noises = v.get("noise.precision", np.ones(len(f)))[:, None]
    fit = oracles.log_likelihood(family, y, eta, 4, noises).sum(axis=1)
    R = TERMS[term][1]
    Rs = [R(value) for value in v[SECOND[term]]] if callable(R) else [R] * len(f)
    penalty = v["f.precision"] * np.einsum("di,dij,dj->d", f, Rs, f)
    return rank_scores([*v.values(), f[:, 0], f[:, 5], f[:, 7], fit, penalty], rng)


def rank_scores(quantities, rng):
    """Each has the truth first, and then its draws."""
    quantities = np.array(quantities)
    below = (quantities[:, 1:] < quantities[:, :1]).sum(axis=1)
    return stats.norm.ppf((below + rng.random(len(below))) / quantities.shape[1])


def replicate_grouped(term, family, rng, over):
    """Over four steps, beside a lasting effect. Each step has rows at a few of the nodes."""
    call, R = TERMS[term]
    cells = np.array([0, 1, 2, 3, 10, 11, 12, 13, 20, 21, 22, 23, 24, 25, 30, 31]).repeat(4)
    step, node = np.divmod(cells, 8)
    tau, rho, intercept = rng.gamma(4, 1 / 2), rng.uniform(0, 1), rng.normal(0.3, 0.5)
    outer = {
        "iid": np.eye(4),
        "ar1": toeplitz(rho ** np.arange(4)),
        "rw1": np.linalg.pinv(oracles.walk(np.arange(4.0), 1), rtol=1e-12),
    }[over]
    S = np.kron(outer, np.linalg.pinv(R, rtol=1e-12)) / tau
    field = rng.multivariate_normal(np.zeros(32), S, method="eigh", check_valid="ignore")
    lasting = rng.normal(size=8)
    y = oracles.simulate(family, rng, intercept + field[cells] + lasting[node], 4)

    priors = {"fixed": Normal(0.3, 0.5), "f.precision": Gamma(4, 2), "h.precision": Fixed(1)}
    truth = {"Intercept": intercept, "f.precision": tau, "f": field.reshape(4, 8), "h": lasting}
    if over == "ar1":
        priors["f.group_correlation"], truth["f.group_correlation"] = Uniform(0, 1), rho
    if family == "gaussian":
        priors["noise.precision"] = Fixed(1)
    posterior = quiet_fit(
        f"y ~ iid(id, name='h') + {call}, group=step, over={over!r}, name='f')",
        {"y": y, "id": node, "step": step},
        scope={"g": GRAPH},
        priors=priors,
        sampler="whitened",
        draws=25,
        thin=8,
        warmup=60,
        rng=rng,
        **oracles.family_arguments(family, 4),
    ).posterior
    assert posterior.attrs["factor"] == "separable"
    v = {k: np.concatenate([[value], *posterior[k].values]) for k, value in truth.items()}
    f, h = v.pop("f").reshape(-1, 32), v.pop("h")
    eta = v["Intercept"][:, None] + f[:, cells] + h[:, node]
    fit = oracles.log_likelihood(family, y, eta, 4).sum(axis=1)
    size = v["f.precision"] * (f**2).sum(axis=1)
    return rank_scores([*v.values(), *f.T[[0, 7, 20]], h[:, 0], *eta.T[::16], fit, size], rng)


def worst_departure(term, family, replicates, crossed=False):
    rng = np.random.default_rng(1)
    return departure(np.array([replicate(term, family, rng, crossed) for _ in range(replicates)]))


def departure(z):
    replicates = len(z)
    spread = stats.norm.ppf(stats.chi2.cdf((z**2).sum(axis=0), replicates))
    return max(np.abs(z.sum(axis=0)).max() / np.sqrt(replicates), np.abs(spread).max())


@pytest.mark.parametrize(("term", "family"), PAIRS)
@pytest.mark.filterwarnings("ignore:The data conflict")  # by chance, in one fit of a thousand
def test_calibrated(term, family):
    assert worst_departure(term, family, 200) < LIMIT


@pytest.mark.parametrize("keeps_defect", [True, False], ids=["right", "defect dropped"])
@pytest.mark.parametrize(("term", "family"), [PAIRS[0], PAIRS[2], ("icar", "gaussian")])
@pytest.mark.filterwarnings("ignore:The data conflict")
def test_the_whitening_for_crossed_terms(term, family, keeps_defect, monkeypatch):
    """It ranks variances over the rows, so the term must have no flat direction."""
    force_crossed(monkeypatch, keeps_defect)
    assert (worst_departure(term, family, 200, crossed=True) < LIMIT) == keeps_defect


@pytest.mark.parametrize("keeps_defect", [True, False], ids=["right", "defect dropped"])
@pytest.mark.parametrize(
    ("term", "over", "family"),
    [("icar", "rw1", "poisson"), ("iid", "ar1", "logit"), ("icar", "iid", "gaussian")],
)
@pytest.mark.filterwarnings("ignore:The data conflict")
def test_the_whitening_for_grouped_terms(term, over, family, keeps_defect, monkeypatch):
    force_separable(monkeypatch, keeps_defect)
    rng = np.random.default_rng(1)
    z = np.array([replicate_grouped(term, family, rng, over) for _ in range(200)])
    assert (departure(z) < LIMIT) == keeps_defect


@pytest.mark.parametrize(("term", "family"), PAIRS)
@pytest.mark.filterwarnings("ignore:The data conflict")  # so the wrong draws may say
def test_a_sampler_with_half_the_precision_fails(term, family, monkeypatch):
    settings = KernelData.settings

    def wrong(problem, theta):
        out = settings(problem, theta)
        out[problem.layout.coefficients.start + 1 :] /= 2
        return out

    monkeypatch.setattr(KernelData, "settings", wrong)
    assert worst_departure(term, family, 120 if term == "bym2" else 60) > LIMIT


@pytest.mark.parametrize(("term", "family"), PAIRS[:3])
def test_a_sampler_that_counts_the_data_thrice_fails(term, family, monkeypatch):
    init = KernelData.__init__

    def thrice(rows):
        return replace(rows, y=3 * rows.y, upper=3 * rows.upper, size=3 * rows.size)

    def wrong(problem, *arguments):
        init(problem, *arguments)
        problem.parts = [replace(part, rows=thrice(part.rows)) for part in problem.parts]

    monkeypatch.setattr(KernelData, "__init__", wrong)
    assert worst_departure(term, family, 60) > LIMIT
