"""What can go wrong, by what the user should do about it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input or usage. Nothing was changed; the message names the cause and the way out."""


class RunError(RuntimeError):
    """A run failed, or a store is damaged. What was finished is kept."""


class UnprovedPair(RunError):
    """An exact value failed its check. Its arguments: the two images, and what was found."""

    def __str__(self) -> str:
        row, column, finding = self.args
        return (
            f"The exact value for the images {row!r} and {column!r} failed its proof, and is not "
            f"used: {finding}. This is a fault in otdist. Please report it, with the two images."
        )


@contextmanager
def naming_images(row: Callable[[int], object], column: Callable[[int], object]) -> Iterator[None]:
    """Within the block, an `UnprovedPair`'s indices become what the caller knows the images by."""
    try:
        yield
    except UnprovedPair as error:
        first, second, finding = error.args
        raise UnprovedPair(row(first), column(second), finding) from None


class RunStopped(RunError):
    """A run stopped early (time limit, SIGTERM, store busy). The same call continues it."""


class ConvergenceWarning(UserWarning):
    """Some pairs reached `max_iter` before their tolerance."""


class InputWarning(UserWarning):
    """A reader made a choice, or left something out. The message says how to choose otherwise."""
