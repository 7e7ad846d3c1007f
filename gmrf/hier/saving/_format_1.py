"""Migrating format 1, which has one response and only the labels of its default priors."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gmrf.hier._columns import Columns
from gmrf.hier._defaults import DefaultPriors
from gmrf.hier._fixed import WeakNormal
from gmrf.hier._priors import PC, Gamma, Prior

if TYPE_CHECKING:
    from gmrf.hier._model import Model

_OF_A_RESPONSE = [
    "formula",
    "shown",
    "family",
    "link",
    "trials",
    "weights",
    "index",
    "columns",
    "hidden",
]
_LAWS = {"PC": PC, "Gamma": Gamma}  # those of its defaults that have since changed
_LABEL = re.compile(r"(PC|Gamma)\(([^,]+), ([^)]+)\)(, that is .*)?")


def migrate(manifest: dict[str, Any]) -> dict[str, Any]:
    """As format 2, but with no "defaults": see `defaults_of`."""
    model = dict(manifest["model"])
    response = {key: model.pop(key) for key in _OF_A_RESPONSE} | {"name": "", "notes_doubts": True}
    return manifest | {"model": model | {"responses": [response], "defaults": None}}


def defaults_of(model: "Model", labels: Mapping[str, str]) -> DefaultPriors:
    """Those that this model was fitted with, from its priors' labels, which have six digits."""
    posterior = model._posterior
    laws: dict[str, Prior] = {}
    for key, label in labels.items():
        if found := _LABEL.fullmatch(label):
            laws[key] = _LAWS[found[1]](float(found[2]), float(found[3]))
    # Censored values counted as observed, and no row was scaled in.
    level, sd = posterior.likelihood.level_and_sd(posterior.data)
    return DefaultPriors(laws, WeakNormal(level, sd, Columns(posterior.fixed.X).leverages()))
