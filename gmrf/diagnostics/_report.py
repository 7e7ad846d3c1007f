"""The summary table, and the warning in plain words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gmrf._types import Floats
from gmrf.diagnostics._convergence import FEWEST_DRAWS, ess, normal_scores, r_hat, split

COLUMNS = ["mean", "sd", "q2.5", "q50", "q97.5", "mcse", "ess_bulk", "ess_tail", "r_hat"]
_WORST_R_HAT = 1.01
LEAST_ESS = 400


class ConvergenceWarning(UserWarning):
    """The chains disagree, or hold too few effective draws, to be trusted."""


def summarize(draws: Floats, index: pd.Index) -> pd.DataFrame:
    """One row for each variable of `draws`, which has shape (chain, draw, variable)."""
    chains, n, count = draws.shape
    out = np.full((count, len(COLUMNS)), np.nan)
    step = max(8, 2**16 // (chains * n))  # a few at a time stay in the cache
    for start in range(0, count, step):
        x = np.ascontiguousarray(draws[:, :, start : start + step].transpose(2, 0, 1))
        _fill(out[start : start + step], x)
    return pd.DataFrame(out, index=index, columns=COLUMNS)


def _fill(out: Floats, x: Floats) -> None:
    flat = np.sort(x.reshape(len(x), -1))
    varies = flat[:, 0] < flat[:, -1]
    quantiles = np.quantile(flat, [0.025, 0.5, 0.975, 0.05, 0.95], axis=1).T
    out[:, 0], out[:, 2:5] = np.where(varies, flat.mean(axis=1), flat[:, 0]), quantiles[:, :3]
    if flat.shape[1] > 1:
        out[:, 1] = flat.std(axis=1, ddof=1) * varies
    if x.shape[2] < FEWEST_DRAWS or not varies.any():
        return
    halves = split(x[varies])
    scores = normal_scores(halves)
    tails = [ess((halves <= q[:, None, None]).astype(float)) for q in quantiles[varies, 3:].T]
    out[varies, 5] = out[varies, 1] / np.sqrt(ess(halves))
    out[varies, 6], out[varies, 7] = ess(scores), np.fmin(*tails)
    out[varies, 8] = r_hat(halves, scores)


def convergence_problems(variables: Mapping[str, Floats]) -> list[str]:
    """What is wrong with these draws, each of shape (chain, draw): one message, or none."""
    if not variables:
        return []
    names, x = list(variables), np.stack(list(variables.values()))
    if x.shape[2] < FEWEST_DRAWS:
        return [f"{x.shape[2]} draw(s) a chain are too few to judge convergence. Raise draws=."]
    halves = split(x)
    scores = normal_scores(halves)
    sizes = np.nan_to_num(ess(scores), nan=1)
    ratios = np.nan_to_num(r_hat(halves, scores), nan=np.inf, posinf=np.inf)
    problems = []
    if ratios.max() > _WORST_R_HAT:
        problems.append(
            f"The chains disagree about {names[ratios.argmax()]}: its R-hat is "
            f"{ratios.max():.3f}, and should be under {_WORST_R_HAT}."
        )
    if sizes.min() < LEAST_ESS:
        problems.append(
            f"The draws of {names[sizes.argmin()]} are worth only {sizes.min():.0f} independent "
            f"ones, and should be worth {LEAST_ESS}."
        )
    if not problems:
        return []
    factor = max(2, int(np.ceil(1.5 * LEAST_ESS / sizes.min())))
    advice = (
        f" Do not rely on these results yet: fit again with draws={factor * x.shape[2]}. If that "
        "does not help, the data may say little about a term; give it a tighter prior or drop it."
    )
    return [" ".join(problems) + advice]
