"""Integrating out the effects that only one row depends on (Li, Qiu, Zhang and Feng, 2016).

Let the directions d keep the constraints and move only row i's predictor. Given the rest of the
field, they have a normal law under the prior, and so has that predictor. Its mean and variance
come from the prior's gradient and curvature along d.

A direction is a coordinate that only row i sees. If that is in a constraint, d adds a move that no
row sees, such as a shift from a term's level to the intercept.
"""

import math

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.hermite_e import hermegauss

from gmrf._matrices import selection
from gmrf._types import Bools, Floats, Ints, Sparse
from gmrf.hier._result import Result
from gmrf.hier.checking._rows import RowDraws
from gmrf.hier.posterior._quadratic import QuadraticForm
from gmrf.hier.posterior._response import BoundResponse
from gmrf.hier.samplers._base import heavy_increments
from gmrf.sparse import NotPositiveDefiniteError, cholesky

_MOST_DIRECTIONS = 4  # for a row
_MOST_CONSTRAINTS = 32
_THINNING = 4  # since integrated weights vary far less than plain ones
_FEW_DRAWS = 1000  # the fewest to thin to; all that a term with a costly precision gets
_CHUNK_VALUES = 2**22


class SingleRowEffects:
    """`possible` marks the table's rows that have any. Only the `draws` are used."""

    def __init__(self, result: Result, response: BoundResponse) -> None:
        self._trace = result.trace
        self._posterior = posterior = result.spec.posterior
        seen = response.observations.informative
        self.possible = np.zeros(len(seen), bool)
        count = math.prod(result.trace.shape)
        costly = any(block.term.costly for block in posterior.blocks.values())
        step = max(count // _FEW_DRAWS, 1)
        self.draws = slice(None, None, step if costly else min(step, _THINNING))
        A = sp.csc_array(posterior.design())
        A.eliminate_zeros()
        single = (np.diff(A.indptr) == 1) & (np.arange(A.shape[1]) >= len(posterior.fixed.linear))
        # A loaded entry changes with theta, so neither a direction nor a move may lean on one.
        shared = [block for block in posterior.blocks.values() if block.loaded is not None]
        loaded = np.r_[(slice(0), *(block.coordinates for block in shared))].astype(int)
        single[loaded] = False
        first = posterior.spans[result.spec.responses.index(response)].start
        own = A[first : first + seen.sum()]
        single &= np.diff(own.indptr) > 0
        if not single.any() or heavy_increments(posterior) or len(response.predictors) > 1:
            return
        rows = posterior.responses
        self._prior = QuadraticForm(posterior.given(*(np.zeros(r.count, bool) for r in rows)))
        self._values = {p.name: self._draws_of(p.name) for p in posterior.parameters}
        held = selection(loaded, A.shape[1])
        self._moves, usable = self._unseen_moves(sp.vstack([A, held], format="csr"))
        single &= abs(self._prior.constraints[~usable]).sum(axis=0) == 0
        self._constraints = sp.csc_array(self._prior.constraints[usable])
        self._loadings = sp.csr_array(selection(np.flatnonzero(seen), len(seen)).T @ (own * single))
        self._loadings.eliminate_zeros()
        self.possible = np.diff(self._loadings.indptr) > 0
        self._x = self._coordinates() - self._prior.origin[:, None]

    def law(self, rows: RowDraws) -> tuple[Floats, Floats]:
        """The mean and variance of each row's predictor, given the rest of each draw."""
        matrices, H, loadings = self._prior.matrices, self._moves, self._loadings[rows.at]
        counts = np.diff(loadings.indptr)
        width = np.arange(min(counts.max(), _MOST_DIRECTIONS))
        used = width < counts[:, None]
        at = loadings.indptr[:-1, None] + width * used
        nodes, load = loadings.indices[at], loadings.data[at] * used
        shares = self._constraints[:, nodes.ravel()].T.toarray().reshape(*nodes.shape, H.shape[1])
        by_row = selection(matrices.row, matrices.n).T.tocsr()
        between = self._entries(nodes)
        shape = matrices.n, matrices.count
        pulled = [
            sp.csr_array(
                (matrices.value * h[matrices.column], (matrices.row, matrices.matrix)), shape
            )
            for h in H.T
        ]
        pair, spare = used[:, :, None] & used[:, None], np.eye(len(width)) * ~used[:, None]
        mean, variance = np.empty((2, *rows.eta.shape))
        step = max(_CHUNK_VALUES // max(len(matrices.row), pair.size, matrices.n * H.shape[1]), 1)
        for start in range(0, len(mean), step):
            chunk = slice(start, start + step)
            x = self._x[:, chunk]
            c = self._prior.evaluate({k: v[chunk] for k, v in self._values.items()}, x.shape[1])[0]
            products = matrices.value[:, None] * c[matrices.matrix] * x[matrices.column]
            gradient = self._prior.linear_terms.T @ c - by_row @ products
            slope = (gradient[nodes] - shares @ (H.T @ gradient)).transpose(2, 0, 1) * used
            bend = (between @ c).T.reshape(-1, *pair.shape)
            if pulled:
                QH = np.stack([(matrix @ c).T for matrix in pulled], axis=-1)
                half = QH[:, nodes] - shares @ (H.T @ QH)[:, None] / 2
                cross = half @ shares.swapaxes(1, 2)
                bend = bend - cross - cross.swapaxes(2, 3)
            weights = _solve(np.where(pair, bend, spare), np.broadcast_to(load, slope.shape))
            mean[chunk], variance[chunk] = (
                (weights * slope).sum(axis=2),
                (weights * load).sum(axis=2),
            )
        return rows.eta + mean, np.where(variance > 0, variance, np.nan)

    def _entries(self, nodes: Ints) -> Sparse:
        """From the matrices' coefficients to the precision among each row of these nodes."""
        matrices, n = self._prior.matrices, np.int64(self._prior.matrices.n)
        wanted, place = np.unique(
            (nodes[:, :, None] * n + nodes[:, None]).ravel(), return_inverse=True
        )
        keys = matrices.row * n + matrices.column
        at = np.minimum(np.searchsorted(wanted, keys), len(wanted) - 1)
        hit = wanted[at] == keys
        entries = matrices.value[hit], (at[hit], matrices.matrix[hit])
        return sp.csr_array(entries, shape=(len(wanted), matrices.count))[place]

    def _unseen_moves(self, A: Sparse) -> tuple[Floats, Bools]:
        """Columns h with A h = 0, each of which changes one constraint by 1, and the constraints
        that have one. They are the gentlest such under the prior, by an augmented Lagrangian."""
        prior, C = self._prior, self._prior.constraints
        nothing = np.empty((A.shape[1], 0)), np.zeros(C.shape[0], bool)
        if not 0 < C.shape[0] <= _MOST_CONSTRAINTS:
            return nothing
        typical = {name: np.atleast_1d(np.median(values)) for name, values in self._values.items()}
        Q, gram = prior.matrices.total(prior.evaluate(typical, 1)[0][:, 0]), A.T @ A
        penalty = 1e5 * np.median(Q.diagonal()) / np.median(A.data**2)
        ridge = np.bincount(prior.pins, Q.diagonal()[prior.pins], A.shape[1])
        try:
            factor = cholesky((Q + Q.T) / 2 + penalty * gram + sp.diags_array(ridge))
        except (NotPositiveDefiniteError, ValueError):
            return nothing
        spread, drift = factor.solve(C.T.toarray()), np.zeros((A.shape[0], C.shape[0]))
        for _ in range(8):
            H = factor.solve(-penalty * (A.T @ drift))
            H += spread @ np.linalg.solve(C @ spread, np.eye(C.shape[0]) - C @ H)
            drift += A @ H
        usable = np.abs(A @ H).max(axis=0) < 1e-7 * (abs(A) @ np.abs(H)).max(axis=0) + 1e-12
        return H[:, usable], usable

    def _draws_of(self, name: str) -> Floats:
        values = self._trace.values(name)
        return values.reshape(-1, *values.shape[2:])[self.draws]

    def _coordinates(self) -> Floats:
        """The draws of x, as columns, from those of the coefficients and the terms' nodes."""
        from scipy.sparse.linalg import splu

        fixed, blocks = self._posterior.fixed, []
        if latent := [self._draws_of(fixed.names[j]) for j in np.flatnonzero(fixed.latent)]:
            blocks.append(np.linalg.solve(fixed.transform, np.array(latent)))
        for block in self._posterior.blocks.values():
            maps = block.fields()
            matrix = sp.vstack(list(maps.values()), format="csr")
            values = np.hstack([self._draws_of(key) for key in maps])
            blocks.append(splu(sp.csc_array(matrix.T @ matrix)).solve(matrix.T @ values.T))
        return np.vstack(blocks)


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    """Many small positive definite systems. A singular one gives NaN or infinity."""
    a, b = matrices.copy(), vectors.copy()
    for j in range(b.shape[-1]):  # Gauss-Jordan
        ratios = a[..., j] / a[..., j, j, None]
        ratios[..., j] = 0
        a, b = a - ratios[..., None] * a[..., None, j, :], b - ratios * b[..., j, None]
    return b / a.diagonal(axis1=-2, axis2=-1)


def integrate(rows: RowDraws, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The log of each row's likelihood, averaged over a normal law of its predictor, by a fine and
    a coarse Gauss-Hermite rule at the integrand's mode."""

    def height(eta: Floats) -> Floats:
        return rows.log_likelihood(eta) - (eta - mean) ** 2 / (2 * variance)

    center, sd = rows.eta, np.minimum(np.sqrt(variance), rows.eta.std(axis=0))
    for _ in range(3):  # Newton's method, from the draw itself
        low, middle, high = (height(center + side * sd) for side in (-0.5, 0, 0.5))
        bend = np.maximum(4 * (2 * middle - low - high) / sd**2, 1 / variance)
        center, sd = center + np.clip((high - low) / (sd * bend), -3 * sd, 3 * sd), bend**-0.5
    results = []
    for count in (15, 8):
        nodes, masses = hermegauss(count)
        total = sum(
            mass * np.exp(height(center + z * sd) - middle + z * z / 2)
            for z, mass in zip(nodes, masses / masses.sum(), strict=True)
        )
        results.append(middle + np.log(total * sd / np.sqrt(variance)))
    return results[0], results[1]
