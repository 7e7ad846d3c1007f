"""An independence proposal with a component at each mode."""

from collections.abc import Sequence

import numpy as np

from gmrf._types import Floats, Ints
from gmrf.mcmc._proposal import Proposal


class Mixture:
    """Every component keeps some weight, however slight its mode. Points are (k, count)."""

    def __init__(self, components: Sequence[Proposal], masses: Floats) -> None:
        self.components = components
        self._weights = 0.85 * masses / masses.sum() + 0.15 / len(masses)

    def refit(self, draws: Floats, ess: float) -> "Mixture":
        nearest = self.score(draws)[0]
        shares = np.bincount(nearest, minlength=len(self.components)) / len(nearest)
        components = [
            part.refit(draws[:, nearest == c], ess * share) if share * len(nearest) > 3 else part
            for c, (part, share) in enumerate(zip(self.components, shares, strict=True))
        ]
        return Mixture(components, shares)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if len(self.components) == 1:
            return self.components[0].sample(rng, count)
        which = rng.choice(len(self.components), count, p=self._weights)
        return np.choose(which, [part.sample(rng, count) for part in self.components])

    def near(self, theta: Floats, step: float, rng: np.random.Generator) -> Floats:
        """As a Proposal's, within a component that is drawn given the point."""
        if len(self.components) == 1:
            return self.components[0].near(theta, step, rng)
        weighted = np.log(self._weights)[:, None] + [p.score(theta)[1] for p in self.components]
        which = (weighted + rng.gumbel(size=weighted.shape)).argmax(axis=0)
        return np.choose(which, [part.near(theta, step, rng) for part in self.components])

    def score(self, theta: Floats) -> tuple[Ints, Floats, Floats]:
        """The likeliest component, the point's standard coordinates in it, and the log density."""
        if len(self.components) == 1:
            return np.zeros(theta.shape[1], int), *self.components[0].score(theta)
        scores, densities = zip(*(part.score(theta) for part in self.components), strict=True)
        weighted = np.log(self._weights)[:, None] + densities
        nearest = weighted.argmax(axis=0)
        return nearest, np.choose(nearest, scores), np.logaddexp.reduce(weighted)
