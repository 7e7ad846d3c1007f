"""Checks of arguments, and the wording of errors, that several packages share."""

import difflib
import itertools
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType
from typing import Any

import numpy as np


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def check_number(value: Any, name: str, *, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value) or (positive and float(value) <= 0):
        raise ValueError(f"{name} must be finite{' and positive' * positive}, not {value}.")
    return float(value)


def check_level(level: Any) -> float:
    if not 0 < check_number(level, "level") < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}.")
    return float(level)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"Unknown {name} {value!r}.{suggest(value, choices)} "
            f"Choose from {listing(choices, limit=40)}."
        )
    return value


def suggest(value: Any, choices: Iterable[Any]) -> str:
    close = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def show(value: Any) -> str:
    """The repr of a value, without NumPy's wrapper."""
    if isinstance(value, tuple):
        parts = [f"{part:.7g}" if isinstance(part, float) else show(part) for part in value]
        return f"({', '.join(parts)}{',' * (len(parts) == 1)})"
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(values: Collection[Any], limit: int = 8) -> str:
    shown = ", ".join(show(value) for value in itertools.islice(values, limit))
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit} more"


def caller() -> tuple[FrameType, int]:
    """The frame of the user's code that called into the package, and how far up it is."""
    package, frame, depth = os.path.dirname(__file__) + os.sep, sys._getframe(), 0
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=caller()[1])
