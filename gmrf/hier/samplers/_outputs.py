"""What every sampler keeps of the field, and how often."""

import math

import numpy as np
import scipy.sparse as sp

from gmrf._types import Floats
from gmrf.diagnostics._convergence import ess, normal_scores
from gmrf.hier.posterior._posterior import Posterior
from gmrf.mcmc._draws import Draws

WORTH = 0.33  # independent draws that each kept draw should be worth
_LEAST_WORTH = 0.15  # in any direction
MOST_REPEATS = 20
IMPRECISE = (
    "The posterior reaches values that double precision cannot evaluate, so part of it is cut off "
    "and these results may be wrong. One standard deviation is probably a million times another: "
    "look for extreme precisions, for a correlation of 1 or -1, and for terms that duplicate each "
    "other. A smooth kernel does this too: give gp() or nngp() a small jitter=, such as 1e-6."
)
UNEVALUATED = (
    "The posterior cannot be evaluated near its mode. It may be improper: give the "
    "hyperparameters proper priors, or fix them."
)


class Outputs:
    """`matrix` maps x to the latent coefficients and the terms' nodes. `watched` has the rows
    whose mixing is judged in warm-up: some coefficients, and two nodes a term."""

    def __init__(self, posterior: Posterior) -> None:
        self._fixed = posterior.fixed
        maps = {
            name: posterior.widen(matrix, block.coordinates.start)
            for block in posterior.blocks.values()
            for name, matrix in block.fields().items()
        }
        coefficients = posterior.widen(self._fixed.transform, 0)
        self.matrix = sp.vstack([coefficients, *maps.values()], format="csr")
        edges = np.cumsum([coefficients.shape[0], *(m.shape[0] for m in maps.values())])
        self._fields = {name: range(edges[k], edges[k + 1]) for k, name in enumerate(maps)}
        nodes = [rows[len(rows) * k // 4] for rows in self._fields.values() for k in (1, 3)]
        self.watched = self.matrix[[*range(min(edges[0], 12)), *nodes]]

    def draws(
        self,
        parameters: dict[str, Floats],
        values: Floats,
        info: dict[str, str | float],
        warnings: list[str],
        acceptance: dict[str, float],
    ) -> Draws:
        """`values` are draws of matrix @ x, with shape (chain, draw, row)."""
        latent = enumerate(np.flatnonzero(self._fixed.latent))
        scalars = parameters | {self._fixed.names[j]: values[:, :, k].copy() for k, j in latent}
        fields = {name: values[:, :, rows.start : rows.stop] for name, rows in self._fields.items()}
        return Draws(scalars, fields, info, warnings, acceptance)


def repeats_for(draws: Floats, worth: float = WORTH) -> tuple[int, Floats]:
    """The sweeps that a draw should take, and each variable's effective size, from every sweep's
    values of shape (chain, sweep, variable)."""
    chains, sweeps, count = draws.shape
    if count == 0:
        return 1, np.empty(0)
    sizes = np.nan_to_num(ess(normal_scores(draws.transpose(2, 0, 1))), nan=1)
    return min(math.ceil(worth * chains * sweeps / sizes.min()), MOST_REPEATS), sizes


def repeats_at(correlation: float) -> int:
    """The sweeps that a draw should take, if the slowest direction of all has this correlation."""
    sweeps = _LEAST_WORTH * (1 + correlation) / max(1 - correlation, 1e-9)
    return math.ceil(min(sweeps, MOST_REPEATS))
