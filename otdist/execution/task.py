"""One attempt at one task, in whichever process runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from otdist.util.errors import InputError, RunError
from otdist.util.interruption import Abandoned, abandoned_when


@dataclass(frozen=True)
class Outcome:
    """How a task ended: with `value`, or, after its retries, with `error`."""

    argument: Any
    value: Any = None
    error: Exception | None = None


def attempt(
    task: Callable[[Any], Any], argument: Any, is_abandoned: Callable[[], bool]
) -> tuple[Any, Exception | None]:
    """The task's value and None, or None and its error."""
    try:
        with abandoned_when(is_abandoned):
            return task(argument), None
    except Abandoned:
        return None, RunError("the task was cancelled")
    except (InputError, RunError, OSError) as error:
        return None, error
    except (Exception, SystemExit) as error:
        # Its own text, such as a KeyError's, may mean nothing without its kind.
        named = RunError(f"{type(error).__name__}: {error}")
        named.__cause__ = error
        return None, named
