"""From a fit to what its file holds."""

import ast
import dataclasses
import json
from collections.abc import Hashable
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd

from gmrf._checks import listing, suggest
from gmrf._formula._syntax import called, pieces
from gmrf.hier.saving import _fingerprint as fingerprint
from gmrf.hier.saving import _netcdf
from gmrf.hier.saving._encode import Encoder, Json, Unstorable
from gmrf.hier.saving._portable import portable
from gmrf.hier.saving._stored_priors import pack_defaults
from gmrf.hier.saving._trimming import trimmed
from gmrf.hier.terms._spde import SPDE

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit, Recipe
    from gmrf.hier._model import Model


def save(fit: "Fit", path: str, columns: Any) -> None:
    """`columns` are further ones of the table to keep."""
    model = fit._model
    wanted = model._stored_columns if columns is None else _read_names(columns, model._table)
    posterior, names = portable(fit.posterior[[*fit._scalars, *fit._nodes]])
    encoder = Encoder()
    manifest = {
        "format": _netcdf.FORMAT,
        "gmrf": import_module("gmrf").__version__,
        "kind": fit._kind,
        "model": _ModelWriter(encoder).model(model, wanted),
        "scalars": {name: names[name] for name in fit._scalars},
        "fields": {name: names[name] for name in fit._nodes},
        "attrs": encoder.value(_storable(fit.posterior.attrs)),
        "acceptance": encoder.value(fit._acceptance.to_dict()),
        "warnings": fit._warnings,
        "sampler_warnings": fit._sampler_warnings,
        "changes": fit._changes,
        "recipe": None if fit._recipe is None else _recipe(fit._recipe, encoder),
        "extras": encoder.value(fit._extras()),
        "fingerprint": _fingerprint(fit, encoder),
    }
    text = json.dumps(manifest, separators=(",", ":"), allow_nan=False)
    _netcdf.write(path, posterior, text.encode(), encoder.bytes)


def _read_names(columns: Any, table: pd.DataFrame) -> list[Any]:
    names = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    for name in names:
        if not isinstance(name, Hashable) or name not in table:
            raise ValueError(
                f"columns= names {name!r}, which is not a column.{suggest(name, table.columns)} "
                f"The columns are {listing(table.columns, 20)}."
            )
        try:
            Encoder().whole(table[name].array)
        except Unstorable as error:
            raise TypeError(
                f"A file cannot hold the {error} in the column {name!r}. Convert it to text or "
                "numbers, or leave it out of columns=."
            ) from None
    return names


def _storable(values: dict[Any, Any]) -> dict[Any, Any]:
    kept = {}
    for key, value in values.items():
        with suppress(Unstorable):
            Encoder().whole([key, value])
            kept[key] = value
    return kept


def _recipe(recipe: "Recipe", encoder: Encoder) -> Json:
    sampler: Any = recipe.sampler
    options = vars(sampler) if dataclasses.is_dataclass(sampler) else {}
    return {
        "sampler": recipe.sampler._name,
        "options": encoder.value(options),
        "warmup": recipe.warmup,
        "thin": recipe.thin,
    }


def _fingerprint(fit: "Fit", encoder: Encoder) -> Json:
    model = fit._model
    parts = {
        "parameters": fingerprint.parameters_of(model),
        "labels": _storable(fingerprint.labels_of(model)),
        "design": fingerprint.design_of(model),
        "priors": fingerprint.priors_of(model),
        "laws": fingerprint.laws_of(fit),
    }
    return {key: encoder.value(part) for key, part in parts.items()}


class _ModelWriter:
    """What cannot be stored is listed under "missing", with its key in the `scope` of `load`."""

    def __init__(self, encoder: Encoder) -> None:
        self._encoder, self._missing = encoder, list[Json]()

    def model(self, model: "Model", columns: list[Any]) -> Json:
        given = trimmed(model)
        formula, meshes = _with_meshes(model)
        variables = given.variables | meshes
        table = model._table[[c for c in model._table if c in given.columns or c in columns]]
        response = {
            "name": "",
            "formula": formula,
            "shown": model._text,
            "family": self._keep("argument", "family", given.family),
            "link": None if not isinstance(given.family, str) else model._likelihood.link,
            "trials": self._keep("argument", "trials", given.trials),
            "weights": self._keep("argument", "weights", given.weights),
            "index": self._keep("index", "index", table.index),
            "columns": [
                [self._encoder.value(name), self._keep("column", name, column.array)]
                for name, column in table.items()
            ],
            "notes_doubts": given.notes_doubts,
            "hidden": self._encoder.value(model._hidden),
        }
        return {
            "responses": [response],
            "priors": {key: self._keep("prior", key, law) for key, law in given.priors.items()},
            "defaults": self._encoder.value(pack_defaults(model._posterior.defaults)),
            "variables": {key: self._keep("variable", key, v) for key, v in variables.items()},
            "warnings": model._warnings,
            "missing": self._missing,
        }

    def _keep(self, role: str, key: str, value: Any) -> Json:
        try:
            return (self._encoder.variable if role == "variable" else self._encoder.whole)(value)
        except Unstorable as error:
            what = "class" if isinstance(value, type) else str(error)
            self._missing.append({"role": role, "key": key, "what": what})
            return None


def _with_meshes(model: "Model") -> tuple[str, dict[str, Any]]:
    """The formula with mesh= in each spde() that made its own, and those meshes. Another release,
    or another SciPy, need not make the same ones."""
    text, meshes, calls = model._arguments.formula, dict[str, Any](), model._formula.calls
    for piece in reversed(pieces(text)):
        tree = piece.tree
        if not isinstance(tree, ast.Call) or called(tree) != "spde":
            continue
        if any(option.arg == "mesh" for option in tree.keywords):
            continue
        own = [ast.dump(argument) for argument in tree.args]
        alike = [
            call.inner.mesh
            for call in calls.values()
            if isinstance(call.inner, SPDE) and [ast.dump(a.tree) for a in call._own] == own
        ]
        start, end = piece.start, piece.stop
        written = text[start:end].strip("{} ")
        if len(alike) == 1 and written.endswith(")"):
            meshes[name := f"_saved_mesh_{len(meshes)}"] = alike[0]
            pinned = f"{written[:-1].rstrip().removesuffix(',')}, mesh={name})"
            text = text[:start] + text[start:end].replace(written, pinned) + text[end:]
    return text, meshes
