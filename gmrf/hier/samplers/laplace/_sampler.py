"""Independent draws from the approximation, arranged as chains."""

from dataclasses import dataclass, replace

import numpy as np

from gmrf._blas import one_blas_thread
from gmrf._checks import check_choice
from gmrf.hier._posterior import Posterior
from gmrf.hier.samplers._base import Sampler, heavy_increments
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers._progress import Goal
from gmrf.hier.samplers.laplace._fields import Surface
from gmrf.hier.samplers.laplace._rules import RULES
from gmrf.mcmc._draws import Draws
from gmrf.mcmc._run import Run


@dataclass(frozen=True)
class NestedLaplace(Sampler):
    integration: str = "auto"
    _name = "laplace"

    def __post_init__(self) -> None:
        check_choice(self.integration, "integration", ["auto", *RULES])

    def _obstacle(self, posterior: Posterior) -> str | None:
        if None not in posterior.likelihood.auxiliaries:
            return "this family"
        return heavy_increments(posterior)

    def _sample(self, posterior: Posterior, run: Run, goal: Goal) -> Draws:
        outputs, total, name = Outputs(posterior), run.chains * run.draws, self.integration
        run.check_memory(outputs.matrix.shape[0])
        if name == "auto":
            name = "grid" if len(posterior.sampled) <= 2 else "ccd"
        with run, one_blas_thread(), np.errstate(all="ignore"):
            surface = Surface(posterior, run)
            rule = RULES[name](surface, (total + 1) // 2, run.rng)
            # Shuffled, so that any stretch of a chain is a fair sample.
            slots, at = run.rng.permutation(2 * len(rule.at)), np.repeat(rule.at, 2)
            counts = np.bincount(rule.at)
            used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            values, rows = (
                np.empty((len(at), outputs.matrix.shape[0])),
                [slots[at == j] for j in used],
            )
            surface.fields.draw(rule.points[:, used], surface.start, rows, outputs.matrix, values)
            theta = surface.unfold(rule.draws[:, np.argsort(slots)[:total]])
            parameters, _ = posterior.evaluate(theta.reshape(len(theta), run.chains, run.draws))
        info: dict[str, str | float] = {"sampler": self._name, "approximate": 1}
        info |= {"integration": name, "points": rule.evaluations, "modes": len(surface.modes)}
        values = values[:total].reshape(run.chains, run.draws, values.shape[1])
        draws = outputs.draws(parameters, values, info, [], {})
        return replace(draws, unjudged=frozenset([*draws.scalars, *draws.fields]))
