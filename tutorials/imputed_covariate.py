"""A regression whose covariate is missing in half the regions, imputed by a Gaussian process.

THE DATA ARE SIMULATED. Surveys in 7 of 61 regions estimate the share of people in a group that is
hard to count. The aim is that share in every region, from its population and the prevalence of a
disease, which is known in only 31. The model is fitted twice, by a sampler that is made of
gmrf.mcmc's steps, and by a formula:

    log share by survey j ~ N(b0 + b1 log population + b2 prevalence, noise / weight[j])
    prevalence            ~ Gaussian process(mean, variance * exp(-decay * distance))

The coefficients and the mean are flat, noise ~ InverseGamma(2, 0.05), variance ~ InverseGamma(2, 1)
and decay ~ Uniform(0.5, 10). Writes output/imputed_covariate.png.
"""

import warnings
from functools import lru_cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

import gmrf
from gmrf import geostat, mcmc
from gmrf.priors import Fixed, Flat, InverseGamma, Normal, Uniform

# 1. The design. Regions 0 to 30 have a prevalence. Five of them are surveyed, and so are 31 and 32,
# where the surveys also say something about the prevalence.
rng = np.random.default_rng(1)
n, known, informed = 61, 31, 33
regions = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["x", "y"])
distances, log_population = cdist(regions, regions), rng.normal(0, 1, n)
region = np.repeat(np.arange(26, informed), [5, 4, 3, 4, 5, 3, 4])  # of each survey
weight = rng.uniform(0.5, 2, len(region))
imputed, kernel = np.arange(n) >= known, gmrf.fields.Kernel("exponential")


def simulate(rng):
    """The known prevalences, the surveys, and every region's true log share."""
    prevalence = 4 + np.linalg.cholesky(kernel.correlation(distances, 3)) @ rng.normal(size=n)
    truth = -6 + 0.3 * log_population + 0.5 * prevalence
    return prevalence[:known], rng.normal(truth[region], 0.2 / np.sqrt(weight)), truth


# 2. The pieces that both methods use. Given all prevalences, the regression is conjugate.
def covariates(prevalence):
    return np.column_stack([np.ones(n), log_population, prevalence])


def regress(prevalence, surveys, rng):
    X, z = np.sqrt(weight)[:, None] * covariates(prevalence)[region], np.sqrt(weight) * surveys
    root = inverse_root(X.T @ X)
    fitted = root @ (X.T @ z)
    noise = (0.05 + (z @ z - fitted @ fitted) / 2) / rng.gamma(2 + (len(z) - 3) / 2)
    return root.T @ (fitted + np.sqrt(noise) * rng.normal(size=3)), noise


def inverse_root(matrix):
    """The lower triangular W with W'W = inv(matrix). Its leading blocks serve the matrix's."""
    return lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]


@lru_cache(maxsize=4)
def whitener(decay):
    return inverse_root(kernel.correlation(distances, decay))


# 3. The joint model. Imputed values would hold the decay in place, so its step integrates out the
# mean, the variance and the regions with no data. The next two steps draw those afresh before
# anything else reads them, which keeps the sweep exact: their order matters.
def joint(observed, surveys, **options):
    total, weighted = np.bincount(region, weight, n), np.bincount(region, weight * surveys, n)

    def process(s):
        """log |W|, the mean's estimate and weight, and the variance's shape and scale."""
        W = whitener(s["decay"])[:informed, :informed]
        ones, z = W.sum(axis=1), W @ np.concatenate([observed, s["imputed"][: informed - known]])
        size = ones @ ones
        mean = ones @ z / size
        scale = 1 + (z @ z - size * mean**2) / 2
        return np.log(W.diagonal()).sum(), mean, size, 2 + (informed - 1) / 2, scale

    def log_density(s):
        log_root, _, size, shape, scale = process(s)
        return log_root - np.log(size) / 2 - shape * np.log(scale)

    def draw_process(s, rng):
        _, mean, size, shape, scale = process(s)
        variance = scale / rng.gamma(shape)
        return rng.normal(mean, np.sqrt(variance / size)), variance

    def draw_imputed(s, rng):
        W, (b0, b1, b2) = whitener(s["decay"])[known:] / np.sqrt(s["variance"]), s["beta"]
        own, gap = W[:, known:], weighted - total * (b0 + b1 * log_population + b2 * s["mean"])
        shift = b2 * gap[known:] / s["noise"] - own.T @ (W[:, :known] @ (observed - s["mean"]))
        root = inverse_root(own.T @ own + np.diag(b2**2 * total[known:] / s["noise"]))
        return s["mean"] + root.T @ (root @ shift + rng.normal(size=n - known))

    def draw_regression(s, rng):
        prevalence = np.concatenate([observed, s["imputed"]])
        beta, noise = regress(prevalence, surveys, rng)
        return beta, noise, covariates(prevalence) @ beta

    def start(rng):
        state = {"decay": rng.uniform(1, 9), "mean": 0, "variance": 1, "noise": 1}
        guess = rng.normal(observed.mean(), observed.std(), n - known)
        return state | {"imputed": guess, "beta": np.zeros(3), "log_share": np.zeros(n)}

    steps = [
        mcmc.Gibbs(["beta", "noise", "log_share"], draw_regression),
        mcmc.RandomWalk("decay", log_density, transform=(0.5, 10)),
        mcmc.Gibbs(["mean", "variance"], draw_process),
        mcmc.Gibbs("imputed", draw_imputed),
    ]
    return mcmc.sample(steps, start, progress=False, **options)


# 4. The shortcut: krige the prevalence, then regress as if it had been measured. To give it its
# best chance, it is told the process's true variance and decay.
def two_steps(observed, surveys, rng):
    model = geostat.VariogramModel(kernel, variance=1, decay=3)
    table = regions[:known].assign(prevalence=observed)
    filled = geostat.krige("prevalence", table, regions, coords=("x", "y"), model=model)
    prevalence = filled["mean"].to_numpy()
    beta = np.array([regress(prevalence, surveys, rng)[0] for _ in range(150)])
    return beta @ covariates(prevalence).T


observed, surveys, truth = simulate(rng)
result = joint(observed, surveys, draws=1000, warmup=150, rng=rng)
print("SIMULATED DATA: beta = (-6, 0.3, 0.5), noise 0.04, mean 4, variance 1, decay 3.\n")
print(result, result.summary("beta").round(3), sep="\n\n")
draws = {"joint": result.posterior["log_share"], "two steps": two_steps(observed, surveys, rng)}

# 5. The same model as a formula. The surveys copy the prevalence's process, and the loading is b2.
# A known prevalence is exact, so its noise is fixed at a hundredth of the process's sd. The copy
# leaves out the mean, which makes the surveys' intercept b0 + b2 mean.
table = regions.assign(log_population=log_population)
measured = table[:known].assign(prevalence=observed)
asked = table.loc[region].assign(log_share=surveys, weight=weight).reset_index(drop=True)
responses = {
    "disease": gmrf.Response("prevalence ~ gp(x, y, name='process')", measured),
    "survey": gmrf.Response(
        "log_share ~ log_population + copy('process', x, y)", asked, weights="weight"
    ),
}
priors = {
    "fixed": Flat(),
    "survey.process.loading": Normal(0, 100),  # as good as flat, which a loading cannot be
    "survey.noise.variance": InverseGamma(2, 0.05),
    "disease.noise.sd": Fixed(0.01),
    "process.variance": InverseGamma(2, 1),
    "process.decay": Uniform(0.5, 10),
}
fit = gmrf.fit(responses, priors=priors, rng=1)
print("", fit, sep="\n")
draws["formula"] = fit.predict(table, "link", response="survey", rng=1)

# The two should differ by Monte Carlo error alone.
by_steps, by_formula = result.posterior, fit.posterior
loading = by_formula["survey.process.loading"]
pairs = {
    "b0": (
        by_steps["beta"][..., 0],
        by_formula["survey.Intercept"] - loading * by_formula["disease.Intercept"],
    ),
    "b1": (by_steps["beta"][..., 1], by_formula["survey.log_population"]),
    "b2": (by_steps["beta"][..., 2], loading),
    "noise": (by_steps["noise"], 1 / by_formula["survey.noise.precision"]),
    "mean": (by_steps["mean"], by_formula["disease.Intercept"]),
    "variance": (by_steps["variance"], by_formula["process.variance"]),
    "decay": (by_steps["decay"], by_formula["process.decay"]),
}


def gap(first, second):
    """The difference of two posterior means, in Monte Carlo standard errors."""
    first, second = np.asarray(first), np.asarray(second)
    error = np.hypot(gmrf.diagnostics.mcse(first), gmrf.diagnostics.mcse(second))
    return (first.mean((0, 1)) - second.mean((0, 1))) / error


agreement = pd.DataFrame(
    [[x.mean(), y.mean(), x.std(), y.std(), gap(x, y)] for x, y in pairs.values()],
    index=list(pairs),
    columns=["mean, steps", "mean, formula", "sd, steps", "sd, formula", "gap in errors"],
    dtype=float,
)
print("", agreement.round(3), sep="\n")
largest = np.abs(gap(draws["joint"], draws["formula"])).max()
print(f"The largest gap among the {n} log shares is {largest:.1f} errors.")

# 6. One map cannot show calibration, as its errors are correlated, so simulate more. Each gets one
# short chain: too short to report alone, which is why its warning is off, but enough to average.
found = []
for _ in range(20):
    *data, actual = simulate(rng)
    with warnings.catch_warnings(action="ignore", category=gmrf.ConvergenceWarning):
        short = joint(*data, chains=1, draws=100, warmup=25, rng=rng).posterior["log_share"]
    for method, shares in {"joint": short.values, "two steps": two_steps(*data, rng)}.items():
        rows = gmrf.diagnostics.scores(actual, shares, pointwise=True)
        found.append(rows.assign(method=method, prevalence=np.where(imputed, "imputed", "known")))
table = pd.concat(found).groupby(["prevalence", "method"])[["coverage", "width", "crps"]].mean()
print(f"\n90% intervals for the log share, over 20 simulated maps:\n{table.round(3)}")
print(
    "Two steps leave out the error of kriging, so where it was used their intervals are too short."
)

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 4.6), width_ratios=[2, 3], layout="tight")
sd = draws["joint"].std(("chain", "draw")).values
surveyed = regions.loc[np.unique(region)]
gmrf.plot.surface(regions["x"], regions["y"], sd, label="sd of the log share", ax=left)
left.scatter(*surveyed.T.values, 140, facecolor="none", edgecolor="k")
left.set_title("Simulated regions; a ring marks a survey")
order = np.lexsort([truth, imputed])
for k, (method, shares) in enumerate(draws.items()):
    low, high = np.quantile(np.reshape(np.asarray(shares), (-1, n))[:, order], [0.05, 0.95], axis=0)
    right.vlines(np.arange(n) + (k - 1) / 4, low, high, f"C{k}", label=method)
right.plot(truth[order], "k.", label="truth")
right.axvline(known - 0.5, color="0.6", linewidth=0.8)
right.set_xticks([15, 45.5], ["Prevalence known", "Prevalence imputed"])
right.set(title="90% intervals on simulated data", ylabel="Log share")
right.legend(loc="upper left")

path = Path("output/imputed_covariate.png")
path.parent.mkdir(exist_ok=True)
figure.savefig(path, dpi=110)
print(f"Wrote {path}.")
