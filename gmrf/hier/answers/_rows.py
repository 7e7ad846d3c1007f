"""The rows and the terms that a question is about."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from gmrf._checks import check_choice, listing
from gmrf._formula._design import Design
from gmrf._formula._tables import as_table
from gmrf._row_labels import row_attrs
from gmrf.graph import Graph

if TYPE_CHECKING:
    from gmrf.hier._model import Model


def read_terms(model: "Model", term: Any) -> dict[str, str]:
    """For each term that is named: its name, or that of the part of it that is meant."""
    posterior = model._posterior
    owners = {name: name for name in posterior.terms}
    owners |= {f"{name}.{part}": name for name, t in posterior.terms.items() for part in t.parts()}
    if not owners:
        raise ValueError("This model has no terms, so leave out term=.")
    names = list(term) if isinstance(term, list | tuple) else [term]
    chosen = {owners[check_choice(name, "term", owners)]: name for name in names}
    suffixes = {name.removeprefix(posterior.originals[name]) for name in chosen}
    if len(chosen) < len(names) or len(suffixes) != 1:
        raise ValueError(f"term must name different terms of one linear predictor, not {term!r}.")
    return chosen


def as_rows(model: "Model", new: Any, terms: Sequence[str] | None = None) -> pd.DataFrame | None:
    """`new` as a table. A graph has a row for each area, if these terms, or all, need no more."""
    if not isinstance(new, Graph):
        return None if new is None else as_table(new, "new")
    formula = model._formula
    ids = [call.arguments[0].text for call in formula.calls.values() if call.on_areas]
    if len(set(ids)) != 1:
        raise ValueError(
            "A graph stands for its areas only if the model's terms on graphs have one id "
            f"column, and they have {listing(set(ids)) or 'none'}. Pass a table."
        )
    if lacking := sorted(formula.columns_needed(terms) - {ids[0]}):
        raise ValueError(
            f"A graph gives only {ids[0]!r}, but {listing(lacking)} must be known too. Pass a "
            "table with a row for each area, or ask for a term alone with term=."
        )
    return pd.DataFrame({ids[0]: new.nodes}, index=new.nodes.rename(ids[0]))


def attrs_of_rows(model: "Model", table: pd.DataFrame, design: Design) -> dict[Any, Any]:
    """For a result by row of this table, which has this design."""
    calls = model._formula.calls
    return row_attrs(
        table, [own[0] for name, own in design.columns.items() if calls[name].on_areas]
    )
