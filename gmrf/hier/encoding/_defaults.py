"""Default priors as plain values, for a saved fit or a checkpoint."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmrf._formula._basis import ConditionedBasis
from gmrf.hier.parameters._priors import PC, Gamma, Prior
from gmrf.hier.posterior._defaults import DefaultPriors
from gmrf.hier.posterior._fixed import WeakNormal
from gmrf.hier.posterior._posterior import Posterior

_LAWS = {"PC": PC, "Gamma": Gamma}  # those of format 1's defaults that have since changed
_LABEL = re.compile(r"(PC|Gamma)\(([^,]+), ([^)]+)\)(, that is .*)?")


def pack_defaults(defaults: DefaultPriors) -> dict[str, Any]:
    fixed = {
        response: {key: vars(weak) for key, weak in own.items()}
        for response, own in defaults.fixed.items()
    }
    return {"laws": defaults.laws, "fixed": fixed}


def unpack_defaults(values: dict[str, Any]) -> DefaultPriors:
    fixed = {
        response: {key: _weak(**fields) for key, fields in own.items()}
        for response, own in values["fixed"].items()
    }
    return DefaultPriors(dict(values["laws"]), fixed)


def _weak(weights: Any, **numbers: Any) -> WeakNormal:
    return WeakNormal(
        weights=np.asarray(weights, float), **{k: float(v) for k, v in numbers.items()}
    )


def defaults_of_format_1(posterior: Posterior, labels: Mapping[str, str]) -> DefaultPriors:
    """Those that it was fitted with, from its priors' labels, which have six digits."""
    laws: dict[str, Prior] = {}
    for key, label in labels.items():
        if match := _LABEL.fullmatch(label):
            laws[key] = _LAWS[match[1]](float(match[2]), float(match[3]))
    # Censored values counted as observed, and no row was scaled in.
    level, sd = posterior.response.likelihood.level_and_sd(posterior.response.data)
    weak = WeakNormal(level, sd, ConditionedBasis(posterior.fixed.X).leverages())
    return DefaultPriors(laws, {"": {"": weak}})
