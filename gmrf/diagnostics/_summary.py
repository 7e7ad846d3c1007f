"""The summary table: moments, quantiles, effective sizes and R-hat, in compiled code."""

import numpy as np
import pandas as pd

from gmrf import _simd
from gmrf._types import Floats
from gmrf.diagnostics._convergence import FEWEST_DRAWS, ess, score_table

COLUMNS = pd.Index(["mean", "sd", "q2.5", "q50", "q97.5", "mcse", "ess_bulk", "ess_tail", "r_hat"])
KERNEL = "gmrf.diagnostics._mixing"
_BLOCK = 2**15  # values, which stay in the cache


def summarize(draws: Floats, index: pd.Index) -> pd.DataFrame:
    """One row for each variable of `draws`, which has shape (chain, draw, variable)."""
    return pd.DataFrame(summary_rows(draws), index=index, columns=COLUMNS.copy())


def summary_rows(draws: Floats) -> Floats:
    """The same, without labels."""
    chains, n, count = draws.shape
    kernel = _simd.load_widest(KERNEL)
    halves = kernel.Halves(chains, n, ess) if n >= FEWEST_DRAWS else None
    out = np.full((count, len(COLUMNS)), np.nan)
    step = max(8, _BLOCK // (chains * n))
    for start in range(0, count, step):
        x = kernel.by_variable(np.asarray(draws[:, :, start : start + step], float))
        ordered, order = kernel.sort(x)
        varies = ordered[:, 0] < ordered[:, -1]
        quantiles = _quantiles(ordered, [0.025, 0.5, 0.975, 0.05, 0.95])
        own = out[start : start + step]
        own[:, 0] = np.where(varies, ordered.mean(axis=1), ordered[:, -1])
        own[:, 2:5] = quantiles[:, :3]
        if halves is not None:
            scores = score_table(2 * chains * (n // 2))
            own[:, 5:] = halves.measure(x, ordered, order, quantiles[:, 3:].copy(), scores)
            own[~varies, 5:] = np.nan
        if chains * n > 1:
            ordered -= own[:, :1]
            own[:, 1] = np.sqrt(np.einsum("vt,vt->v", ordered, ordered) / (chains * n - 1))
    out[:, 5] = out[:, 1] / np.sqrt(out[:, 5])  # from the mean's effective size
    return out


def _quantiles(ordered: Floats, chances: list[float]) -> Floats:
    """As numpy.quantile gives them, without its search of rows that are sorted."""
    last = ordered.shape[1] - 1
    share, below = np.modf(last * np.array(chances))
    places = below.astype(int)
    low = ordered[:, places]
    high = ordered[:, np.minimum(places + 1, last)]
    gap = high - low
    values = np.where(share < 0.5, low + gap * share, high - gap * (1 - share))
    return np.where(np.isnan(ordered[:, -1:]), np.nan, values)  # NaN sorts last
