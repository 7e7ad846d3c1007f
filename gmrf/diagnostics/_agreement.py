"""Whether chains agree with each other, and each with itself."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import fdtri

from gmrf._checks import check_level, check_number
from gmrf._types import Floats
from gmrf.diagnostics import _convergence
from gmrf.diagnostics._autocorrelation import autocovariance
from gmrf.diagnostics._chains import Chains

_SHORTEST_WINDOW = 10


def r_hat(draws: Any) -> Any:
    """The rank-normalized split R-hat (Vehtari et al., 2021), which should be under 1.01.

    It is the worse of those for location and for spread, and compares halves of chains, so one
    chain will do. `draws` and the result are as for `ess`.
    """

    def worse(x: Floats) -> Floats:
        halves = _convergence.split(x)
        return _convergence.r_hat(halves, _convergence.normal_scores(halves))

    chains = Chains(draws)
    return chains.label(chains.apply(worse))


@dataclass(frozen=True, eq=False)
class GelmanRubin:
    """The result of `gelman_rubin`.

    `estimate` and its `upper` confidence limit have a value for each variable.
    """

    estimate: Any
    upper: Any
    _draws: Floats = field(repr=False)

    @cached_property
    def multivariate(self) -> float:
        """The factor of the worst linear combination, with no correction for degrees of freedom.

        It costs the cube of the number of variables, and so is computed on request.
        """
        return _multivariate(self._draws)


def gelman_rubin(draws: Any, *, level: float = 0.95) -> GelmanRubin:
    """The classic shrink factor (Gelman and Rubin, 1992; Brooks and Gelman, 1998).

    It is the factor by which an interval might shrink if the chains ran forever. It assumes
    roughly normal draws and dispersed starts, and uses all the draws that it is given.

    Parameters
    ----------
    draws : array_like of shape (chain, draw) or (chain, draw, variable), or DataArray
        Two chains or more.
    level : float
        `upper` is the upper end of a two-sided interval at this level.
    """
    chains, level = Chains(draws), check_level(level)
    check_several(chains.values.shape[1])
    both = chains.apply(lambda x: shrink_factors(x, level), 2)
    return GelmanRubin(chains.label(both[:, 0]), chains.label(both[:, 1]), chains.values)


def geweke(draws: Any, *, first: float = 0.1, last: float = 0.5) -> Any:
    """For each chain, the z-score of the mean of its start less the mean of its end.

    It is about standard normal for a stationary chain whose windows are many autocorrelation
    times long. Each variance comes from an autoregression whose order is chosen by AIC.

    Parameters
    ----------
    draws : array_like of shape (draw,), (chain, draw) or (chain, draw, variable), or DataArray
    first, last : float
        The shares of a chain in the two windows, which must not overlap.

    Returns
    -------
    float, ndarray or DataArray
        Shaped as `draws` without its draw axis.
    """
    shares = check_number(first, "first", positive=True), check_number(last, "last", positive=True)
    if sum(shares) > 1:
        raise ValueError(f"first + last must be at most 1, not {first} + {last}.")
    chains = Chains(draws)
    _, m, n = chains.values.shape
    early, late = (int(share * n + 1e-9) for share in shares)
    if min(early, late) < _SHORTEST_WINDOW:
        raise ValueError(
            f"The windows have {early} and {late} draws, and each needs {_SHORTEST_WINDOW}."
        )

    def score(chain: Floats) -> float:
        a, b = chain[:early] - chain[0], chain[-late:] - chain[0]
        return (a.mean() - b.mean()) / np.sqrt(_variance_of_mean(a) + _variance_of_mean(b))

    z = chains.apply(lambda x: np.apply_along_axis(score, 2, x), m)
    return chains.label(z, "chain") if chains.has_chains else chains.label(z[:, 0])


def check_several(chains: int) -> None:
    if chains < 2:
        raise ValueError("The shrink factor compares two chains or more. For one, use r_hat.")


def shrink_factors(x: Floats, level: float) -> Floats:
    """The estimate and its upper limit, (variable, 2), for x of shape (variable, chain, draw)."""
    _, m, n = x.shape
    variances = (x - x[:, :, :1]).var(axis=2, ddof=1)
    within = variances.mean(axis=1, keepdims=True)
    # In units of W, the mean variance within chains, V = (n - 1) / n + (1 + 1 / m) B / n.
    means = x.mean(axis=2)
    squares = (means - means.mean(axis=1, keepdims=True)) ** 2 / within
    excess = variances / within - 1
    fixed, between = (n - 1) / n, (1 + 1 / m) * squares.sum(axis=1) / (m - 1)
    var_within = (excess**2).sum(axis=1) / (m - 1) / m
    covariance = (excess * squares).sum(axis=1) / (m - 1) / m
    var_total = fixed**2 * var_within + 2 * between**2 / (m - 1)
    var_total += 2 * fixed * (1 + 1 / m) * covariance
    inverse_df = np.maximum(var_total, 0) / (2 * (fixed + between) ** 2)
    correction = (1 + 3 * inverse_df) / (1 + inverse_df)  # (df + 3) / (df + 1)
    quantile = fdtri(m - 1, 2 / np.maximum(var_within, 1e-8), (1 + level) / 2)
    out = np.sqrt(correction * (fixed + np.stack([between, quantile * between]))).T
    return np.where((within == 0) & (np.ptp(means, axis=1, keepdims=True) > 0), np.inf, out)


def _multivariate(x: Floats) -> float:
    """sqrt((n - 1) / n + (1 + 1 / m) e), for the largest eigenvalue e of W^-1 B / n.

    Directions in which nothing varies, as under a constraint, are left out.
    """
    x = x[np.ptp(x, axis=(1, 2)) > 0]
    count, m, n = x.shape
    if not 0 < count <= m * (n - 1):
        return math.nan
    x = (x - x.mean(axis=(1, 2), keepdims=True)) / x.std(axis=(1, 2), keepdims=True)
    flat = x.reshape(count, -1)
    sizes, directions = np.linalg.eigh(flat @ flat.T)
    kept = sizes > 1e-12 * sizes[-1]
    # Whitened by the total sum of squares, the share between chains is s, and within is 1 - s.
    means = directions[:, kept].T @ x.mean(axis=2) / np.sqrt(sizes[kept, None])
    share = n * np.linalg.norm(means, 2) ** 2
    if share > 1 - 1e-12:
        return math.inf
    largest = share / (1 - share) * m * (n - 1) / (n * (m - 1))
    return math.sqrt((n - 1) / n + (1 + 1 / m) * largest)


def _variance_of_mean(window: Floats) -> float:
    """The spectral density at zero of a Yule-Walker autoregression, over the length."""
    from statsmodels.tsa.stattools import levinson_durbin

    n = len(window)
    most = min(n // 2, int(10 * math.log10(n)))
    gamma = autocovariance(window, most)
    if gamma[0] == 0:
        return 0.0
    partial = levinson_durbin(gamma / gamma[0], most, isacov=True)[2][1:]
    noise = gamma[0] * np.cumprod(np.append(1, 1 - partial**2))
    order = int(np.argmin(n * np.log(noise) + 2 * np.arange(most + 1)))
    # One less the sum of the coefficients is the product of one less each partial correlation.
    return float(noise[order] / (n - order - 1) / np.prod(1 - partial[:order]) ** 2)
