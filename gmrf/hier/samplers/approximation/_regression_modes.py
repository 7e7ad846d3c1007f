"""The modes of a regression with t noise.

Each group of rows that can be taken for outliers may make a mode, and a chain stays in the one
where it starts. So the modes are sought first, in the regression on the directions that no term
penalizes: from least squares, and from fits through a few random rows (Rousseeuw, 1984).
"""

import numpy as np
import scipy.sparse as sp
from scipy.special import betaln

from gmrf._formula._basis import ConditionedBasis
from gmrf._types import Floats
from gmrf.hier.likelihoods._robust import StudentT
from gmrf.hier.posterior._posterior import Posterior

_MOST_ROWS, _MOST_COLUMNS = 2000, 100
_TRIES, _CLIMBERS, _STEPS = 400, 12, 30
_NEGLIGIBLE = 12  # a mode's log mass, below the largest
_MOVES = np.array([0, -1, -0.2, 0.2, 1])[:, None]  # of theta


class RegressionSearch:
    """Candidates are on a first axis: beta in well-conditioned coordinates, and the two thetas of
    the noise's precision and degrees of freedom."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        data, fixed = posterior.response.data, posterior.fixed
        self._posterior, self._rng, self.free = posterior, rng, posterior.unpenalized()
        rows = rng.permutation(len(data.y))[:_MOST_ROWS]
        self._share, root = len(rows) / len(data.y), np.sqrt(data.size)
        X = sp.hstack([posterior.design() @ self.free, fixed.X[:, ~fixed.latent]], "csr")
        columns, y = ConditionedBasis(sp.diags_array(root) @ X), root * (data.y - data.offset)
        self.transform, self._first = columns.transform, columns.least_squares(y)
        self._X, self._y = columns.design.tocsr()[rows].toarray(), y[rows]
        to_fixed = self.transform[: len(fixed.linear)]
        self._precision, self._pull = (
            to_fixed.T @ fixed.precision @ to_fixed,
            to_fixed.T @ fixed.linear,
        )

    @staticmethod
    def applies(posterior: Posterior) -> bool:
        response = posterior.response
        if not isinstance(response.likelihood, StudentT) or response.is_composite:
            return False
        columns = posterior.unpenalized().shape[1] + len(posterior.fixed.parameters)
        return 0 < columns < min(_MOST_COLUMNS, len(response.data.y))

    def modes(self) -> tuple[Floats, Floats]:
        """Those that hold mass, largest first."""
        beta, theta, kept, _ = self._search()
        return beta[kept], theta[kept]

    def has_rival(self) -> bool:
        """Whether any mode holds mass but the one that least squares leads to."""
        _, _, kept, misleads = self._search()
        return misleads or len(kept) > 1

    def _search(self) -> tuple[Floats, Floats, list[int], bool]:
        """Where the candidates end, those to keep, and whether the first misses the best."""
        beta, X = self._candidates(), self._X
        grid = np.arange(-150.0, 150)
        typical = -2 * np.log(np.median(np.abs(self._y - beta @ X.T), axis=1) + 1e-150)
        nearest = np.abs(np.log(self._noise(0, grid)[0]) - typical[:, None])
        theta = np.c_[
            grid[np.nan_to_num(nearest, nan=np.inf).argmin(axis=1)], np.full(len(beta), -2)
        ]
        for _ in range(_STEPS):  # EM for beta, and a pattern search for theta
            squares = (self._y - beta @ X.T) ** 2
            for k in range(2):
                trials = theta + _MOVES[:, :, None] * (np.arange(2) == k)
                theta = trials[self._height(squares, trials).argmax(axis=0), range(len(beta))]
            precision, df = (self._noise(k, theta[:, k, None])[0] for k in range(2))
            weighted = X.T * ((df + 1) / (df / precision + squares) / self._share)[:, None]
            bend = weighted @ X + self._precision
            inverse = np.linalg.pinv(np.nan_to_num(bend), hermitian=True)
            slope = np.einsum("cpm,cm->cp", weighted, self._y - beta @ X.T)
            beta = beta + np.einsum(
                "cpq,cq->cp", inverse, slope + self._pull - beta @ self._precision
            )
        mass = self._height((self._y - beta @ X.T) ** 2, theta) - np.linalg.slogdet(bend)[1] / 2
        mass += self._coefficients_prior(beta)
        # Terms could explain what is taken for outliers here, so with them more is in doubt.
        slack = _NEGLIGIBLE + 0.1 * len(X) / self._share * bool(self._posterior.blocks)
        best, *others = np.argsort(-np.nan_to_num(mass, nan=-np.inf), kind="stable")

        def is_apart(c: int, modes: list[int]) -> bool:
            gaps = beta[modes] - beta[c]
            return bool(((gaps @ bend[c] * gaps).sum(axis=1) > X.shape[1] + 25).all())

        kept = [best]
        for c in others:
            if is_apart(c, kept) and mass[c] > mass[best] - slack:
                kept.append(c)
        return beta, theta, kept, is_apart(0, [best])

    def _candidates(self) -> Floats:
        X, residuals = self._X, self._y - self._X @ self._first
        rows = self._rng.integers(
            len(X), size=(min(_TRIES, 40_000 // X.shape[1] ** 2 + 20), X.shape[1])
        )
        shifts = np.einsum("cpq,cq->cp", np.linalg.pinv(X[rows], rcond=1e-8), residuals[rows])
        misfit = np.quantile(np.abs(residuals - shifts @ X.T), 0.4, axis=1)
        # The best, less those whose fitted values are close to a better one's.
        chosen: list[int] = []
        for c in np.argsort(misfit)[: 1 + 200_000 // len(X)]:
            apart = np.abs((shifts[chosen] - shifts[c]) @ X.T).max(axis=1) > 8 * misfit[c]
            if apart.all() and len(chosen) < _CLIMBERS:
                chosen.append(c)
        return self._first + np.vstack([0 * self._first, shifts[chosen]])

    def _noise(self, k: int, theta: Floats) -> tuple[Floats, Floats]:
        p = self._posterior.response.parameters[k]
        return p.evaluate(theta) if p.known is None else (np.full_like(theta, p.known), 0 * theta)

    def _height(self, squares: Floats, theta: Floats) -> Floats:
        """The log-likelihood, and the log prior of theta."""
        (precision, first), (df, second) = (self._noise(k, theta[..., k]) for k in range(2))
        misfit = (df + 1) / 2 * np.log1p((precision / df)[..., None] * squares).sum(axis=-1)
        each = np.log(precision / df) / 2 - betaln(df / 2, 0.5)
        height = (len(self._y) * each - misfit) / self._share + first + second
        return np.where(np.isnan(height), -np.inf, height)

    def _coefficients_prior(self, beta: Floats) -> Floats:
        total = beta @ self._pull - (beta @ self._precision * beta).sum(axis=1) / 2
        others = self.transform[self.free.shape[1] :] @ beta.T
        for p, values in zip(self._posterior.fixed.parameters, others, strict=True):
            total += p.log_density(p.theta_near(values))
        return total
