"""From the user's parameters and `size=` to a call of the compiled generators."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmrf import _simd
from gmrf._checks import check_count
from gmrf._types import Bools, Floats
from gmrf.random._seeding import Seed, as_generator, lane_state

Size = int | Sequence[int] | None


def _as_floats(value: ArrayLike, name: str) -> Floats:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them in or leave them out.")
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(np.double, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.60}.")


def _first(bad: Bools) -> tuple[tuple[int, ...], str]:
    """The first position where `bad` holds, and the words for it."""
    at = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    return at, f" at position {at[0] if len(at) == 1 else at}" if at else ""


def read_finite(value: ArrayLike, name: str, *, positive: bool = False) -> Floats:
    array = _as_floats(value, name)
    good = np.isfinite(array) & (array > 0) if positive else np.isfinite(array)
    if not good.all():
        at, where = _first(~good)
        raise ValueError(
            f"{name} must be finite{' and positive' * positive}, but is {array[at]}{where}. "
            "Correct that value or leave it out."
        )
    return array


def read_bounds(low: ArrayLike, high: ArrayLike) -> dict[str, Floats]:
    bounds = {"low": _as_floats(low, "low"), "high": _as_floats(high, "high")}
    _common_shape(bounds)
    good = bounds["low"] < bounds["high"]
    if not good.all():
        at, where = _first(~good)
        a, b = (np.broadcast_to(bound, good.shape)[at] for bound in bounds.values())
        raise ValueError(
            f"low must be less than high, but low is {a} and high is {b}{where}. "
            "For no bound, pass low=-inf or high=inf."
        )
    return bounds


def _common_shape(parameters: dict[str, Floats]) -> tuple[int, ...]:
    try:
        return np.broadcast(0, *parameters.values()).shape
    except ValueError:
        shapes = " and ".join(f"{k} has shape {v.shape}" for k, v in parameters.items() if v.ndim)
        raise ValueError(
            f"The parameters do not broadcast: {shapes}. Give them one shape, or pass numbers."
        ) from None


def _output_shape(size: Any, common: tuple[int, ...]) -> tuple[int, ...]:
    if size is None:
        return common
    several = not isinstance(size, numbers.Number | str) and np.iterable(size)
    shape = tuple(check_count(n, "size", 0) for n in (size if several else [size]))
    pairs = zip(reversed(common), reversed(shape), strict=False)
    if len(common) > len(shape) or any(have not in (1, want) for have, want in pairs):
        raise ValueError(
            f"size={size!r} does not fit parameters of shape {common}. "
            f"Leave size out, or end it with that shape, as in size={(10, *common)}."
        )
    return shape


def draw(law: str, parameters: dict[str, Floats], size: Size, rng: Seed) -> Any:
    """An array of draws, or a float if the parameters are numbers and there is no size."""
    out = np.empty(_output_shape(size, _common_shape(parameters)))
    kernel = _simd.load_widest("gmrf.random._draw")
    # A number stays a view of stride 0.
    flat = [np.broadcast_to(array, out.shape).reshape(-1) for array in parameters.values()]
    kernel.draw(law, lane_state(as_generator(rng), kernel.LANES), flat, out.reshape(-1))
    return float(out) if size is None and not out.ndim else out
