"""The likelihood of y ~ N(X beta, variance Q^-1), for Q = diag(own) - sum of phi[k] links[k].

Given phi, beta and the variance have closed forms, so the search is over phi alone. Nodes without
a response are integrated out: the precision of the rest is the Schur complement of theirs.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmrf._matrices import diagonal
from gmrf._types import Floats, Ints, Sparse
from gmrf.sparse import NotPositiveDefiniteError
from gmrf.sparse._cholesky import factor_symmetric

_PROBE = 0.005  # the step of the finite differences, in units of about one standard error


@dataclass(frozen=True)
class Point:
    """The best fit at one phi. `barrier` is log |Q| / 2, which falls to -inf at the valid edge."""

    phi: Floats
    value: float
    barrier: float
    beta: Floats
    gram: Floats
    variance: float


@dataclass(frozen=True)
class Peak:
    """With the negative Hessian, and the variance's gradient, in the coordinates that were free."""

    point: Point
    information: Floats
    variance_slope: Floats


class ProfileLikelihood:
    def __init__(
        self, own: Floats, links: Sequence[Sparse], seen: Ints, X: Floats, y: Floats, backend: str
    ) -> None:
        """`seen` has the node of each row of X and y."""
        self.own, self.links, self.count = own, links, len(seen)
        self._seen, self._unseen = seen, np.delete(np.arange(len(own)), seen)
        self._columns = np.column_stack([X, y])
        # The analysis needs every entry that any phi will use. Tiny values keep it valid.
        pattern = sp.csr_array(diagonal(own) + 1e-9 * sum(x / _norm(x, own) for x in links))
        self._whole = factor_symmetric(pattern, backend)
        if len(self._unseen):
            self._hidden = factor_symmetric(pattern[self._unseen][:, self._unseen], backend)
        # At phi = 0 the curvature of the barrier is tr(H_k H_l) / 2.
        H = [diagonal(own**-0.5) @ x @ diagonal(own**-0.5) for x in links]
        self.first_metric = np.array([[(a * b).sum() / 2 for a in H] for b in H])

    def precision(self, phi: Floats) -> Sparse:
        parts = (value * x for value, x in zip(phi, self.links, strict=True))
        return sp.csr_array(diagonal(self.own) - sum(parts))

    def at(self, phi: Floats) -> Point | None:
        """None outside the valid region."""
        Q, Z, n = self.precision(phi), self._columns, self.count
        full = np.zeros((len(self.own), Z.shape[1]))
        full[self._seen] = Z
        try:
            logdet = whole = self._whole.refactor(Q).logdet()
            if len(self._unseen):
                rows = Q[self._unseen]
                logdet -= self._hidden.refactor(rows[:, self._unseen]).logdet()
                full[self._unseen] = -self._hidden.solve(rows @ full)
        except NotPositiveDefiniteError:
            return None
        weighted = (Q @ full)[self._seen]
        gram = Z[:, :-1].T @ weighted[:, :-1]
        beta = np.linalg.solve(gram, Z[:, :-1].T @ weighted[:, -1])
        contrast = np.append(-beta, 1)
        variance = float((Z @ contrast) @ (weighted @ contrast)) / n
        if not variance > 0:
            return None
        value = (logdet - n * (math.log(2 * math.pi * variance) + 1)) / 2
        return Point(phi, value, whole / 2, beta, gram, variance)

    def climb(self, start: Point, free: Ints) -> Peak | None:
        """Damped Newton steps in phi[free]. None if the likelihood rises all the way to the edge.

        Differences are taken in the metric of the barrier, in which the valid region always holds
        a ball of radius 0.7 (Nesterov and Nemirovskii, 1994). So they stay accurate at the edge.
        """
        point, metric = start, self.first_metric[np.ix_(free, free)]
        axes = np.eye(len(start.phi))[:, free] @ np.linalg.inv(np.linalg.cholesky(metric)).T
        for _ in range(200):
            if (found := _differences(self.at, point, axes)) is None:
                axes = axes / 30
                continue
            (slope, _, variance_slope), (curve, barrier, _) = found
            if not (sizes := np.linalg.eigvalsh(-barrier)).min() > 0:
                return None
            if 0.2 < sizes.min() <= sizes.max() < 5:
                concave = np.linalg.eigvalsh(-curve).min() > 1e-6
                step = np.linalg.solve(-curve if concave else -barrier, slope)
                if concave and slope @ step < 1e-10:
                    inverse = np.linalg.inv(axes[free])
                    return Peak(point, -inverse.T @ curve @ inverse, variance_slope @ inverse)
                if (better := self._advance(point, axes @ step, slope @ step)) is None:
                    return None
                point = better
            axes = axes @ np.linalg.inv(np.linalg.cholesky(-barrier)).T
        return None

    def _advance(self, point: Point, step: Floats, gain: float) -> Point | None:
        for halvings in range(40):
            trial = self.at(point.phi + step / 2**halvings)
            # A gain this small is within the error of the differences, and cannot be checked.
            if trial is not None and (gain < 1e-6 or trial.value > point.value):
                return trial
        return None


def _norm(links: Sparse, own: Floats) -> float:
    return float((links @ own**-0.5 * own**-0.5).max())


def _differences(
    at: Callable[[Floats], Point | None], center: Point, axes: Floats
) -> tuple[Floats, Floats] | None:
    """Gradients and Hessians along `axes`, of the value, the barrier and the variance."""
    k = axes.shape[1]
    slope, curve = np.empty((3, k)), np.empty((3, k, k))
    for i, j in [*((i, i) for i in range(k)), *itertools.combinations(range(k), 2)]:
        move = _PROBE * (axes[:, i] + (i != j) * axes[:, j])
        points = [at(center.phi - move), center, at(center.phi + move)]
        values = [[p.value, p.barrier, p.variance] for p in points if p is not None]
        if len(values) < 3:
            return None
        before, here, after = np.array(values)
        second = (before - 2 * here + after) / _PROBE**2
        if i == j:
            slope[:, i], curve[:, i, i] = (after - before) / (2 * _PROBE), second
        else:
            curve[:, i, j] = curve[:, j, i] = (second - curve[:, i, i] - curve[:, j, j]) / 2
    return slope, curve
