"""How otdist compiles: the decorators for jitted code, and where machine code is kept.

Numba's own cache watches only the file of the decorated function, so it would keep running an
old callee after an upgrade. Ours lives in a folder named after the hash of all of `core/`.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Not `fastmath=True`, under which NaN and infinity pass every check for them.
FASTMATH = {"reassoc", "contract", "arcp", "nsz"}

# Python allocates all work arrays. Without Numba's runtime (`_nrt`), jitted code cannot allocate,
# and passing an array to a small function costs no atomic reference counting.
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def step(function: Function) -> Function:
    """Compile a function that only jitted code calls. Arithmetic is strict IEEE."""
    return _compile(function, no_cpython_wrapper=True, fastmath=False)


def fast_step(function: Function) -> Function:
    """Like `step`, but sums may be reordered and fused, so that they vectorise."""
    return _compile(function, no_cpython_wrapper=True, fastmath=FASTMATH)


def entry(function: Function) -> Function:
    """Compile a function that Python calls: it releases the GIL and is cached on disk.

    It returns scalars only, and writes all else into its arguments.
    """
    folder = _cache_folder()
    # Numba reads the folder while it decorates. Other libraries' functions keep their own.
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return _compile(function, nogil=True, cache=folder is not None, fastmath=False)
    finally:
        numba.config.CACHE_DIR = users_folder


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_COMMON, **options)(function))


@functools.cache
def _cache_folder() -> str | None:
    """The first usable place for machine code, or None to compile in every process."""
    chosen = os.environ.get("OTDIST_CACHE_DIR") or numba.config.CACHE_DIR
    homes = [Path(chosen)] if chosen else []
    homes.append(platformdirs.user_cache_path("otdist"))
    for home in homes:
        if _is_writable(home / _source_hash()):
            return str(home / _source_hash())
    return _private_temporary_folder()


def _private_temporary_folder() -> str | None:
    if not hasattr(os, "getuid"):
        return None
    folder = Path(tempfile.gettempdir()) / f"otdist-{os.getuid()}-{_source_hash()}"
    # Machine code is run as it is found, so a folder that someone else made will not do.
    return str(folder) if _is_writable(folder) and folder.lstat().st_uid == os.getuid() else None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _source_hash() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
