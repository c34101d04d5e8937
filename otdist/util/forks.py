"""Keeps a forked child from inheriting a lock that another of the parent's threads holds.

That thread does not exist in the child, which would wait for the lock for ever. otdist imports
and compiles code when it is first needed, so a fork waits until no other thread is doing either.
"""

# These two take locks of their own before a fork, which an import may need. Hooks run in the
# reverse order of their registration, so with them imported first, our wait comes before that.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import sys
import threading
import time
import traceback
from contextlib import AbstractContextManager, ExitStack
from types import FrameType

# An import may itself be waiting for the thread that forks.
_LONGEST_WAIT_SECONDS = 60

_forking = threading.local()


def make_forks_safe() -> None:
    if hasattr(os, "register_at_fork"):  # Windows cannot fork
        os.register_at_fork(before=_pause_others, after_in_parent=_resume, after_in_child=_resume)
        os.register_at_fork(after_in_child=_drop_zarr_lock)


def _pause_others() -> None:
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    _forking.held = held = ExitStack()
    while True:
        for lock in _compiler_locks():
            held.enter_context(lock)
        if not _another_thread_imports() or time.monotonic() > deadline:
            return
        held.close()  # the import may need the compiler
        time.sleep(0.01)


def _resume() -> None:
    _forking.held.close()


def _compiler_locks() -> list[AbstractContextManager]:
    """Numba's and then LLVM's, as the compiler takes them. Loading cached code takes them too."""
    numba = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    llvm = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    return [numba, llvm._lock] if numba is not None and llvm is not None else []


def _another_thread_imports() -> bool:
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    return any(map(_imports_for_otdist, frames.values()))


def _imports_for_otdist(innermost: FrameType) -> bool:
    """Whether this stack holds an import that was called, at whatever depth, by otdist."""
    modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(innermost))
    packages = [str(module).partition(".")[0] for module in modules]
    return "importlib" in packages and "otdist" in packages[packages.index("importlib") :]


def _drop_zarr_lock() -> None:
    """Zarr gives a child a new loop thread, but keeps the lock under which that is started."""
    if zarr_sync := sys.modules.get("zarr.core.sync"):
        vars(zarr_sync)["_lock"] = None  # Zarr makes another on first use
