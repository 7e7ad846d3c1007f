"""From a file to a fit."""

import os
import time
import warnings
from collections.abc import Mapping
from typing import Any, cast

from gmrf._atomic import as_path
from gmrf._checks import check_flag, warn
from gmrf._formula._doubts import noting_doubts
from gmrf.hier._fit import KINDS, Fit
from gmrf.hier._model import Model
from gmrf.hier.saving import _fingerprint as fingerprint
from gmrf.hier.saving._format_1 import defaults_of
from gmrf.hier.saving._stored_draws import StoredDraws
from gmrf.hier.saving._trust import Untrusted, check_formula
from gmrf.mcmc._draws import Draws


def load(
    path: str | os.PathLike[str], *, scope: Mapping[str, Any] | None = None, trust: bool = False
) -> Fit:
    """Read a fit that `Fit.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path-like
    scope : dict, optional
        What a file cannot hold: your functions and terms, by their names in the formula; your
        `Family`, as "family"; your own kind of prior, by its key. Other entries are ignored.
    trust : bool
        Allow any Python in the formula, which is then run. By default it may only do arithmetic
        and call the terms, the usual transforms, and what is in `scope`.

    Raises
    ------
    ValueError
        If the file is damaged, foreign or newer, or needs `scope` or `trust`.

    Warns
    -----
    UserWarning
        If a prior, a term's precision or the likelihood is no longer what was fitted, or the
        formula is now read otherwise.
    """
    from gmrf.hier.saving._contents import read  # which imports h5py

    name, trust = as_path(path), check_flag(trust, "trust")
    if not isinstance(scope, Mapping | None):
        raise TypeError(f"scope must be a dict from names to objects, not {type(scope).__name__}.")
    saved = read(name)
    saved.supply(scope or {}, name)
    if not trust:
        _check(saved.formula, list(saved.columns), saved.variables, name)
    advice = (
        f"It was saved by gmrf {saved.version}. "
        + "Check that scope= holds just what was fitted. " * bool(saved.missing)
        + f"xarray.open_dataset({name!r}, group='posterior') gives the bare draws."
    )
    try:
        with warnings.catch_warnings(), noting_doubts(saved.notes_doubts) as doubts:
            warnings.simplefilter("ignore")  # they were given when it was fitted
            fit = _rebuild(saved)
            changes = fingerprint.changes(fit, saved.fingerprint)
    except MemoryError:
        raise
    except Exception as error:
        reason = f"it has no draws of {error}" if isinstance(error, KeyError) else str(error)
        if saved.defaults is None:  # format 1
            return cast(Fit, StoredDraws(saved, reason))
        raise ValueError(
            f"The model in {name!r} cannot be built as it was: {reason.rstrip('.')}. {advice}"
        ) from error
    if doubts:
        caution = (
            f"Fit {saved.shown!r} again. Its draws and answers stand for the data as gmrf "
            f"{saved.version} read them, which may not be as they were meant. {' '.join(doubts)}"
        )
        _note(fit, caution)
        warn(caution)
    fit._changes = list(dict.fromkeys([*saved.changes, *changes]))
    if changes:
        caution = (
            f"The model differs from the one that was fitted, in {'; '.join(changes)}. The draws "
            "are as they were saved, but what uses the model may be wrong, such as loo() and "
            "predictions beyond the nodes."
        )
        _note(fit, caution)
        warn(f"{caution} {advice}")
    return fit


def _note(fit: Fit, caution: str) -> None:
    """A fit that was loaded and saved again has it already."""
    if caution not in fit._warnings:
        fit._warnings.append(caution)


def _check(formula: str, columns: list[Any], variables: Mapping[str, Any], name: str) -> None:
    try:
        check_formula(formula, columns, variables)
    except Untrusted as error:
        raise ValueError(
            f"The formula in {name!r} has the expression {str(error)!r}, which is not known to be "
            f"harmless. Loading would run it as Python. If you trust the file, pass trust=True. "
            f"The whole formula is {formula!r}."
        ) from None
    except Exception as error:
        raise ValueError(f"{name!r} is damaged: its formula {formula!r} is malformed.") from error


def _rebuild(saved: Any) -> Fit:
    model = object.__new__(Model)
    context = {"scope": saved.variables, "defaults": saved.defaults}
    model._build(saved.formula, saved.table(), **context, **saved.arguments)
    if saved.defaults is None:
        model = model._under(defaults_of(model, saved.fingerprint["priors"]))
    else:  # format 1 held every column, wanted or not
        model._stored_columns = list(saved.columns)
    if saved.hidden is not None:
        model = model._without(saved.hidden)
    model._text, model._warnings = saved.shown, saved.model_warnings
    if conflicts := fingerprint.conflicts(model, saved.fingerprint):
        raise ValueError(f"it differs in {', '.join(conflicts)}")
    scalars, fields = saved.scalars, saved.fields
    unjudged = frozenset([*scalars, *fields])
    draws = Draws(scalars, fields, {}, saved.sampler_warnings, saved.acceptance, unjudged)
    fit = KINDS[saved.kind]._of(model, draws, time.perf_counter(), saved.recipe, saved.extras, True)
    # The derived ones too are as they were saved.
    fit.posterior.update({name: (("chain", "draw"), draws) for name, draws in scalars.items()})
    fit._scalars = list(dict.fromkeys([*scalars, *fit._scalars]))
    fit.posterior.attrs, fit._warnings = saved.attrs, saved.warnings
    return fit
