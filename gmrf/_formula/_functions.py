"""The functions that a formula can call without an import, and how calls treat their arguments."""

import builtins
from collections.abc import Mapping
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from scipy import special


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_OF_NUMPY = _words(
    """sqrt cbrt abs sign floor ceil trunc log1p expm1 sin cos tan asin acos atan atan2
    arcsin arccos arctan arctan2 sinh cosh tanh radians degrees pi"""
)

FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: getattr(np, name) for name in sorted(_OF_NUMPY)},
    "exp10": special.exp10,  # formulaic's is the tenth power
    "logit": special.logit,
    "expit": special.expit,
}

# By the name of a function or a method. NumPy's ufuncs are arithmetic too.
ARITHMETIC_CALLS = _words(
    """add sub mul div truediv floordiv mod pow radd rsub rmul rdiv rpow dot
    sum prod cumsum cumprod diff mean std var"""
)
# They say what a missing value means, or take a row's value from another row.
FILLERS = _words(
    """fillna ffill bfill interpolate combine_first nan_to_num fmax fmin shift lag
    isna isnull notna notnull isnan isfinite"""
)
# They look values up in an argument, which need not have one for each row.
LOOKUPS = _words("map replace isin reindex get interp digitize searchsorted cut qcut")
# Their first argument is a condition, and only the chosen value need be known.
CHOICES = _words("where mask select")
# They drop a Series' labels on purpose.
UNLABELING = _words("to_numpy tolist to_list asarray array list tuple unique")


def function_named(name: str, scope: Mapping[str, Any]) -> Any:
    """Or None. No column hides a function, nor does a variable that cannot be called."""
    candidates = scope.get(name), FUNCTIONS.get(name), getattr(builtins, name, None)
    return next(filter(callable, candidates), None)
