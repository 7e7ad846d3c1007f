"""How far each conclique's residuals are from uniform."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gmrf._types import Floats, Ints


def _kolmogorov_smirnov(u: Floats) -> Floats:
    m = u.shape[1]
    return np.sqrt(m) * (np.abs(u - (np.arange(m) + 0.5) / m).max(axis=1) + 0.5 / m)


def _cramer_von_mises(u: Floats) -> Floats:
    m = u.shape[1]
    return np.sqrt(((u - (np.arange(m) + 0.5) / m) ** 2).sum(axis=1) + 1 / (12 * m))


class Discrepancies:
    """Each statistic of each conclique's sorted residuals, under each pooling."""

    def __init__(self, concliques: list[Ints], statistics: Any, pooling: Any) -> None:
        self.concliques = concliques
        self._statistics = {"ks": _kolmogorov_smirnov, "cvm": _cramer_von_mises}
        self._statistics |= _functions(statistics, "statistics")
        self._pooling = {"max": lambda x: x.max(axis=1), "mean": lambda x: x.mean(axis=1)}
        self._pooling |= _functions(pooling, "pooling")
        self.names = [f"{s}_{p}" for s in self._statistics for p in self._pooling]

    def __call__(self, residuals: Floats) -> Floats:
        count, columns = len(residuals), []
        sets = [np.sort(residuals.take(c, axis=1).reshape(count, -1)) for c in self.concliques]
        for name, statistic in self._statistics.items():
            each = np.column_stack([_one_each(statistic, u, name) for u in sets])
            columns += [_one_each(pool, each, key) for key, pool in self._pooling.items()]
        return np.column_stack(columns)


def _functions(functions: Any, name: str) -> dict[str, Any]:
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise TypeError(f"{name} must be a dict from names to functions.")
    return dict(functions)


def _one_each(function: Callable[[Floats], Any], rows: Floats, name: str) -> Floats:
    values = np.asarray(function(rows), float)
    if values.shape != (len(rows),) or np.isnan(values).any():
        raise ValueError(
            f"{name!r} was given {len(rows)} row(s), and must return one number for each, none of "
            f"them NaN, as lambda u: u.mean(axis=1) does. It returned the shape {values.shape}."
        )
    return values
