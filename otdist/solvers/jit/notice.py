"""Tells the user, once, why the first call is slow."""

import logging
import multiprocessing

from numba.core import event

NOTICE = (
    "otdist is compiling a solver, which takes some seconds and is kept for later runs. "
    "The command `otdist warmup` does this ahead of time."
)


class CompileNotice(event.Listener):
    """Listens to Numba's event `numba:compile`, which code from the cache does not set off."""

    def __init__(self) -> None:
        self._is_due = True

    def on_start(self, event: event.Event) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        # Each process of a pool would say the same.
        if self._is_due and module.startswith("otdist.") and not multiprocessing.parent_process():
            self._is_due = False
            logging.getLogger("otdist").warning(NOTICE)

    def on_end(self, event: event.Event) -> None:
        """Nothing is said when the work is done."""
