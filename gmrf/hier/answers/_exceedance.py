"""The probability of passing a threshold."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gmrf._checks import check_flag, check_number, warn
from gmrf._formula._columns import as_numbers, read_column
from gmrf._labels import refuse_rows
from gmrf.hier.answers._quantity import Quantity
from gmrf.hier.answers._tables import share_above

_PERCENT = "A threshold for a probability lies between 0 and 1: for 20%, give 0.2."


def exceedance(quantity: Quantity, threshold: Any, below: bool) -> pd.Series:
    sign, question = -1 if check_flag(below, "below") else 1, quantity.question
    is_share = question.kind == "probability" and not question.sums
    if isinstance(threshold, str) and quantity.table is None:
        raise ValueError(
            "A column is a threshold for rows. For groups or nodes, pass a Series labeled by them."
        )
    if isinstance(threshold, str | pd.Series):
        table = pd.DataFrame(index=quantity.index) if quantity.table is None else quantity.table
        column = as_numbers(read_column(threshold, table, "threshold"), missing_ok=True)
        if is_share:
            refuse_rows(column, (column < 0) | (column > 1), _PERCENT)
        limits, text = column.to_numpy(), str(column.name)
    elif np.ndim(threshold) or isinstance(threshold, dict):
        raise TypeError(
            "threshold must be a number, the name of a column or a Series, not "
            f"{type(threshold).__name__}. New rows go in new=."
        )
    else:
        limit = check_number(threshold, "threshold")
        if is_share and not 0 < limit < 1:
            raise ValueError(f"threshold is {limit:g}. {_PERCENT}")
        _check_scale(quantity, limit)
        limits, text = np.full(len(quantity.index), limit), f"{limit:g}"
    limits = np.repeat(limits, quantity.width)
    parts, start = [], 0
    for x in quantity.chunks():
        parts.append(share_above(sign * x, sign * limits[start : start + x.shape[1]]))
        start += x.shape[1]
    what = quantity.name or ("effect" if question.term else question.kind)
    name = f"P({what} {'<' if below else '>'} {text})"
    return quantity.label(pd.Series(np.concatenate(parts), name=name))


def _check_scale(quantity: Quantity, limit: float) -> None:
    """A threshold that looks meant for another scale gives probabilities of nearly 0 or 1."""
    question, model = quantity.question, quantity.question.fit._model
    if quantity.name and limit <= 0:
        raise ValueError(
            f"The {quantity.name} is always above {limit:g}. If that is its log, use the "
            f"threshold exp({limit:g}) = {math.exp(limit):.4g}."
        )
    counts = question.kind == "mean" and question.term is None
    if counts and 0 < limit < 1 and model._likelihood.has_probability:
        several_trials = model._likelihood.size_argument == "trials" and model._size.max() > 1
        if several_trials:
            warn(
                f'kind="mean" compares the expected number of successes with {limit:g}. For the '
                'chance of a success, use kind="probability".'
            )
