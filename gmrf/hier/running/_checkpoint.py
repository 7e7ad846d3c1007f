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
from typing import Any

import numpy as np

from gmrf._atomic import as_path, refuse_protected, replacing
from gmrf._checks import warn
from gmrf._run_options import RunOptions
from gmrf._types import Floats
from gmrf.hier.encoding._decode import Decoder
from gmrf.hier.encoding._defaults import defaults_of_format_1, pack_defaults, unpack_defaults
from gmrf.hier.encoding._encode import Encoder
from gmrf.hier.posterior._fingerprint import differences, fingerprint, priors_of, slack_of
from gmrf.hier.posterior._spec import Spec
from gmrf.hier.running._progress import Progress
from gmrf.hier.running._store import FEWER_DRAWS, Shape, claim
from gmrf.hier.samplers._base import Position, Sampler
from gmrf.random._seeding import from_state, keyed, state_of

_VERSION = 2
_STATE = "state.npz"
_AFRESH = "Delete the folder to start afresh, or give checkpoint= another."


@contextmanager
def checkpoint_at(
    path: Any, spec: Spec, sampler: Sampler, options: RunOptions, seeded: bool
) -> Iterator["Checkpoint | None"]:
    """If `seeded`, an earlier run must have had the same seed."""
    if path is None:
        yield None
        return
    if not isinstance(path, str | os.PathLike) or not (folder := as_path(path)):
        raise TypeError(f"checkpoint must be a folder's name, such as 'run', not {path!r}.")
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(f"checkpoint must name a folder, and {folder!r} is a file.")
    os.makedirs(folder, exist_ok=True)
    with _locked(folder):
        yield Checkpoint(folder, spec, sampler, options, seeded)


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
    """`progress` is as it was found. `spec` has the default priors that the run began with, and
    `sampler` is the one that it began with."""

    def __init__(
        self, folder: str, spec: Spec, sampler: Sampler, options: RunOptions, seeded: bool
    ) -> None:
        self.spec = spec
        self.progress: Progress | None = None
        self._folder = folder
        self.sampler = sampler
        self._failed = False
        self._store: Any = np.empty((0, 0, 0))
        settings = {"sampler": sampler.name, "chains": options.chains, "warmup": options.warmup}
        settings |= {"thin": options.thin} | {k: repr(v) for k, v in vars(sampler).items()}
        encoder = Encoder()
        self._record: dict[str, Any] = {
            "version": _VERSION,
            "model": fingerprint(spec),
            "options": settings,
            "seed": state_of(options.rng),
            "salt": [],
            "tuning": None,
            "sums": [0] * options.chains,
            "done": 0,
            "foreseen": options.planned_draws or options.draws,
            "defaults": encoder.value(pack_defaults(spec.posterior.defaults)),
        }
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
            self._write_state(self._record, [])

    def for_warmup(self, options: RunOptions) -> RunOptions:
        """So that it is as it was."""
        rng = self.sampler.stream(self.spec.posterior, from_state(self._record["seed"]))
        for salt in self._record["salt"]:
            rng = keyed(rng, salt)
        return replace(options, rng=rng, planned_draws=self._record["foreseen"])

    def matches_warmup(self, starts: list[Position]) -> bool:
        """Whether it ended as it did before. If not, the next warm-up gets a new stream."""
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

    def write(self, progress: Progress) -> None:
        """A failure leaves the last state as it was, and the run goes on."""
        new = self._store[:, self._record["done"] : progress.done]
        sums = [
            zlib.crc32(chain, old) for chain, old in zip(new, self._record["sums"], strict=True)
        ]
        record = self._record | vars(progress) | {"sums": sums, "shape": self._store.shape}
        record["positions"] = [list(position) for position in progress.positions]
        try:
            self._store.flush()
            self._write_state(record, progress.positions)
        except OSError as error:
            if not self._failed:
                warn(f"The checkpoint {self._folder!r} is not up to date: {error.strerror}.")
            self._failed = True
        else:
            self._record = record
            self._tidy(record["shape"])

    def _write_state(self, record: dict[str, Any], positions: list[Position]) -> None:
        arrays: dict[str, Any] = {
            f"{g} {name}": array
            for g, group in enumerate(positions)
            for name, array in group.items()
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
            if lacking := sorted(wanted.keys() - record.keys() - {"defaults"}):
                raise ValueError(f"it has no entry {lacking[0]!r}")
            self.sampler = self.sampler.resuming(record["options"].get("sampler"))
            wanted["options"]["sampler"] = self.sampler.name
            changes = self._take_up_model(record, arrays)
        changes += [
            f"{k}=" for k, v in wanted["options"].items() if record["options"].get(k, v) != v
        ]
        if seeded and record["seed"] != wanted["seed"]:
            changes.append("rng=")
        if changes:
            raise ValueError(
                f"The checkpoint {self._folder!r} is of another run, which differs in "
                f"{', '.join(changes[:4])}. {_AFRESH}"
            )
        self._record = record
        if record["done"]:
            with self._reading():
                shape = tuple(record["shape"])
                if os.path.getsize(self._path(shape)) != 8 * np.prod(shape):
                    raise ValueError("the draws are cut short")
                self._store = np.memmap(self._path(shape), "<f8", "r+", shape=shape)
                sums = [zlib.crc32(chain) for chain in self._store[:, : record["done"]]]
                if sums != record["sums"]:
                    raise ValueError("the draws do not match their checksum")
                positions = [
                    {name: arrays[f"{g} {name}"] for name in names}
                    for g, names in enumerate(record["positions"])
                ]
                fields = {name: record[name] for name in Progress.__dataclass_fields__}
                self.progress = replace(Progress(**fields), positions=positions)

    def _take_up_model(self, record: dict[str, Any], arrays: dict[str, Any]) -> list[str]:
        """Give the model the run's default priors, and return how the two still differ."""
        saved, now = record["model"], self._record["model"]
        in_format_1 = record["version"] == 1
        if in_format_1:  # its formula may now have to be spelled otherwise
            saved = saved | {"texts": saved["texts"] | {"formula": now["texts"]["formula"]}}
        if changes := differences(saved | {"priors": {}}, now, slack_of(self.spec, in_format_1)):
            return changes
        if in_format_1:
            defaults = defaults_of_format_1(self.spec.posterior, saved["priors"])
        else:
            self._arrays = arrays["arrays"]
            defaults = unpack_defaults(Decoder(self._arrays, 0).value(record["defaults"]))
        self.spec = self.spec.under(defaults)
        return differences(saved, {"priors": priors_of(self.spec)})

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
            is_stale = _holds_draws(entry.name) and entry.path not in kept
            if is_stale or entry.name.startswith(".gmrf-"):
                with suppress(OSError):
                    os.remove(entry.path)
