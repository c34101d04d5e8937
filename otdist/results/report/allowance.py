"""A time limit for those parts of the page whose work has no bound of its own."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from otdist.util.errors import InputError
from otdist.util.interruption import Abandoned, abandoned_when


@contextmanager
def time_allowance(seconds: float) -> Iterator[None]:
    """The block ends early at its first `checkpoint` past the limit, or if memory is refused.

    Compiling is not counted, so that a first report shows as much as a later one.
    """
    end, compiling = time.perf_counter() + seconds, event.TimingListener()

    def is_late() -> bool:
        return time.perf_counter() > end + (compiling.duration if compiling.done else 0)

    with (
        suppress(Abandoned, InputError),
        event.install_listener("numba:compile", compiling),
        abandoned_when(is_late),
    ):
        yield
