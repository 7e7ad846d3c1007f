"""Adding draws to a fit."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gmrf._types import Floats
from gmrf.hier.samplers._store import fits_in_memory, make_room, with_place
from gmrf.mcmc._draws import Draws
from gmrf.random._seeding import Seed, as_generator, keyed

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit

_OF_ONE_RUN = ("interrupted", "ess")


def fresh_stream(rng: Seed, count: int) -> np.random.Generator:
    """For the draws after the first `count`. No earlier run of the fit had it, on any seed."""
    return keyed(as_generator(rng), count)


def room_for(fit: "Fit", draws: int) -> dict[str, Floats]:
    """For each field with this many more draws. It is claimed before any is sampled."""
    chains, count = fit._shape
    names = [name for name in fit._nodes if name in fit.posterior]
    shapes = {name: (chains, count + draws, fit._values(name).shape[2]) for name in names}
    in_memory = fits_in_memory(2 * sum(map(math.prod, shapes.values())))  # beside the two runs
    return {name: make_room(shape, in_memory) for name, shape in shapes.items()}


def joined(fit: "Fit", more: Draws, room: dict[str, Floats]) -> Draws:
    """Acceptance rates are averaged over the draws. Other facts are those of the latest run."""
    scalars = {
        name: np.concatenate([fit._values(name), new], axis=1)
        for name, new in more.scalars.items()
        if name in fit.posterior
    }
    fields = {}
    for name, own in room.items():
        old, new = fit._values(name), more.fields[name]
        fields[name] = np.asarray(own[:, : old.shape[1] + new.shape[1]])
        np.concatenate([old, new], axis=1, out=fields[name])
    share = fit._shape[1] / next(iter((scalars | fields).values())).shape[1]
    rates = {
        name: share * float(fit._acceptance.get(name, rate)) + (1 - share) * rate
        for name, rate in more.acceptance.items()
    }
    before = {k: v for k, v in fit.posterior.attrs.items() if k not in _OF_ONE_RUN}
    info = before | more.info | {"runs": fit.posterior.attrs.get("runs", 1) + 1}
    info = with_place(info, room.values())
    warnings = list(dict.fromkeys([*fit._sampler_warnings, *more.warnings]))
    return Draws(scalars, fields, info, warnings, rates, more.unjudged)
