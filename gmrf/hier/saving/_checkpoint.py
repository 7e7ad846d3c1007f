"""A run on disk, which can be taken up again.

The folder has `draws-<n>.f8`, little-endian doubles of shape (chain, n, variable), and `state.npz`,
with the chains' positions, a JSON record and its arrays. Draws reach the disk before the state that
counts them, and the state is replaced whole, so the two agree wherever the run is killed.

Tuning is not stored: warm-up is run again from its seed, and must end where it did.
"""

import json
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gmrf._atomic import as_path, refuse_protected, replacing
from gmrf._checks import warn
from gmrf._types import Floats
from gmrf.hier._digest import digest_of
from gmrf.hier.samplers._base import Sampler
from gmrf.hier.samplers._progress import Progress
from gmrf.hier.samplers._store import FEWER_DRAWS, Shape, claim
from gmrf.hier.samplers._tuned import Position
from gmrf.hier.saving._decode import Decoder
from gmrf.hier.saving._encode import Encoder
from gmrf.hier.saving._fingerprint import differences, format_1_slack, outline, priors_of
from gmrf.hier.saving._format_1 import defaults_of
from gmrf.hier.saving._more import fresh_stream
from gmrf.hier.saving._stored_priors import pack_defaults, unpack_defaults
from gmrf.mcmc._run import Run
from gmrf.random._seeding import from_state, keyed, state_of

if TYPE_CHECKING:
    from gmrf.hier._model import Model

_VERSION = 2
_STATE = "state.npz"
_AFRESH = "Delete the folder to start afresh, or give checkpoint= another."


@contextmanager
def checkpoint_at(
    path: Any, model: "Model", sampler: Sampler, run: Run, seeded: bool
) -> Iterator["Checkpoint"]:
    """If `seeded`, an earlier run must have had the same seed."""
    if not isinstance(path, str | os.PathLike) or not (folder := as_path(path)):
        raise TypeError(f"checkpoint must be a folder's name, such as 'run', not {path!r}.")
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(f"checkpoint must name a folder, and {folder!r} is a file.")
    os.makedirs(folder, exist_ok=True)
    with _locked(folder):
        yield Checkpoint(folder, model, sampler, run, seeded)


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError(f"Another run is using the checkpoint {folder!r}.") from None
        except OSError:  # this file system has no locks
            pass
        yield
    finally:
        os.close(descriptor)


def _holds_draws(name: str) -> bool:
    return name.startswith("draws-") and name.endswith(".f8")


class Checkpoint:
    """A Keeper. Its `model` has the default priors that the run began with."""

    def __init__(
        self, folder: str, model: "Model", sampler: Sampler, run: Run, seeded: bool
    ) -> None:
        self._folder, self._failed = folder, False
        self._store: Any = np.empty((0, 0, 0))
        self.progress: Progress | None = None
        options = {"sampler": sampler._name, "chains": run.chains, "warmup": run.warmup}
        options |= {"thin": run.thin} | {k: repr(v) for k, v in vars(sampler).items()}
        seed = state_of(run.rng)
        self._record: dict[str, Any] = {"version": _VERSION, "model": outline(model)}
        self._record |= {"options": options, "seed": seed}
        self._record |= {"salt": [], "tuning": None, "sums": [0] * run.chains, "done": 0}
        self._record["foreseen"] = run.foreseen
        self.model, encoder = model, Encoder()
        self._record["defaults"] = encoder.value(pack_defaults(model._posterior.defaults))
        self._arrays = np.frombuffer(encoder.bytes, np.uint8)  # those of the defaults
        names = [name for name in os.listdir(folder) if name[0] != "." and name != "lost+found"]
        if _STATE in names:
            for name in [_STATE, *filter(_holds_draws, names)]:
                refuse_protected(os.path.join(folder, name), "checkpoint")
            self._take_up(seeded)
        elif names:
            raise FileExistsError(
                f"{folder!r} holds other files, such as {names[0]!r}. Choose a new folder."
            )
        else:
            self._write(self._record, [])
        run.foreseen = self._record.get("foreseen", run.foreseen)  # so that warm-up is as it was

    def stream(self) -> np.random.Generator:
        rng = keyed(from_state(self._record["seed"]), digest_of(self.model._posterior))
        for salt in self._record["salt"]:
            rng = fresh_stream(rng, salt)
        return rng

    def recognizes(self, starts: list[Position]) -> bool:
        record, tuning = self._record, 0
        for position in starts:
            for values in position.values():
                tuning = zlib.crc32(values.tobytes(), tuning)
        if record["tuning"] in (None, tuning):
            record["tuning"] = tuning
            return True
        # The old seed would give all but the same draws again.
        record["salt"], record["tuning"] = [*record["salt"], record["done"]], None
        warn(
            f"The checkpoint is from another processor or version. Its {record['done']:,} draws a "
            "chain are kept, and new chains go on from them. All are from the same posterior, "
            "under the priors that the run began with, but they are not those of an unbroken run."
        )
        return False

    def make_room(self, shape: Shape) -> Floats:
        old, done = self._store, self._record["done"]
        if done and old.shape[2] != shape[2]:
            raise ValueError(f"The checkpoint {self._folder!r} has other variables. {_AFRESH}")
        if old.shape[1] < shape[1]:
            self._tidy(self._record.get("shape"), old.shape)
            path = self._path(shape)
            try:
                with open(path, "w+b") as file:
                    self._store = claim(file, shape, self._folder, FEWER_DRAWS)
            except OSError:
                with suppress(OSError):
                    os.remove(path)
                raise
            if old.size:
                self._store[:, : old.shape[1]] = old
        return self._store

    def keep(self, progress: Progress) -> None:
        """A failure leaves the last state as it was, and the run goes on."""
        new = self._store[:, self._record["done"] : progress.done]
        sums = [zlib.crc32(own, old) for own, old in zip(new, self._record["sums"], strict=True)]
        record = self._record | vars(progress) | {"sums": sums, "shape": self._store.shape}
        record["positions"] = [list(position) for position in progress.positions]
        try:
            self._store.flush()
            self._write(record, progress.positions)
        except OSError as error:
            if not self._failed:
                warn(f"The checkpoint {self._folder!r} is not up to date: {error.strerror}.")
            self._failed = True
        else:
            self._record = record
            self._tidy(record["shape"])

    def _write(self, record: dict[str, Any], positions: list[Position]) -> None:
        arrays: dict[str, Any] = {
            f"{g} {name}": own for g, group in enumerate(positions) for name, own in group.items()
        }
        arrays["arrays"] = self._arrays
        with replacing(os.path.join(self._folder, _STATE), "checkpoint") as file:
            np.savez(file, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **arrays)

    def _take_up(self, seeded: bool) -> None:
        wanted = self._record
        with self._reading(), open(os.path.join(self._folder, _STATE), "rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
            record = json.loads(arrays["record"].tobytes())
            newer = record["version"] > _VERSION
        if newer:
            raise ValueError(f"The checkpoint {self._folder!r} is from a newer gmrf. Upgrade it.")
        with self._reading():
            if lacking := sorted(wanted.keys() - record.keys() - {"foreseen", "defaults"}):
                raise ValueError(f"it has no entry {lacking[0]!r}")
            found = self._take_up_model(record, arrays)
        found += [f"{k}=" for k, v in wanted["options"].items() if record["options"].get(k, v) != v]
        if found := found + ["rng="] * (seeded and record["seed"] != wanted["seed"]):
            raise ValueError(
                f"The checkpoint {self._folder!r} is of another run, which differs in "
                f"{', '.join(found[:4])}. {_AFRESH}"
            )
        self._record = record
        if record["done"]:
            with self._reading():
                shape = tuple(record["shape"])
                if os.path.getsize(self._path(shape)) != 8 * np.prod(shape):
                    raise ValueError("the draws are cut short")
                self._store = np.memmap(self._path(shape), "<f8", "r+", shape=shape)
                if [zlib.crc32(own) for own in self._store[:, : record["done"]]] != record["sums"]:
                    raise ValueError("the draws do not match their checksum")
                positions = [
                    {name: arrays[f"{g} {name}"] for name in names}
                    for g, names in enumerate(record["positions"])
                ]
                fields = {name: record[name] for name in Progress.__dataclass_fields__}
                self.progress = replace(Progress(**fields), positions=positions)

    def _take_up_model(self, record: dict[str, Any], arrays: dict[str, Any]) -> list[str]:
        """Give the model the run's default priors, and return how the two still differ."""
        saved, own = record["model"], self._record["model"]
        differ = differences
        if record["version"] == 1:  # its formula may now have to be spelled otherwise
            saved = saved | {"texts": saved["texts"] | {"formula": own["texts"]["formula"]}}
            differ = partial(differences, slack=format_1_slack(self.model))
        if found := differ(saved | {"priors": {}}, own):
            return found
        if record["version"] == 1:
            defaults = defaults_of(self.model, saved["priors"])
        else:
            self._arrays = arrays["arrays"]
            defaults = unpack_defaults(Decoder(self._arrays, 0).value(record["defaults"]))
        self.model = self.model._under(defaults)
        return differ(saved, own | {"priors": priors_of(self.model)})

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            if isinstance(error, PermissionError):
                raise
            raise ValueError(
                f"The checkpoint {self._folder!r} is damaged: {error}. {_AFRESH}"
            ) from None

    def _path(self, shape: Any) -> str:
        return os.path.join(self._folder, f"draws-{shape[1]}.f8")

    def _tidy(self, *shapes: Any) -> None:
        """Remove the draws of other shapes, and what a killed write left."""
        kept = [self._path(shape) for shape in shapes if shape]
        for entry in os.scandir(self._folder):
            if (_holds_draws(entry.name) and entry.path not in kept) or entry.name.startswith(
                ".gmrf-"
            ):
                with suppress(OSError):
                    os.remove(entry.path)
