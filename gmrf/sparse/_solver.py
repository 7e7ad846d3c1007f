"""Means, draws and covariances of a Gaussian with a singular precision and hard constraints.

Take g ~ N(S b, S), for the generalized inverse S. Kriging makes it obey the binding constraints
(Rue and Held, 2005, section 2.3.3). Moving it along the null space then makes it obey the fixing
ones and the gauge. Arrays have one column for each right-hand side.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import diagonal
from gmrf._types import Floats, Ints, Sparse
from gmrf.sparse._blocks import product, svd
from gmrf.sparse._pinned import Pinned
from gmrf.sparse._support import Support


class Solver:
    def __init__(self, pinned: Pinned, support: Support) -> None:
        self._pinned, self._support = pinned, support
        # With B the binding rows and R R' = (B S B')^-1, kriging takes V V' from S, for V = S B' R.
        cross = pinned.times_sparse(support.binding.T)
        gram = product(support.binding, cross)
        unit = diagonal(gram.diagonal() ** -0.5)
        parts = svd(unit @ gram @ unit, 0)
        self._root = unit @ parts.right @ diagonal(parts.values**-0.5)
        self._taken = product(cross, self._root)
        self._log_gram = parts.log_volume / 2 + float(np.log(gram.diagonal()).sum())

    def logdet(self) -> float:
        """Of the precision on the directions that are neither constrained nor flat."""
        return self._pinned.logdet() + self._support.log_volume + self._log_gram

    def mode(self, b: Floats, e: Floats | None = None) -> Floats:
        """The u with C u = e that maximizes b'u - u'Qu / 2. b is orthogonal to the null space."""
        return self._correct(self._pinned.factor.solve(b), e)

    def color(self, noise: Floats) -> Floats:
        """Draws, from standard normal columns."""
        return self._correct(self._pinned.factor._color(noise), None)

    def times(self, d: Floats) -> Floats:
        """The covariance matrix times d."""
        null, dual = self._projection
        return self.mode(d - dual.T @ (null.T @ d))

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """Of the covariance S - V V' - N Y' - Y N'."""
        values = self._pinned.entries(rows, columns)
        V, N, Y = self._taken, self._projection[0], self._drift
        for a, b in [(V, V), (N, Y), (Y, N)]:
            if a.nnz:
                values -= (a[rows] * b[columns]).sum(axis=1)
        return values

    def _correct(self, g: Floats, e: Floats | None) -> Floats:
        s = self._support
        fixing, binding = (0, 0) if e is None else s.targets(e)
        if s.binding.shape[0]:
            g = g - self._taken @ (self._root.T @ (s.binding @ g - binding))
        if s.fixing.shape[0]:
            g = g - s.fixed @ (s.fixing @ g - fixing)
        return g - s.flat @ (s.gauge @ g) if s.gauge.shape[0] else g

    @cached_property
    def _projection(self) -> tuple[Sparse, Sparse]:
        """N and G, for which the two moves along the null space are g - N G g."""
        s = self._support
        gauge = s.gauge - product(product(s.gauge, s.fixed), s.fixing)
        null = sp.hstack([s.fixed, s.flat], format="csr")
        return null, sp.vstack([s.fixing, gauge], format="csr")

    @cached_property
    def _drift(self) -> Sparse:
        """Y = J - N G J / 2, for J = (S - V V') G'."""
        (N, G), V = self._projection, self._taken
        J = self._pinned.times_sparse(G.T) - product(V, product(G, V).T)
        return sp.csr_array(J - product(N, product(G, J)) / 2)
