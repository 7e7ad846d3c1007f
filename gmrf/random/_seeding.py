"""From the user's `rng=` to independent streams."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrf._checks import check_choice
from gmrf._types import Floats

Seed = int | np.random.Generator | None
_KINDS = {k: getattr(np.random, k) for k in ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")}


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a non-negative integer or a numpy.random.Generator, not {rng!r}."
        ) from None


def split(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Independent generators that depend only on the state of `rng`, which advances."""
    root = np.random.SeedSequence(rng.integers(2**63, size=4).tolist())
    return [np.random.default_rng(child) for child in root.spawn(count)]


def keyed(rng: np.random.Generator, key: int) -> np.random.Generator:
    """A generator that depends on `key` and on the state of `rng`, which advances. One seed then
    gives independent streams to work with different keys."""
    return np.random.default_rng([*rng.integers(2**63, size=4).tolist(), key])


def digest(*parts: Any) -> int:
    """A key from arrays of numbers, and from values that their repr describes."""
    found = hashlib.blake2b(digest_size=16)
    for part in parts:
        found.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return int.from_bytes(found.digest(), "little")


def significant(values: Floats) -> Floats:
    """Rounded to 30 bits of the largest, so that rounding errors do not change a digest."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    step = 2.0 ** (np.frexp(1.37 * largest)[1] - 30)  # 1.37 keeps round numbers off the edge
    return np.round(values / step) * step + 0.0  # which has no negative zero


def lane_state(rng: np.random.Generator, lanes: int) -> NDArray[np.uint64]:
    """The nonzero 256-bit state of each lane's generator, with shape (4, lanes)."""
    return rng.integers(1, 2**64, size=(4, lanes), dtype=np.uint64)


def state_of(rng: np.random.Generator) -> dict[str, Any]:
    """As JSON can hold it."""
    return json.loads(json.dumps(rng.bit_generator.state, default=np.ndarray.tolist))


def from_state(state: dict[str, Any]) -> np.random.Generator:
    bits = _KINDS[check_choice(state["bit_generator"], "bit generator", _KINDS)]()
    bits.state = state
    return np.random.Generator(bits)


def pack(rng: np.random.Generator) -> NDArray[np.uint8]:
    """Its state, as an array."""
    return np.frombuffer(json.dumps(state_of(rng)).encode(), np.uint8)


def unpack(state: NDArray[np.uint8]) -> np.random.Generator:
    return from_state(json.loads(state.tobytes()))
