"""The search for modes, on a sketch of the model where that is far cheaper to factor.

The search takes hundreds of evaluations, nearly all of them far from any mass. A sketch has the
same data and hyperparameters, and so much the same modes. Each of them is then climbed in the model
itself, which alone decides where they lie and what they weigh.
"""

from contextlib import suppress
from dataclasses import replace

from gmrf.hier.posterior._posterior import Posterior
from gmrf.hier.samplers.approximation._modes import Mode, find_modes, first_mode, with_mass
from gmrf.hier.samplers.approximation._profiles import ROW_SHORTFALL
from gmrf.hier.samplers.marginal._density import GaussianMarginal

_LEAST_SAVING = 4  # the model's cost over the sketch's


def search(density: GaussianMarginal) -> list[Mode]:
    """The modes that hold mass, largest first."""
    modes: list[Mode] = []
    for start in _modes_of_sketch(density) if density.costly else []:
        with suppress(FloatingPointError):
            mode = first_mode(density, start.theta)
            if not any(other.covers(mode.theta) for other in modes):
                modes.append(mode)
    return with_mass(modes) if modes else find_modes(density.posterior, density)


def _modes_of_sketch(density: GaussianMarginal) -> list[Mode]:
    """Empty, if there is no sketch that is worth its while."""
    posterior, tasks = _sketch(density.posterior), density.tasks
    if posterior is None:
        return []
    reserved = tasks.reserved
    try:
        sketch = GaussianMarginal(posterior, tasks)
        if _LEAST_SAVING * sketch.plan.cost > density.plan.cost:
            return []
        sketch.shortfall = ROW_SHORTFALL * len(posterior.response.data.y)
        return find_modes(posterior, sketch)
    except (FloatingPointError, MemoryError):  # the model itself may do better, or say why not
        return []
    finally:
        tasks.release_to(reserved)


def _sketch(posterior: Posterior) -> Posterior | None:
    sketched = {
        name: replace(block, term=term)
        for name, block in posterior.blocks.items()
        if (term := block.term.sketch()) is not None
    }
    return replace(posterior, blocks={**posterior.blocks, **sketched}) if sketched else None
