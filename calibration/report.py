"""The result, as the last section of the manual's page, and its figure."""

import platform

import numpy as np
import pandas as pd
from cases import CASES
from matplotlib.figure import Figure
from pages import rewrite_result, table
from scipy import stats
from uniformity import detectable

import gmrf

BINS = 10


def worst(verdict, name):
    p = verdict.p[name].stack()
    quantity, test = p.idxmin() if len(p) else ("nothing", "no fit")
    outcome = "**FAIL**" if name in verdict.failures else "pass"
    return [f"{p.min():.2g}", f"`{quantity}`, {test}", outcome]


def markdown(verdict, seed):
    results, threshold = verdict.results, verdict.threshold
    n = len(next(iter(results.values())))
    minutes = sum(r.seconds for own in results.values() for r in own) / 60
    pools, cases, faults = [], [], []
    for sampler, names in verdict.pools.items():
        bias, factor = detectable(n * len(names), threshold)
        reach = [f"{bias:.2f}", f"{factor:.2f}"]
        pools.append([f"`{sampler}`", f"{n * len(names):,}", *reach, *worst(verdict, sampler)])
    for name in verdict.right:
        lag = pd.DataFrame([r.correlations for r in results[name]]).mean().max()
        cases.append([*name.split(" | "), f"{lag:z.2f}", *worst(verdict, name)])
    for name in verdict.wrong:
        caught = "; ".join(f"`{k}`" for k in verdict.rejected(name)) or "**Nothing: FAIL**"
        faults.append([CASES[name].fault.capitalize(), caught])
    bias, factor = detectable(n, threshold)
    outcome = f"**{len(verdict.failures)} failed.**" if verdict.failures else "**All passed.**"
    ends = ["Least p", "Of", "Result"]
    parts = [
        f"{outcome} The run had {len(results)} cases of {n:,} replicates, with the seed {seed}. It "
        f"made {verdict.tests:,} tests, so a p-value under {threshold:.1e} rejects. It took "
        f"{minutes:.1f} CPU-minutes with gmrf {gmrf.__version__} on {platform.system()} "
        f"{platform.machine()}.",
        *(f"`{name}` raised, in {error}" for name, error in verdict.errors.items()),
        f"Nine times in ten, one case of this size catches a mean that is off by {bias:.2f} "
        f"posterior sds, or an sd that is too small by a factor of {factor:.2f}.",
        "![Histograms of the log-likelihood's rank, for each sampler](calibration.png)",
        "### By sampler",
        "Bias and factor are what the pool catches, if the error is the same in all its cases.",
        table(["Sampler", "Replicates", "Bias", "Factor", *ends], pools),
        "### Wrong samplers",
        table(["Fault", "Caught by"], faults),
        "### By case",
        "Lag 1 is the largest correlation between a quantity's successive draws.",
        table(["Terms", "Response", "Sampler", "Lag 1", *ends], cases),
    ]
    return "\n\n".join(parts) + "\n"


def figure(verdict):
    names, columns = [*verdict.pools, *verdict.wrong], 5
    fig = Figure((10, 4), layout="constrained")
    grid = fig.subplots(-(-len(names) // columns), columns, sharex=True, squeeze=False)
    for ax, name in zip(grid.flat, names, strict=False):
        ranks, wrong = verdict.ranks[name].get("log-likelihood", []), name in verdict.wrong
        band = np.array(stats.binom.interval(0.99, len(ranks), 1 / BINS))
        ax.hist(ranks, BINS, range=(0, 1), color="#D55E00" if wrong else "#0072B2", rwidth=0.9)
        ax.axhspan(*band, color="0.5", alpha=0.3, linewidth=0)
        ax.set_title(CASES[name].fault if wrong else name, size=10)
        ax.spines[["top", "right"]].set_visible(False)
    fig.supxlabel("Rank of the true log-likelihood. The band holds 99% of bars by chance.", size=10)
    fig.supylabel("Replicates", size=10)
    return fig


def write(page, text, verdict):
    rewrite_result(page, text)
    figure(verdict).savefig(page.with_name("calibration.png"), dpi=90)
