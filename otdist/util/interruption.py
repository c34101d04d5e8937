"""Giving up long work that nobody waits for any more, on whichever thread it runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_running = threading.local()


class Abandoned(BaseException):
    """Not an Exception, so that the work itself cannot catch it."""


@contextmanager
def abandoned_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Within the block, this thread's `checkpoint` raises `Abandoned` once `condition` holds."""
    outer, _running.condition = getattr(_running, "condition", None), condition
    try:
        yield
    finally:
        _running.condition = outer


def checkpoint() -> None:
    """Long work calls this several times a second, compiled code included."""
    condition = getattr(_running, "condition", None)
    if condition is not None and condition():
        raise Abandoned
