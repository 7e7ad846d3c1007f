"""Stationary autoregressions in time: x[t] = sum of coefficients[k] x[t - 1 - k] + noise.

With a = (1, -coefficients) and unit noise, the precision of n > p values is a fixed sum of the
products a[k] a[k + h] (Box and Jenkins, 1976, appendix A7.5). In the functions for a batch of
models, the lag is the first axis.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gmrf._checks import check_count, check_flag, check_number
from gmrf._matrices import as_reals
from gmrf._types import Floats, Sparse
from gmrf.fields._build import check_options, lazy_field
from gmrf.sparse import GMRF
from gmrf.sparse._latent import check_entries


def ar1(
    n: int,
    correlation: float,
    *,
    precision: float = 1,
    marginal: bool = True,
    backend: str = "auto",
) -> GMRF:
    """The stationary AR(1) field on n nodes.

    `precision` is that of each value or, with `marginal=False`, that of the innovations.
    """
    if not -1 < check_number(correlation, "correlation") < 1:
        raise ValueError(
            f"correlation must lie strictly between -1 and 1, not {correlation}. For the "
            "intrinsic model, which is the limit at 1, use fields.rw1(n)."
        )
    return ar(n, [correlation], precision=precision, marginal=marginal, backend=backend)


def ar(
    n: int, coefficients: Any, *, precision: float = 1, marginal: bool = True, backend: str = "auto"
) -> GMRF:
    """The stationary AR(p) field on n nodes. `coefficients` starts with that of the last value.

    `precision` is that of each value or, with `marginal=False`, that of the innovations.
    """
    n, precision = check_count(n, "n"), check_options(precision, backend)
    phi = np.atleast_1d(as_reals(coefficients, "coefficients"))
    if phi.ndim != 1 or not np.isfinite(phi).all():
        raise ValueError(f"coefficients must be a sequence of finite numbers, not {coefficients}.")
    check_entries(n * (2.0 * len(phi) + 1))
    partials = _partials(phi)
    if not check_flag(marginal, "marginal"):
        precision *= np.prod(1 - partials**2)
    partials = partials[: n - 1]  # n values have no longer lag
    a = np.concatenate([[1], -from_partials(partials)])
    # Band h gains a[k] a[k + h] from row k on, and loses it again in its last k rows.
    bands = []
    for h in range(len(a)):
        sums = np.cumsum(a[: len(a) - h] * a[h:])
        partial_sum = sums[np.minimum(np.arange(n - h), len(sums) - 1)]
        bands.append(partial_sum + partial_sum[::-1] - sums[-1])
    Q = sp.diags_array([*bands[:0:-1], *bands], offsets=range(1 - len(a), len(a)), format="csr")
    return lazy_field(precision / np.prod(1 - partials**2) * Q, None, None, backend)


def band_matrices(n: int, order: int) -> list[Sparse]:
    """The matrices that `band_weights` multiplies."""
    out = []
    for h in range(order + 1):
        row, offsets = np.arange(n - h), sorted({-h, h})
        for k in range(order + 1 - h):
            band = (row >= k) - 1.0 * (row >= n - h - k)
            out.append(sp.diags_array([band] * len(offsets), offsets=offsets, format="csr"))
    return out


def band_weights(partials: Floats) -> list[Floats]:
    """For unit marginal variance, at these partial autocorrelations."""
    a = np.concatenate([np.ones_like(partials[:1]), -from_partials(partials)])
    noise = np.prod((1 - partials) * (1 + partials), axis=0)
    return [a[k] * a[k + h] / noise for h in range(len(a)) for k in range(len(a) - h)]


def log_determinant(n: int, partials: Floats) -> Floats:
    """Of the precision at unit marginal variance. Lag k shrinks the last n - k innovations."""
    lags = np.arange(1.0, len(partials) + 1)
    return -np.tensordot(n - lags, np.log1p(-partials) + np.log1p(partials), 1)


def variance_of_sum(n: int, partials: Floats) -> Floats:
    """Of n values at unit marginal variance: twice the sum of (n - k) r[k] over k < n, less n."""
    p, batch = len(partials), partials.shape[1:]
    r, left = [np.ones(batch)], np.ones(batch)
    for k in range(p - 1):
        earlier = zip(from_partials(partials[:k]), r[:0:-1], strict=True)
        r.append(sum((c * value for c, value in earlier), partials[k] * left))
        left = left * (1 - partials[k] ** 2)
    # The state is r[k], r[k - 1], ..., r[k - p + 1], the sum of r before k, and the sum of those.
    step = np.zeros((*batch, p + 2, p + 2))
    step[..., 0, :p] = np.moveaxis(from_partials(partials), 0, -1)
    step[..., np.arange(1, p), np.arange(p - 1)] = 1
    step[..., [p, p, p + 1, p + 1], [0, p, p, p + 1]] = 1
    twice_summed = np.linalg.matrix_power(step, n + 1)[..., p + 1, :p]
    return 2 * (twice_summed * np.stack(r, axis=-1)).sum(axis=-1) - n


def from_partials(partials: Floats) -> Floats:
    """The coefficients, by the Durbin-Levinson recursion."""
    phi = partials.copy()
    for k in range(1, len(phi)):
        phi[:k] = phi[:k] - partials[k] * phi[k - 1 :: -1]
    return phi


def _partials(coefficients: Floats) -> Floats:
    phi = coefficients.copy()
    for k in reversed(range(len(phi))):
        if not abs(phi[k]) < 1 - 1e-14:
            raise ValueError(
                f"The coefficients {coefficients.tolist()} are not stationary: the partial "
                f"autocorrelation at lag {k + 1} would be {phi[k]:.6g}, and must lie strictly "
                "between -1 and 1. For a unit root, use fields.rw1 or fields.rw2."
            )
        phi[:k] = (phi[:k] + phi[k] * phi[:k][::-1]) / (1 - phi[k] ** 2)
    return phi
