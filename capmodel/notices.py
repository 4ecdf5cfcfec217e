"""Warnings that travel with a result, from wherever they arise to the terminal and the JSON files."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


class CapmodelWarning(UserWarning):
    """How a warning reaches a Python caller who is not listening for it."""


def _to_python(message: str) -> None:
    warnings.warn(message, CapmodelWarning, stacklevel=3)


_listener: ContextVar[Callable[[str], None]] = ContextVar("warning_listener", default=_to_python)


def warn(message: str) -> None:
    _listener.get()(message)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def about(subject: str) -> AbstractContextManager[None]:
    """Start each warning of the body with `subject`."""
    outer = _listener.get()
    return listening(lambda message: outer(f"{subject}: {message}"))


@contextmanager
def collected(*, pass_on: bool = False) -> Iterator[list[str]]:
    """The distinct warnings of the body. They go no further unless `pass_on`."""
    outer = _listener.get()
    messages: list[str] = []

    def keep(message: str) -> None:
        if message not in messages:
            messages.append(message)
            if pass_on:
                outer(message)

    with listening(keep):
        yield messages
