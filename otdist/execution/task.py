"""One attempt at one task, in whichever process runs it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from otdist.errors import InputError, RunError

_running = threading.local()


@dataclass(frozen=True)
class Outcome:
    """How a task ended: with `value`, or, after its retries, with `error`."""

    argument: Any
    value: Any = None
    error: Exception | None = None


class _Abandoned(BaseException):
    """Nobody waits for this task any more. Not an Exception, so that the task cannot catch it."""


def checkpoint() -> None:
    """Give up the running task if its run has stopped. Long tasks call this between batches."""
    is_abandoned = getattr(_running, "is_abandoned", None)
    if is_abandoned is not None and is_abandoned():
        raise _Abandoned


def attempt(
    task: Callable[[Any], Any], argument: Any, is_abandoned: Callable[[], bool]
) -> tuple[Any, Exception | None]:
    """The task's value and None, or None and its error."""
    _running.is_abandoned = is_abandoned
    try:
        return task(argument), None
    except _Abandoned:
        return None, RunError("the task was cancelled")
    except (InputError, RunError, OSError) as error:
        return None, error
    except (Exception, SystemExit) as error:
        # Its own text, such as a KeyError's, may mean nothing without its kind.
        named = RunError(f"{type(error).__name__}: {error}")
        named.__cause__ = error
        return None, named
    finally:
        _running.is_abandoned = None
