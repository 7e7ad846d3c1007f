"""Default priors as plain values, for a saved fit or a checkpoint."""

from typing import Any

import numpy as np

from gmrf.hier._defaults import DefaultPriors
from gmrf.hier._fixed import WeakNormal


def pack_defaults(defaults: DefaultPriors) -> dict[str, Any]:
    """The coefficients' prior is by response, then by predictor. A sole one is named ""."""
    return {"laws": defaults.laws, "fixed": {"": {"": vars(defaults.fixed)}}}


def unpack_defaults(values: dict[str, Any]) -> DefaultPriors:
    fixed = values["fixed"][""][""]
    weights = np.asarray(fixed["weights"], float)
    weak = WeakNormal(float(fixed["level"]), float(fixed["sd"]), weights)
    return DefaultPriors(dict(values["laws"]), weak)
