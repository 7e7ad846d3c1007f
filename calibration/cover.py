"""How often default 95% intervals hold the truth. docs/coverage.md has the method."""

import argparse
import sys
import time
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from pages import rewrite_result, table
from scenarios import SCENARIOS
from scipy import stats
from tqdm import tqdm

import gmrf

PAGE = Path(__file__).parents[1] / "docs" / "coverage.md"
LEAST = 0.85
LEVEL = 0.01  # the chance that a cell at LEAST fails
DOUBTFUL = 0.9  # a scenario with a cell under this gets four times the replicates
PREDICTOR = "η"


@dataclass(frozen=True)
class Replicate:
    """`covered` is by quantity. After an `error` there is no interval, so each is a miss."""

    covered: dict
    warned: bool
    seconds: float
    error: str = ""


def draws_of(fit, name):
    if name.endswith(".sd"):
        return fit.posterior[name.removesuffix("sd") + "precision"].values ** -0.5
    return fit.posterior[name].values


def holds(draws, truth):
    low, high = np.quantile(draws, [0.025, 0.975])
    return bool(low <= truth <= high)


def replicate(label, seed, k, priors=None):
    rng = np.random.default_rng([seed, zlib.crc32(label.encode()), k])
    analysis = SCENARIOS[label].simulate(rng)
    row = rng.integers(len(analysis.predictor))
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = analysis.fit(rng, priors)
        except (ValueError, ArithmeticError) as error:
            misses = dict.fromkeys([*analysis.truth, PREDICTOR], False)
            return Replicate(misses, True, 0, str(error).partition(". ")[0])
    covered = {name: holds(draws_of(fit, name), truth) for name, truth in analysis.truth.items()}
    predictor = fit.predict(kind="link", rng=rng).values[..., row]
    covered[PREDICTOR] = holds(predictor, analysis.predictor[row])
    return Replicate(covered, bool(caught), time.process_time() - start)


class Outcome:
    """Of one scenario."""

    def __init__(self, label, replicates):
        self.scenario = SCENARIOS[label]
        self.replicates = replicates
        self.covered = pd.DataFrame([own.covered for own in replicates])
        self.errors = [own.error for own in replicates if own.error]

    @property
    def judged(self):
        return self.covered.drop(columns=list(self.scenario.uninformed), errors="ignore")

    @property
    def too_low(self):
        """The quantities whose coverage is under LEAST, beyond Monte Carlo error."""
        chances = stats.binom.cdf(self.judged.sum(), len(self.judged), LEAST)
        return list(self.judged.columns[chances < LEVEL])

    @property
    def failed(self):
        return bool(self.too_low)


def run(labels, replicates, seed=1, n_jobs=None, priors=None):
    with joblib.Parallel(n_jobs) as parallel:

        def some(label, numbers):
            return parallel(joblib.delayed(replicate)(label, seed, k, priors) for k in numbers)

        for label in tqdm(labels, disable=None, leave=False):
            found = some(label, range(replicates))
            if (Outcome(label, found).judged.mean() < DOUBTFUL).any():
                found += some(label, range(replicates, 4 * replicates))
            yield Outcome(label, found)


def cell(outcome, name):
    if name not in outcome.covered:
        return ""
    share = f"{100 * outcome.covered[name].mean():.0f}"
    if name in outcome.too_low:
        return f"**{share}: FAIL**"
    return f"({share})" if name in outcome.scenario.uninformed else share


def section(outcomes):
    names = {name: None for outcome in outcomes for name in outcome.covered if name != PREDICTOR}
    header = ["Data", "Sets", *(f"`{name}`" for name in names), PREDICTOR, "Warned"]
    rows = [
        [
            outcome.scenario.label,
            len(outcome.replicates),
            *(cell(outcome, name) for name in [*names, PREDICTOR]),
            f"{100 * np.mean([own.warned for own in outcome.replicates]):.0f}",
        ]
        for outcome in outcomes
    ]
    return table(header, rows)


def markdown(outcomes, seed):
    failures = sum(outcome.failed for outcome in outcomes)
    shares = pd.concat([outcome.judged.mean() for outcome in outcomes])
    minutes = sum(own.seconds for outcome in outcomes for own in outcome.replicates) / 60
    verdict = f"**{failures} failed.**" if failures else "**All passed.**"
    parts = [
        f"{verdict} The {len(shares)} cells that are judged average {shares.mean():.1%}, and the "
        f"least is {shares.min():.0%}. The run had the seed {seed}, and took {minutes:.0f} "
        f"CPU-minutes with gmrf {gmrf.__version__}. The tables are in percent."
    ]
    sections = {}
    for outcome in outcomes:
        sections.setdefault(outcome.scenario.section, []).append(outcome)
        if errors := outcome.errors:
            parts.append(f'{outcome.scenario.label}: {len(errors)} refused, with "{errors[0]}".')
    for heading, own in sections.items():
        parts += [f"### {heading}", section(own)]
    return "\n\n".join(parts) + "\n"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="of each scenario, at first")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, help="processes; -1 is every core")
    parser.add_argument("-k", default="", help="only labels or sections with this; writes no page")
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args(arguments)
    labels = [label for label, own in SCENARIOS.items() if options.k in f"{own.section} {label}"]
    if not labels or options.replicates < 1:
        parser.error("Nothing to run. The scenarios are:\n" + "\n".join(SCENARIOS))
    outcomes = list(run(labels, options.replicates, options.seed, options.jobs))
    text = markdown(outcomes, options.seed)
    print(text)
    if not options.k:
        rewrite_result(options.page, text)
    return int(any(outcome.failed for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
