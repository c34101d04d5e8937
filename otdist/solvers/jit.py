"""How otdist compiles: the decorators for jitted code, and where machine code is kept.

Numba's own cache watches only the file of the decorated function, so it would keep running an
old callee after an upgrade. Ours lives in a folder named after the hash of every source file
that the function can reach.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Not `fastmath=True`, under which NaN and infinity pass every check for them.
FASTMATH = {"reassoc", "contract", "arcp", "nsz"}

# Python allocates all work arrays. Without Numba's runtime (`_nrt`), jitted code cannot allocate,
# and passing an array to a small function costs no atomic reference counting.
_COMMON: Any = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# Casts for jitted code, in which every integer type passes for an `int`.
int64: Any = np.int64
uint64: Any = np.uint64

_CONFIG: Any = numba.config  # its settings exist only at run time
_SOLVERS = Path(__file__).parent
_SOLVERS_IMPORT = re.compile(r"^(?:from|import) otdist\.solvers([\w.]*)", re.MULTILINE)


def jit_inner(function: Function) -> Function:
    """Compile a function that only jitted code calls. Arithmetic is strict IEEE."""
    return _compile(function, no_cpython_wrapper=True, fastmath=False)


def jit_inline(function: Function) -> Function:
    """Like `jit_inner`, but always merged into its caller: for the small steps of a hot loop."""
    return _compile(function, no_cpython_wrapper=True, fastmath=False, forceinline=True)


def jit_fast(function: Function) -> Function:
    """Like `jit_inner`, but sums may be reordered and fused, so that they vectorise."""
    return _compile(function, no_cpython_wrapper=True, fastmath=FASTMATH)


def jit_entry(function: Function) -> Function:
    """Compile a function that Python calls: it releases the GIL and is cached on disk.

    It returns scalars only, and writes all else into its arguments.
    """
    folder = _cache_folder(_source_hash(Path(function.__code__.co_filename).parent))
    # Numba reads the folder while it decorates. Other libraries' functions keep their own.
    users_folder, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, folder or ""
    try:
        return _compile(function, nogil=True, cache=folder is not None, fastmath=False)
    finally:
        _CONFIG.CACHE_DIR = users_folder


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function for jitted code from one that writes its LLVM instructions."""
    return numba.extending.intrinsic(function)


def constants(*values: int) -> tuple[Any, ...]:
    """As NumPy's scalars. For each Python literal, Numba would compile a callee again."""
    return tuple(np.array(values))


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_COMMON, **options)(function))


@functools.cache
def _cache_folder(name: str) -> str | None:
    """The first usable place for machine code, or None to compile in every process."""
    chosen = os.environ.get("OTDIST_CACHE_DIR") or _CONFIG.CACHE_DIR
    homes = [Path(chosen)] if chosen else []
    homes.append(platformdirs.user_cache_path("otdist"))
    for home in homes:
        if _is_writable(home / name):
            return str(home / name)
    return _private_temporary_folder(name)


def _private_temporary_folder(name: str) -> str | None:
    if not hasattr(os, "getuid"):
        return None
    folder = Path(tempfile.gettempdir()) / f"otdist-{os.getuid()}-{name}"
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
def _source_hash(package: Path) -> str:
    """Of the files in `package`, and in each package of the core that those import, and so on."""
    digest = hashlib.sha256(f"{numba.__version__} {_CONFIG.BOUNDSCHECK}".encode())
    packages = [package]
    for reached in packages:  # grows while it is walked
        for path in sorted(reached.glob("*.py")):
            source = path.read_text(encoding="utf-8")
            digest.update(source.encode())
            for dotted in _SOLVERS_IMPORT.findall(source):
                imported = _SOLVERS.joinpath(*dotted.split("."))
                imported = imported if imported.is_dir() else imported.parent
                if imported not in packages:
                    packages.append(imported)
    return digest.hexdigest()[:16]
