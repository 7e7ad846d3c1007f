"""Telling whether a model that is built again is the one that was fitted.

A file holds a model's arguments, and a later release or the caller's functions may make something
else of them. If the names, nodes or design differ, the draws cannot be read. If only a law does,
they can, but new draws would be from another posterior.
"""

import math
import re
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gmrf._checks import listing
from gmrf._types import Floats
from gmrf.hier._prediction import Prediction
from gmrf.hier._priors import Density, as_prior
from gmrf.hier.likelihoods._custom import Custom
from gmrf.hier.likelihoods._labelled import Labelled
from gmrf.hier.terms._extension import Coupling
from gmrf.hier.terms._process import Process
from gmrf.sparse import cholesky

if TYPE_CHECKING:
    from gmrf.hier._fit import Fit
    from gmrf.hier._model import Model

Probe = list[float]
_SLACK = 1e-9  # relative, for rounding
_NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"


def _weights(count: int) -> Floats:
    return 1.5 + np.cos(np.arange(count))


def probe(values: Any) -> Probe:
    """A weighted sum of a vector or a sparse matrix, and that of its absolute values."""
    if sp.issparse(values):
        left, right = map(_weights, values.shape)
        return [float(left @ (matrix @ right)) for matrix in (values, abs(values))]
    values = np.nan_to_num(values, nan=0.25, posinf=0.5, neginf=-0.75)
    return [float(_weights(len(values)) @ vector) for vector in (values, abs(values))]


def _fine_probe(values: Any) -> Probe:
    """A thousand times as strict as `probe`, with weights that have no period. So it sees one
    entry of a million change, or two change places."""

    def weights(count: int) -> Floats:
        return np.random.PCG64(count).random_raw(count) / 2.0**64 + 0.5  # the same in any NumPy

    if sp.issparse(values):
        values = values @ weights(values.shape[1])
    values = np.nan_to_num(values, nan=0.25, posinf=0.5, neginf=-0.75) * weights(len(values))
    return [float(values.sum()), float(abs(values).sum() / 1000)]


def _agree(saved: Probe, rebuilt: Probe | None, tolerance: float) -> bool:
    if rebuilt is None:
        return False
    return bool(np.allclose(saved, rebuilt, 0, tolerance * saved[1], equal_nan=True))


def labels_of(model: "Model") -> dict[str, Any]:
    """What the draws' positions stand for."""
    posterior, calls = model._posterior, model._formula.calls
    found = {f"nodes of {name}": call.nodes(name).labels for name, call in calls.items()}
    if isinstance(posterior.likelihood, Labelled):
        found["categories"] = posterior.likelihood.categories
    return found


def parameters_of(model: "Model") -> list[str]:
    posterior = model._posterior
    return [*posterior.fixed.names, *(p.name for p in posterior.hyperparameters), *posterior.terms]


def design_of(model: "Model", probe: Callable[[Any], Probe] = probe) -> dict[str, Probe]:
    design, data, fixed = model._design, model._data, sp.csc_array(model._design.fixed)
    parts = {"lower response": data.low, "upper response": data.high, "size": data.size}
    parts["offset"] = design.offset
    parts |= {f"column {name}": fixed[:, [j]] for j, name in enumerate(model._formula.fixed_names)}
    parts |= {f"rows of {name}": matrix for name, matrix in design.projections.items()}
    return {name: probe(values) for name, values in parts.items()}


def priors_of(model: "Model") -> dict[str, str]:
    posterior = model._posterior
    return posterior.fixed.labels() | {p.key: p.label for p in posterior.hyperparameters}


def laws_of(fit: "Fit") -> dict[str, Probe]:
    """The terms' precision matrices and the rows' log-likelihoods, at the first draw."""
    model, posterior = fit._model, fit._model._posterior
    first = {p.name: fit.posterior[p.name].values[0, :1] for p in posterior.hyperparameters}
    if not (seen := model._data.informative).any():
        return _laws_at(model, first, None)
    once = Prediction(fit, None, "link", None, Coupling.SHARED, fit._shape[1], 0, 1, False)
    return _laws_at(
        model, first, np.concatenate([link[0] for _, link in once.chunks()], 1)[:, seen]
    )


def _laws_at(model: "Model", first: dict[str, Floats], eta: Floats | None) -> dict[str, Probe]:
    posterior, seen, found = model._posterior, model._data.informative, {}
    for name, term in posterior.terms.items():
        found[f"constraints of {name}"] = [float(term.structure.rank)] * 2
        # The inverse of a covariance matrix is too sensitive to rounding to be compared.
        if not isinstance(model._formula.calls[posterior.originals[name]].inner, Process):
            coefficients = term.coefficients(posterior.values_of(name, first))[0]
            matrix = term.pieces().total(np.array([np.ravel(c)[0] for c in coefficients]))
            found[f"precision of {name}"] = probe(matrix)
    if eta is not None:
        values = [value[:, None] for value in posterior.values_of("noise", first)]
        with np.errstate(all="ignore"):
            each = model._likelihood.pointwise(model._data[seen], eta, values)
        found["likelihood"] = probe(each[0])
    return found


def conflicts(model: "Model", saved: dict[str, Any]) -> list[str]:
    """The differences that would give the draws another meaning."""
    if names := set(saved["parameters"]) ^ set(parameters_of(model)):
        return [f"the parameters {listing(sorted(names))}"]
    labels, design = labels_of(model), design_of(model)
    slack = format_1_slack(model) if model._arguments.notes_doubts else _SLACK
    found = [key for key, own in saved["labels"].items() if not _same(own, labels.get(key), slack)]
    found += [k for k, own in saved["design"].items() if not _agree(own, design.get(k), slack)]
    return [f"the {key}" for key in found]


def format_1_slack(model: "Model") -> float:
    """Its designs were computed in float32 where the columns were."""
    narrow = any(column.dtype == np.float32 for _, column in model._table.items())
    return 1e-4 if narrow else _SLACK


def changes(fit: "Fit", saved: dict[str, Any]) -> list[str]:
    """The differences that only new draws, or a likelihood's values, would show."""
    priors, laws = priors_of(fit._model), laws_of(fit)
    return [
        f"the prior of {key}, which was {label} and is {priors.get(key, 'on another scale')}"
        for key, label in saved["priors"].items()
        if not _same_prior(label, priors.get(key, ""))
    ] + [f"the {key}" for key, own in saved["laws"].items() if not _agree(own, laws.get(key), 1e-6)]


def outline(model: "Model") -> dict[str, Any]:
    """Enough to tell its posterior from another, without any draws, as JSON can hold it."""
    posterior, likelihood = model._posterior, model._likelihood
    # Not at the starting values, which a later release may choose otherwise.
    values = {
        p.name: np.array([p.known if p.known is not None else _inside(p.low, p.high)])
        for p in posterior.hyperparameters
    }
    eta = likelihood.unstack(posterior.data.offset[None] + 0.3) if len(posterior.data.y) else None
    with np.errstate(all="ignore"):
        probes = design_of(model) | _laws_at(model, values, eta) | _details_of(model)
    for key, labels in labels_of(model).items():
        for k in range(labels.nlevels):
            if labels.get_level_values(k).dtype.kind == "f":
                probes[f"{key}, {k}"] = probe(labels.get_level_values(k).to_numpy())
    texts = {"formula": "".join(model._text.split()), "family": model._family}
    return {
        "texts": texts | {"link": likelihood.link},
        "probes": probes,
        "priors": priors_of(model),
    }


def _details_of(model: "Model") -> dict[str, Probe]:
    """What a slip in the data, a variable in the formula or a prior's later digits can change,
    unseen by the rest."""
    found = {f"{key}, in detail": own for key, own in design_of(model, _fine_probe).items()}
    if isinstance(model._likelihood, Custom):
        found["effect_sd"] = probe([model._likelihood.family.effect_sd])
    for key, given in model._arguments.priors.items():
        prior = as_prior(given, key)
        numbers = np.array([getattr(prior, field.name) for field in fields(prior)])
        if isinstance(prior, Density) and len(numbers) == 0:
            low, high = prior._support()
            numbers = prior._logpdf(np.array([x := _inside(low, high), _inside(x, high)]))
        found |= {f"prior of {key}, number {k}": probe([x]) for k, x in enumerate(numbers, 1)}
    for name, call in model._formula.calls.items():
        C, increments = call.term.structure.constraints, call.term.increments
        if C.shape[0]:  # a vector's squared length in their span, which is the same in any basis
            seen = C @ _weights(C.shape[1])
            found[f"span of the constraints of {name}"] = probe(
                [seen @ cholesky(C @ C.T).solve(seen)]
            )
        if increments is not None:
            found[f"increments of {name}"] = probe(increments.T @ increments)
        if isinstance(call.inner, Process):
            found |= {f"{k} of {name}": probe(v) for k, v in call.inner.definition().items()}
    return found


def differences(saved: dict[str, Any], own: dict[str, Any], slack: float = _SLACK) -> list[str]:
    """Between two outlines."""
    found = [key for key, text in saved["texts"].items() if own["texts"].get(key) != text]
    found += [k for k, v in saved["probes"].items() if not _agree(v, own["probes"].get(k), slack)]
    priors = saved["priors"].items()
    found += [f"prior of {k}" for k, v in priors if not _same_prior(v, own["priors"].get(k, ""))]
    return [f"the {key}" for key in dict.fromkeys(key.removesuffix(", in detail") for key in found)]


def _inside(low: float, high: float) -> float:
    if math.isfinite(high - low):
        return 0.4 * low + 0.6 * high
    return low + 1 if math.isfinite(low) else min(high - 1, 0.5)


def _same(saved: Any, rebuilt: Any, slack: float) -> bool:
    """Labels that were computed, such as places and knots, may differ by rounding."""
    if rebuilt is None or (saved.nlevels, len(saved)) != (rebuilt.nlevels, len(rebuilt)):
        return False
    for k in range(saved.nlevels):
        a, b = saved.get_level_values(k), rebuilt.get_level_values(k)
        if a.dtype.kind == b.dtype.kind == "f":
            if not np.allclose(a, b, 0, slack * np.abs(a).max()):
                return False
        elif a.tolist() != b.tolist():
            return False
    return True


def _same_prior(saved: str, rebuilt: str) -> bool:
    """By the law's name and its numbers, of which the last digit may be rounded the other way."""
    a, b = (list(map(float, re.findall(_NUMBER, label))) for label in (saved, rebuilt))
    alike = saved.partition("(")[0] == rebuilt.partition("(")[0] and len(a) == len(b)
    return alike and all(math.isclose(x, y, rel_tol=2e-3) for x, y in zip(a, b, strict=True))
