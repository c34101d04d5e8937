"""What is wrong with an input, and how to say it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from otdist import progress
from otdist.errors import InputError

_MOST_LISTED = 12


class Unreadable(InputError):
    """A file is damaged, or holds no image: what `skip_bad` leaves out.

    The message is the reason alone. Whoever catches it knows the file, and names it.
    """


class NotAnImage(Unreadable):
    """A sound file of another kind, such as a table of notes beside the pictures."""


class AmbiguousInput(InputError):
    """A file can be read in several ways. As with `Unreadable`, the catcher names the file."""


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Blame the file for whatever a decoder raises: on damaged bytes, they raise anything."""
    try:
        yield
    except InputError:
        raise
    except EOFError as error:
        raise Unreadable("is truncated: it ends before its data does") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror and error.filename:
            raise Unreadable(f"cannot be opened ({error.strerror})") from error
        detail = printable(str(error)[:200]) or type(error).__name__
        raise Unreadable(f"is not a readable {kind} file ({detail})") from error


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before a reader's complaint."""
    try:
        yield
    except (Unreadable, AmbiguousInput) as error:
        raise InputError(sentence(name, str(error))) from error


def sentence(name: str, predicate: str) -> str:
    return f"{printable(name)} {predicate.rstrip('.')}."


def printable(text: str) -> str:
    """`text` on one line, with its control characters spelled out."""
    return progress.printable(text).replace("\n", "\\n")


def listed(items: Iterable[str]) -> str:
    names = list(items)
    text = ", ".join(printable(name[:80]) for name in names[:_MOST_LISTED])
    more = len(names) - _MOST_LISTED
    return f"{text} and {more:,} more" if more > 0 else text


def size_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))
