"""The priors that a model takes where the user gives none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gmrf.hier._fixed import WeakNormal
from gmrf.hier._hyperparameters import Hyperparameter
from gmrf.hier._priors import Prior


@dataclass(frozen=True)
class DefaultPriors:
    """They are stored with draws, since another release may choose others. `laws` are by key."""

    laws: dict[str, Prior]
    fixed: WeakNormal


def default_laws(
    declared: Mapping[str, Sequence[Hyperparameter]],
    given: Mapping[str, Prior],
    stored: Mapping[str, Prior],
) -> dict[str, Prior]:
    """For each owner's hyperparameters that are not `given` a prior. A `stored` one comes first."""
    laws: dict[str, Prior] = {}
    for owner, hyperparameters in declared.items():
        for own in hyperparameters:
            keys = own.keys(owner).keys()
            if own.built_in and not keys & given.keys():
                kept = {key: stored[key] for key in keys if key in stored}
                laws |= kept or {own.default_key(owner): own.default}
    return laws
