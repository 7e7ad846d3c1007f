"""Refusing input that has two meanings, unless it is that of a fit in format 1.

The release that wrote such a fit took one of the meanings, and its draws stand for that one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def doubt(message: str, error: type[Exception] = ValueError) -> None:
    """Raise or, inside `noting_doubts`, note it and let the caller read on."""
    if (noted := _noted.get()) is None:
        raise error(message)
    if message not in noted:
        noted.append(message)


def notes_doubts() -> bool:
    return _noted.get() is not None


@contextmanager
def noting_doubts(wanted: bool) -> Iterator[list[str]]:
    noted: list[str] = []
    token = _noted.set(noted if wanted else None)
    try:
        yield noted
    finally:
        _noted.reset(token)
