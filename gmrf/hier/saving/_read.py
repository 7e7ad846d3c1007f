"""What a file holds, as values. None of it has been evaluated."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_count
from gmrf._formula._tables import LOADED
from gmrf.hier._result import SamplerSettings
from gmrf.hier.encoding._decode import Decoder, join_columns
from gmrf.hier.encoding._defaults import unpack_defaults
from gmrf.hier.running._store import with_place
from gmrf.hier.samplers import SAMPLERS
from gmrf.hier.samplers._automatic import Automatic
from gmrf.hier.samplers.laplace._sampler import NestedLaplace
from gmrf.hier.samplers.marginal._conjugate import Conjugate
from gmrf.hier.saving._format_1 import migrate
from gmrf.hier.saving._netcdf import Reader, check_version, damage_reported, reading

_SAMPLERS: dict[str, Any] = {name: type(sampler) for name, sampler in SAMPLERS.items()}
_SAMPLERS |= {"auto": Automatic, "laplace": NestedLaplace, "conjugate": Conjugate}
_ROLES = {
    "variable": "the formula's",
    "argument": "the argument",
    "prior": "the prior on",
    "column": "the values of the column",
    "index": "the table's",
}


def read(path: str, kinds: Collection[str]) -> "Contents":
    with reading(path) as reader:
        with damage_reported(path):
            manifest = json.loads(reader.array("model", "manifest", "u1").tobytes())
            version = check_count(manifest["format"], "its format")
        check_version(version, path)
        with damage_reported(path):
            return Contents(migrate(manifest) if version == 1 else manifest, reader, kinds)


class Contents:
    def __init__(self, manifest: Any, reader: Reader, kinds: Collection[str]) -> None:
        decoder = Decoder(reader.array("model", "arrays", "u1"), reader.size)
        value, model = decoder.value, manifest["model"]
        self.version = str(manifest["gmrf"])
        self.kind = manifest["kind"]
        if self.kind not in kinds:
            raise ValueError(f"it holds the unknown kind of fit {self.kind!r}")
        (response,) = model["responses"]
        self.formula, self.shown = _texts([response["formula"], response["shown"]])
        self.arguments = {k: value(response[k]) for k in ("family", "link", "trials", "weights")}
        self.arguments["priors"] = {key: value(law) for key, law in model["priors"].items()}
        self.variables = {key: decoder.variable(v) for key, v in model["variables"].items()}
        defaults = value(model["defaults"])
        self.defaults = None if defaults is None else unpack_defaults(defaults)
        self._rows = {"index": value(response["index"])}
        self.columns = dict(value(response["columns"]))
        self.notes_doubts = response["notes_doubts"] is True
        self.hidden = value(response["hidden"])
        self.model_warnings = _texts(model["warnings"])
        self.missing = [(m["role"], *_texts([m["key"], m["what"]])) for m in model["missing"]]
        if not {role for role, _, _ in self.missing} <= _ROLES.keys():
            raise ValueError("it lacks something of an unknown kind")
        self.attrs, self.acceptance, self.extras = (
            dict(value(manifest[key])) for key in ("attrs", "acceptance", "extras")
        )
        self.warnings, self.sampler_warnings, self.changes = (
            _texts(manifest[key]) for key in ("warnings", "sampler_warnings", "changes")
        )
        self.fingerprint = {key: value(part) for key, part in manifest["fingerprint"].items()}
        recipe = manifest["recipe"]
        sampler = _SAMPLERS[recipe["sampler"]](**value(recipe["options"]))
        self.settings = SamplerSettings(sampler, recipe["warmup"], recipe["thin"])
        self.scalars, fields = (
            {
                name: reader.array("posterior", stored, "<f8")
                for name, stored in manifest[key].items()
            }
            for key in ("scalars", "fields")
        )
        self.attrs = with_place(self.attrs, fields.values())
        self.fields = {name: np.asarray(x).reshape(*x.shape[:2], -1) for name, x in fields.items()}
        shapes = {x.shape for x in self.scalars.values()} | {x.shape[:2] for x in fields.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or 0 in shape:
            raise ValueError("its variables differ in their numbers of chains and draws")

    def supply(self, scope: Mapping[str, Any], path: str) -> None:
        """Fill in what could not be stored."""
        if absent := [entry for entry in self.missing if entry[1] not in scope]:
            needs = ", ".join(f"{_ROLES[role]} {key!r} ({what})" for role, key, what in absent)
            entries = ", ".join(
                f"{key!r}: {key if role == 'variable' and key.isidentifier() else '...'}"
                for role, key, _ in self.missing
            )
            raise ValueError(
                f"This fit needs what a file cannot hold: {needs}. Define that as it was fitted, "
                f"and call gmrf.load({path!r}, scope={{{entries}}})."
            )
        places = {
            "variable": self.variables,
            "argument": self.arguments,
            "prior": self.arguments["priors"],
            "column": self.columns,
            "index": self._rows,
        }
        for role, key, _ in self.missing:
            places[role][key] = scope[key]

    def table(self) -> pd.DataFrame:
        names = pd.Index(list(self.columns), tupleize_cols=False)
        table = join_columns(list(self.columns.values()), self._rows["index"], names)
        table.attrs[LOADED] = True
        return table


def _texts(values: Any) -> list[str]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError("it has something else where text belongs")
    return values
