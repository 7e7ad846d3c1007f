"""The law of a random walk by cumulative sums, with no factorization.

The condition number of an order-2 precision grows like n^4, which defeats a Cholesky factor from
about ten thousand nodes. Sums of the innovations lose nothing.

A cyclic walk is an open one that goes on to node n, which is node 0 again, given that its
innovations sum to zero. Arrays have one column for each vector.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import diagonal, identity
from gmrf._types import Floats, Ints
from gmrf.sparse._latent import Latent, congruent
from gmrf.sparse._laws import Law


class WalkLaw(Law):
    """An innovation is a change of value (order 1) or of slope (order 2)."""

    def __init__(
        self, times: Floats, order: int, period: float | None, precision: float, backend: str
    ) -> None:
        self.size, self._order, self._backend = len(times), order, backend
        self._cyclic = period is not None
        self._gaps = gaps = np.diff(times if period is None else [*times, times[0] + period])
        self._t = t = np.concatenate([[0], np.cumsum(gaps)])
        self.noise_size = len(gaps)
        self._v = (gaps if order == 1 else (gaps + np.roll(gaps, 1)) / 2) / precision
        if order == 2 and not self._cyclic:
            self._v[0] = 0  # the first slope is part of the flat trend
        self._sd = np.sqrt(self._v)[:, None]
        self._closing = self._cyclic * self._sd / np.linalg.norm(self._sd)
        # A draw y of the sums becomes y - lines @ dual.T @ y: level, and without trend or closed.
        line = (t - t[: self.size].mean()) / t[-1]
        self._lines = np.column_stack([np.ones(len(t)), line])[:, :order]
        self._dual = self._lines / (self._lines**2).sum(axis=0)
        if self._cyclic:
            self._dual[:] = 0
            self._dual[: self.size, 0], self._dual[[0, -1], 1:] = 1 / self.size, [[-1], [1]]

    def _expand(self) -> Latent:
        n, m = self.size, self.noise_size
        ahead = sp.csr_array((np.ones(m), (np.arange(m), np.arange(1, m + 1) % n)), shape=(m, n))
        changes = ahead - identity(n)[:m]
        if self._order == 2:
            slopes = diagonal(1 / self._gaps) @ changes
            changes = slopes - slopes[np.arange(m) - 1]
        used = self._v > 0
        Q = congruent(diagonal(1 / self._v[used]), changes[used])
        return Latent.of(Q, sp.csr_array(self._lines[:n, : n - self.rank()]), self._backend)

    def color(self, noise: Floats) -> Floats:
        y = self._sum(noise)
        return (y - self._lines @ (self._dual.T @ y))[: self.size]

    def times(self, d: Floats) -> Floats:
        d = np.pad(d, [(0, len(self._t) - self.size), (0, 0)])
        return self.color(self._sum_transposed(d - self._dual @ (self._lines.T @ d)))

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        own, onward, closing, drift = self._moments
        i, j = np.minimum(rows, columns), np.maximum(rows, columns)
        low_rank = (self._lines[i] * drift[j] + drift[i] * self._lines[j]).sum(axis=1)
        return own[i] + (self._t[j] - self._t[i]) * onward[i] - closing[i] * closing[j] - low_rank

    def rank(self) -> int:
        return self.size - (1 if self._cyclic else self._order)

    def logdet(self) -> float:
        # By the Cauchy-Binet formula, which for order 1 is the matrix-tree theorem.
        n, v, gaps = self.size, self._v[self._v > 0], self._gaps
        value = np.log(n) - np.log(v).sum() + self._cyclic * np.log(v.sum())
        if self._order == 2:
            spread = self._t[-1] ** 2 if self._cyclic else n * self._t.var()
            value += np.log(spread) - 2 * np.log(gaps).sum()
        return float(value)

    def energy(self, d: Floats, mean: Floats) -> Floats:
        changes = np.diff(np.vstack([d, d[:1]]) if self._cyclic else d, axis=0)
        if self._order == 2:
            slopes = changes / self._gaps[:, None]
            changes = slopes - np.roll(slopes, 1, axis=0)
        used = self._v > 0
        return 1 / self._v[used] @ changes[used] ** 2

    def _sum(self, noise: Floats) -> Floats:
        return self._integrate(self._sd * (noise - self._closing @ (self._closing.T @ noise)))

    def _sum_transposed(self, d: Floats) -> Floats:
        z = np.cumsum(d[:0:-1], axis=0)
        if self._order == 2:
            z = np.cumsum(self._gaps[::-1, None] * z, axis=0)
        z = self._sd * z[::-1]
        return z - self._closing @ (self._closing.T @ z)

    def _integrate(self, innovations: Floats) -> Floats:
        if self._order == 2:
            innovations = self._gaps[:, None] * np.cumsum(innovations, axis=0)
        return np.pad(np.cumsum(innovations, axis=0), [(1, 0), (0, 0)])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The variance of each free sum, its covariance with the next slope, and the vectors that
        closing the cycle and removing the lines take from the covariance matrix."""
        own = self._integrate(self._v[:, None])[:, 0]
        onward = np.zeros_like(own)
        if self._order == 2:
            onward, g = own, self._gaps
            own = np.pad(np.cumsum(g * (2 * onward[:-1] + g * np.cumsum(self._v))), (1, 0))
        pulled = self._sum(self._sum_transposed(self._dual))
        drift = pulled - self._lines @ (self._dual.T @ pulled) / 2
        return own, onward, self._integrate(self._sd * self._closing)[:, 0], drift
