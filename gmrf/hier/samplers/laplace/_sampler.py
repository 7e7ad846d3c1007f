"""Independent draws from the approximation, arranged as chains."""

from dataclasses import dataclass, replace

import numpy as np

from gmrf._blas import one_blas_thread
from gmrf._checks import check_choice
from gmrf._run_options import RunOptions
from gmrf._tasks import Tasks
from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers._base import DirectSampler, heavy_increments, joint_model
from gmrf.hier.samplers._outputs import Outputs
from gmrf.hier.samplers.laplace._fields import LaplaceMarginal
from gmrf.hier.samplers.laplace._rules import RULES
from gmrf.mcmc._draws import Draws


@dataclass(frozen=True)
class NestedLaplace(DirectSampler):
    integration: str = "auto"
    name = "laplace"

    def __post_init__(self) -> None:
        check_choice(self.integration, "integration", ["auto", *RULES])

    def unsupported(self, posterior: Posterior) -> str | None:
        for response in posterior.responses:
            if None not in response.likelihood.auxiliaries:
                return "this family"
            # Their rows' curvatures are matrices, of which it would take only the row sums.
            if response.is_composite:
                return joint_model(posterior.only(response))
        return heavy_increments(posterior)

    def draw(self, posterior: Posterior, options: RunOptions, tasks: Tasks) -> Draws:
        outputs = Outputs(posterior)
        options.check_memory(outputs.matrix.shape[0])
        total = options.chains * options.draws
        name = self.integration
        if name == "auto":
            name = "grid" if len(posterior.sampled) <= 2 else "ccd"
        with tasks, one_blas_thread(), np.errstate(all="ignore"):
            marginal = LaplaceMarginal(posterior, tasks, options.rng)
            rule = RULES[name](marginal, (total + 1) // 2, options.rng)
            at = np.repeat(rule.at, 2)
            slots = options.rng.permutation(len(at))  # so that any run of a chain is a fair sample
            counts = np.bincount(rule.at)
            used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            values = np.empty((len(at), outputs.matrix.shape[0]))
            rows = [slots[at == j] for j in used]
            marginal.draw(rule.points[:, used], rows, outputs.matrix, values)
            theta = marginal.ridge.inverse(rule.draws[:, np.argsort(slots)[:total]])
            theta = theta.reshape(len(theta), options.chains, options.draws)
            parameters, _ = posterior.evaluate(theta)
        info: dict[str, str | float] = {"sampler": self.name, "approximate": 1}
        info |= {"integration": name, "points": rule.evaluations, "modes": len(marginal.modes)}
        values = values[:total].reshape(options.chains, options.draws, values.shape[1])
        draws = outputs.draws(parameters, values, info, [], {})
        return replace(draws, undiagnosed=frozenset([*draws.scalars, *draws.fields]))
