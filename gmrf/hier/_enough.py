"""Deciding when a run has reached `target_ess`."""

import math
from typing import TYPE_CHECKING

from gmrf._checks import check_number, warn
from gmrf.diagnostics._report import LEAST_ESS, ConvergenceWarning, smallest_ess
from gmrf.hier._fit import Fit
from gmrf.mcmc._draws import Draws

if TYPE_CHECKING:
    from gmrf.hier._model import Model


class Enough:
    """A chain has `first` draws at the first check, and by default at `most`."""

    def __init__(self, model: "Model", target: float, chains: int) -> None:
        self._model, self._target = model, check_number(target, "target_ess", positive=True)
        self.first = max(math.ceil(1.5 * target / chains), 100)
        self.most = 100 * self.first

    def shortfall(self, draws: Draws) -> float:
        """The factor by which the draws seem too few. A target that would pass the usual check of
        convergence also waits for the chains to agree."""
        fit = Fit(self._model, draws, 0, quiet=True)
        waits = self._target >= LEAST_ESS and not fit._converged
        return max(self._target / smallest_ess(fit._judged()), 1.01 * waits)

    def judge(self, fit: Fit) -> None:
        fit.posterior.attrs["ess"] = reached = smallest_ess(fit._judged())
        if reached < self._target:
            message = (
                f"The run ended with an effective sample size of {reached:,.0f}, short of "
                f"target_ess={self._target:g}. Allow more draws=, or raise thin=."
            )
            fit._warnings.append(message)
            warn(message, ConvergenceWarning)
