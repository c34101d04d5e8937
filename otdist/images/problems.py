"""What is wrong with an input, and how to say it."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from otdist.util import progress
from otdist.util.caller import warn_caller
from otdist.util.errors import InputError, InputWarning, RunError

_MOST_LISTED = 12
_NOT_THE_FILES_FAULT = (InputError, InputWarning, RunError)


class Unreadable(InputError):
    """A file is damaged, or holds no image. `skip_bad` leaves such files out.

    The message is the reason alone. Whoever catches it knows the file, and names it.
    """


class NotAnImage(Unreadable):
    """A sound file of another kind, such as a table of notes beside the pictures."""


class AmbiguousInput(InputError):
    """A file can be read in several ways. As with `Unreadable`, the catcher names the file."""


class decoding(AbstractContextManager):
    """Report any error of a decoder as a damaged file, since damage can make it raise anything."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, _NOT_THE_FILES_FAULT) or not isinstance(error, Exception):
            return
        if isinstance(error, MemoryError):  # The file is sound, so `skip_bad` must not skip it.
            raise AmbiguousInput(
                "needs more memory to be read than is free. Allow more, or crop or shrink it first"
            ) from error
        if (
            isinstance(error, OSError)
            and (error.errno or 0) > 0
            and error.strerror
            and error.filename
        ):
            raise Unreadable(f"cannot be opened ({error.strerror})") from error
        detail = printable(str(error)[:200]) or type(error).__name__
        raise Unreadable(f"is truncated, or not a readable {self._kind} file ({detail})") from error


class temporary_space(AbstractContextManager):
    """Explain a failure to write to the folder for temporary files."""

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, OSError):
            raise InputError(
                f"The images cannot be written to {tempfile.gettempdir()} ({error.strerror}). Set "
                "TMPDIR to a folder with more room."
            ) from error


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before a reader's complaint."""
    try:
        yield
    except (Unreadable, AmbiguousInput) as error:
        raise InputError(sentence(name, str(error))) from error


def warn(note: str) -> None:
    """Tell of a choice that a reader made, from the line that called otdist."""
    warn_caller(InputWarning(progress.printable(note)))


def sentence(name: str, predicate: str) -> str:
    return f"{printable(name)} {predicate.rstrip('.')}."


def printable(text: str) -> str:
    """`text` on one line, with its control characters spelled out."""
    return progress.printable(text).replace("\n", "\\n")


def listed(items: Iterable[str], most: int = _MOST_LISTED) -> str:
    names = list(items)
    text = ", ".join(printable(name[:80]) for name in names[:most])
    more = len(names) - most
    return f"{text} and {more:,} more" if more > 0 else text


def size_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))
