"""Keeping BLAS to one thread while ours call it.

Its own threads would compete with them, and change the rounding. Some libraries have a limit for
each calling thread: MKL, and OpenBLAS on OpenMP. Others have one for the process, and threadpoolctl
lets only the thread that set it restore it.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def limit_this_thread() -> AbstractContextManager[object]:
    """It holds at once. A thread that ends inside `one_blas_thread` need not lift it."""
    limit: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limit


@contextmanager
def _limit_the_process() -> Iterator[None]:
    """From a thread of its own, since the last fit to end may not be the one that began first."""
    limit = ExitStack()
    with ThreadPoolExecutor(1) as owner:
        try:
            owner.submit(lambda: limit.enter_context(limit_this_thread())).result()
            yield
        finally:
            owner.submit(limit.close).result()


class _SharedLimit:
    """The limit of the process, in force while anyone holds it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._limit.enter_context(_limit_the_process())
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.close()


_shared_limit = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _shared_limit, limit_this_thread():
        yield
