"""An independence proposal for a few parameters, fitted to earlier draws."""

import math

import numpy as np

from gmrf._types import Floats

_WIDE_SHARE = 0.05
_FAR = 5.0  # scale of the far jumps, which cross the long tail of a log precision
_POWERS = np.linspace(0.1, 1.9, 19)


class Proposal:
    """Mostly a t law after a Yeo-Johnson transform of each coordinate, which takes up skewness.

    The rest is a wide product of Cauchy laws. It bounds target / proposal for any target with
    exponential tails, so that no chain sticks in one. Points have shape (k, count).
    """

    def __init__(
        self, center: Floats, covariance: Floats, degrees: float | None = None, trust: float = 0
    ) -> None:
        """Without `degrees`, the tails are heavy until many draws have shown their shape.
        `trust` is the number of effective draws that its shape is worth."""
        self.center, self.covariance, self._given_degrees = center, covariance, degrees
        self._degrees = degrees or _degrees_for(len(center), trust)
        self._sd = np.sqrt(np.diag(covariance))[:, None]
        self._power = np.ones_like(self._sd)
        self.step = np.linalg.cholesky(covariance)  # the shape of a random-walk step
        self._set_normal(np.zeros_like(self._sd), covariance / (self._sd * self._sd.T))

    def _set_normal(self, mean: Floats, covariance: Floats) -> None:
        self._mean, self._root = mean, np.linalg.cholesky(covariance)
        self._whiten = np.linalg.inv(self._root)

    def refit(self, draws: Floats, ess: float) -> "Proposal":
        """The proposal for draws with this effective size, leaning on this one if it is small."""
        k, trust = len(draws), ess / (ess + len(draws) + 2)
        covariance = trust * np.atleast_2d(np.cov(draws)) + (1 - trust) * self.covariance
        new = Proposal(np.median(draws, axis=1), covariance, self._given_degrees)
        new._degrees = self._given_degrees or _degrees_for(k, ess)
        if ess < 10 + 3 * k or (np.ptp(draws, axis=1) == 0).any():
            return new
        x = (draws[:, :: 1 + draws.shape[1] // 1000] - new.center[:, None]) / new._sd
        bent, log_slope = _bend(x, _POWERS[:, None, None])
        fit = log_slope.mean(axis=2) - 0.5 * np.log(bent.var(axis=2) + 1e-12)
        power = _POWERS[np.argmax(ess * fit - 2 * (_POWERS[:, None] - 1) ** 2, axis=0), None]
        bent, log_slope = _bend(x, power)
        if log_slope.mean(axis=1).sum() > _log_volume(bent) - _log_volume(x):
            new._power = power
        else:  # it would bend a narrow ridge
            bent = x
        spread = np.atleast_2d(np.cov(bent))
        inflation = 1 + 2 / math.sqrt(ess)  # too narrow costs more than too wide
        new._set_normal(
            bent.mean(axis=1, keepdims=True), inflation * _shrink_correlations(spread, ess)
        )
        return new

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        k = len(self.center)
        if k == 0:
            return np.empty((0, count))
        radius = np.sqrt(self._degrees / rng.chisquare(self._degrees, count))
        theta = self.from_scores(rng.standard_normal((k, count)) * radius)
        wide = np.flatnonzero(rng.random(count) < _WIDE_SHARE)
        theta[:, wide] = self._sample_wide(rng, len(wide))
        return theta

    def near(self, theta: Floats, step: float, rng: np.random.Generator) -> Floats:
        """A move from each point that is reversible under this law, so that it is accepted as an
        independent proposal is. The scores keep a correlation of 1 - step (Cotter et al., 2013).

        It draws the point's component and the t law's scale, and moves within their law. In the
        wide component, it draws one coordinate again.
        """
        k, count = theta.shape
        scores, main, wide = self._components(theta)
        squares = self._degrees + (scores**2).sum(axis=0)
        spread = np.sqrt(step * (2 - step) * squares / rng.chisquare(self._degrees + k, count))
        moved = self.from_scores((1 - step) * scores + spread * rng.standard_normal((k, count)))
        is_wide = rng.logistic(size=count) < wide - main
        if not is_wide.any():
            return moved
        redrawn = rng.integers(k, size=count) == np.arange(k)[:, None]
        return np.where(is_wide, np.where(redrawn, self._sample_wide(rng, count), theta), moved)

    def _sample_wide(self, rng: np.random.Generator, count: int) -> Floats:
        k = len(self.center)
        scale = np.where(rng.random((k, count)) < 0.5 / k, _FAR, self._sd)
        return self.center[:, None] + scale * rng.standard_cauchy((k, count))

    def from_scores(self, scores: Floats) -> Floats:
        bent = self._mean + np.einsum("ij,jn->in", self._root, scores)
        power = np.where(bent >= 0, self._power, 2 - self._power)
        x = np.copysign(np.expm1(np.log1p(power * np.abs(bent)) / power), bent)
        return self.center[:, None] + self._sd * x

    def score(self, theta: Floats) -> tuple[Floats, Floats]:
        """Coordinates in which the main component is standard, and the log density."""
        if len(self.center) == 0:
            return theta, np.zeros(theta.shape[1])
        scores, main, wide = self._components(theta)
        return scores, np.logaddexp(main, wide)

    def _components(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The scores, and the log of each component's share of the density."""
        k, gap = len(self.center), theta - self.center[:, None]
        bent, log_slope = _bend(gap / self._sd, self._power)
        scores = np.einsum("ij,jn->in", self._whiten, bent - self._mean)
        constant = (
            math.lgamma((self._degrees + k) / 2)
            - math.lgamma(self._degrees / 2)
            - k / 2 * math.log(self._degrees * math.pi)
            + np.log(self._whiten.diagonal() / self._sd[:, 0]).sum()
        )
        main = log_slope.sum(axis=0) - (self._degrees + k) / 2 * np.log1p(
            (scores**2).sum(axis=0) / self._degrees
        )
        near, far = self._sd / (self._sd**2 + gap**2), _FAR / (_FAR**2 + gap**2)
        wide = np.log(near + (far - near) * (0.5 / k)).sum(axis=0)
        return (
            scores,
            main + (constant + math.log1p(-_WIDE_SHARE)),
            wide + (math.log(_WIDE_SHARE) - k * math.log(math.pi)),
        )


def _degrees_for(k: int, ess: float) -> float:
    return 2 + 2 * k + min(ess / 60, 15)


def _bend(x: Floats, power: Floats) -> tuple[Floats, Floats]:
    """The transform of Yeo and Johnson (2000), and the log of its derivative."""
    power, size = np.where(x >= 0, power, 2 - power), np.log1p(np.abs(x))
    return np.copysign(np.expm1(power * size) / power, x), (power - 1) * size


def _log_volume(draws: Floats) -> float:
    return float(np.linalg.slogdet(np.atleast_2d(np.cov(draws)))[1] / 2)


def _shrink_correlations(covariance: Floats, ess: float) -> Floats:
    """Pull the correlations toward zero by the share of them that is sampling noise."""
    variance = covariance.diagonal() + 1e-12
    correlation = covariance / np.sqrt(np.outer(variance, variance))
    squares = correlation[~np.eye(len(variance), dtype=bool)] ** 2
    noise = ((1 - squares) ** 2).sum() / ess / (squares.sum() + 1e-12)
    noise = np.clip(min(noise, np.linalg.eigvalsh(correlation)[0]), 1e-10, 1)  # keep ridges narrow
    return (1 - noise) * covariance + noise * np.diag(variance)
