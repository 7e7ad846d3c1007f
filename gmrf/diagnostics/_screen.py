"""Finding, among many variables, those that mix worst.

One pass gives each variable rough figures, from batch means of its normal scores. These are rounded
to eight levels, so that only a sample of the draws is sorted. A variable that comes near a limit
then gets the figures of the summary, where a verdict can be checked.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gmrf import _simd
from gmrf._types import Floats, Ints
from gmrf.diagnostics._summary import KERNEL, summary_rows

_KNOTS = ndtr(ndtri(0.95) * np.linspace(-1, 1, 7))  # 5% to 95%, at evenly spaced normal scores
_SAMPLE = 256  # draws that place the knots
_BATCHES = 80  # over all chains, which gives an effective size to about 16%
_MARGIN = 2  # the factor by which a rough size, or a rough R-hat less 1, may be out
_FEWEST = 8  # variables that are worth a screen; they fill the widest vector
_LIKELIEST = 64  # variables to miss each limit
_AT_A_TIME = 2048  # variables
_COPIED = 2**22  # values at a time


@dataclass(frozen=True)
class Figures:
    """The summary's effective sizes and R-hat, of the variables at these positions. They are NaN
    for a constant, and `tail` is if neither quantile divides the draws."""

    positions: Ints
    bulk: Floats
    tail: Floats
    r_hat: Floats


def suspects(
    draws: Floats, least_ess: float, worst_r_hat: float, smallest: float = 0
) -> Iterator[Figures]:
    """The variables of (chain, draw, variable) that may miss these limits, or that never move. And
    those that may have the smallest effective size, if that is under `smallest`. They come in
    batches, the likeliest first."""
    chains, n, count = draws.shape
    likeliest, others = np.arange(count), np.arange(0)
    if count >= _FEWEST:
        sizes, r_hats = rough_figures(draws)
        least = max(least_ess, np.fmin.reduce(sizes, initial=smallest))
        clear = (sizes > _MARGIN * least) & (r_hats - 1 < (worst_r_hat - 1) / _MARGIN)
        worst = np.zeros(count, bool)
        worst[np.r_[np.argsort(sizes)[:_LIKELIEST], np.argsort(-r_hats)[:_LIKELIEST]]] = True
        likeliest, others = np.flatnonzero(worst & ~clear), np.flatnonzero(~worst & ~clear)
    step = max(_COPIED // (chains * n), 1)
    for chosen in (likeliest, others):
        for start in range(0, len(chosen), step):
            batch = chosen[start : start + step]
            yield Figures(batch, *summary_rows(draws[:, :, batch])[:, -3:].T)


def rough_figures(draws: Floats) -> Floats:
    """Two rows, by variable: the lesser of the bulk and tail effective sizes, and R-hat."""
    parts = np.array_split(draws, math.ceil(draws.shape[2] / _AT_A_TIME), axis=2)
    with np.errstate(all="ignore"):  # a constant gives NaN
        return np.hstack([_from_batches(_batch_means(part), draws.shape[1]) for part in parts])


def _batch_means(draws: Floats) -> Floats:
    """As the kernel's, with the shape (function, half of a chain, batch, variable)."""
    chains, n, count = draws.shape
    kernel = _simd.load_widest(KERNEL)
    if draws.dtype != float or draws.strides[2] != draws.itemsize:
        draws = np.ascontiguousarray(draws, float)
    stride = chains * n // _SAMPLE | 1  # odd, or a chain that alternates would mislead
    sample = kernel.by_variable(draws[:, ::stride])
    sample.sort()
    knots = np.ascontiguousarray(sample[:, (_KNOTS * sample.shape[1]).astype(int)].T)
    batches = min(math.ceil(_BATCHES / (2 * chains)), n // 2)  # in a half
    edges = np.arange(2 * batches + 1, dtype=np.intp) * n // (2 * batches)
    return kernel.batch_means(draws, edges, knots).reshape(5, 2 * chains, batches, count)


def _from_batches(means: Floats, n: int) -> Floats:
    """For chains of n draws."""
    _, halves, batches, _ = means.shape
    by_half = means.mean(axis=2)
    score, _, square, low, high = by_half.mean(axis=1)

    def ess(function: int, mean: Floats, variance: Floats) -> Floats:
        """The variance of a draw, over that of the mean of the batches."""
        mean_square = np.einsum("hbv,hbv->v", means[function], means[function]) / (halves * batches)
        return (halves * batches - 1) * variance / np.abs(mean_square - mean**2)

    def r_hat(function: int) -> Floats:
        within = (by_half[2] - by_half[function] ** 2).mean(axis=0) / (1 - 2 / n)
        return np.sqrt(by_half[function].var(axis=0, ddof=1) / within + 1 - 2 / n)

    bulk = ess(0, score, square - score**2)
    tail = np.fmin(ess(3, low, low * (1 - low)), ess(4, high, high * (1 - high)))
    return np.stack([np.fmin(bulk, tail), np.fmax(r_hat(0), r_hat(1))])
