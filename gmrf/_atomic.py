"""Writing a file so that it appears whole or not at all."""

import errno
import io
import os
import secrets
import stat
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any


def as_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, such as 'fit.nc', not {type(path).__name__}.")
    return os.path.expanduser(os.fsdecode(path))


class Output(io.FileIO):
    """It keeps a failure for `check`. HDF5 cannot close a file once a write to it has raised, and
    may then crash the interpreter. It also trusts what it reads back, so later writes are held in
    memory: call `check` between large ones."""

    def __init__(self, path: str, mode: str) -> None:
        super().__init__(path, mode)
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # with their positions, in order

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        count = len(rest)
        with self._deferring():
            while rest and self._failure is None:
                rest = rest[self._put(rest) :]
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))
            self.seek(len(rest), os.SEEK_CUR)
        return count

    def readinto(self, buffer: Any) -> int:
        """Fill all of it, with zeros past the file's end, since h5py ignores the count."""
        out, start, count = memoryview(buffer).cast("B"), self.tell(), 0
        with self._deferring():
            count = super().readinto(out) or 0
        out[count:] = bytes(len(out) - count)
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(out))
            if low < high:
                out[low - start : high - start] = data[low - at : high - at]
        self.seek(start + len(out))
        return len(out)

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            return super().truncate(size)
        return 0

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def shielded(self, work: Callable[[], None]) -> None:
        """Do it on a thread, where Ctrl-C cannot land inside a write, and is a failure instead."""
        busy, pool = threading.Lock(), ThreadPoolExecutor(1)

        def task() -> None:
            with busy:
                self.check()
                work()

        try:
            future = pool.submit(task)
            while not future.done():
                wait([future], timeout=0.1)
        except BaseException:
            self._failure, stopped = InterruptedError(), False
            while not stopped:
                with suppress(KeyboardInterrupt), busy:
                    stopped = True
            raise
        finally:
            pool.shutdown(wait=False)
        self.check()
        future.result()

    def _put(self, data: memoryview) -> int:
        return super().write(data)

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)


@contextmanager
def replacing(path: str, what: str = "fit") -> Iterator[Output]:
    """A new file, which takes the place of `path` once it is whole.

    A link is followed. An earlier file passes on its permissions and, where it may, its owner.
    """
    target = os.path.realpath(path)
    is_folder = os.path.isdir(target) or not os.path.basename(path)
    if is_folder or (os.path.exists(target) and not os.path.isfile(target)):
        kind = IsADirectoryError if is_folder else OSError
        raise kind(f"{path!r} is not an ordinary file. Give a file's name for the {what}.")
    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".gmrf-{secrets.token_hex(8)}.tmp")
    refuse_protected(path, what)
    try:
        with Output(temporary, "x+") as file:
            _copy_permissions(target, temporary)
            yield file
            file.check()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException as error:
        with suppress(OSError):
            os.remove(temporary)
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, f"Cannot save the {what}: {error.strerror}", path) from None
        raise
    with suppress(OSError):  # not every system can do this for a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def refuse_protected(path: str, what: str) -> None:
    """A rename asks only the folder's leave. A file that nobody may write is safe from root too."""
    if not os.path.exists(path):
        return
    anyone_may_write = os.stat(path).st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    if not (anyone_may_write and os.access(path, os.W_OK)):
        advice = "Choose another name, or make it writable"
        message = f"Cannot save the {what}: the file is write-protected. {advice}"
        raise PermissionError(errno.EACCES, message, path)


def _copy_permissions(source: str, target: str) -> None:
    with suppress(OSError):  # there is no earlier file, or the disk has no permissions
        earlier = os.stat(source)
        if hasattr(os, "chown"):
            with suppress(OSError):  # anyone may keep a group of theirs, but only root an owner
                os.chown(target, -1, earlier.st_gid)
                os.chown(target, earlier.st_uid, -1)
        os.chmod(target, stat.S_IMODE(earlier.st_mode))
