"""Output files: checking a name before any work, and writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from otdist.pipeline.guard import guard_file
from otdist.store.durable import flush
from otdist.util.errors import InputError, RunError

Destination = str | os.PathLike[str]


def checked_output(
    destination: Destination, suffixes: Collection[str], inputs: Iterable[str]
) -> Path:
    """Return the path, but refuse a wrong suffix, an input, or a file that cannot be written."""
    if not isinstance(destination, str | os.PathLike):
        raise InputError(f"output is a {type(destination).__name__}. Give a path.")
    if "://" in str(destination):
        raise InputError(f"Cannot write {destination}: give a local file, then upload it.")
    path = Path(destination)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    try:
        path = path.expanduser()
        folder = path.resolve().parent
        is_taken, has_folder = path.exists() and not path.is_file(), folder.is_dir()
    except (OSError, RuntimeError, ValueError) as error:
        why = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"Cannot write {path}: {why}. Choose another name.") from None
    if is_taken:
        raise InputError(f"Cannot write {path}: it exists and is no file. Choose another name.")
    if not has_folder:
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    guard_file(path, inputs)
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder is read-only. Choose another.")
    return path


def require_space(path: Path, size: int) -> None:
    free = shutil.disk_usage(path.resolve().parent).free
    if size > free:
        raise InputError(
            f"Cannot write {path}: it takes {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is "
            "free. Free some space, or choose another disk."
        )


@contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` when the block ends, or is removed if the block fails."""
    target = path.resolve()  # a symbolic link stays one
    partial = target.with_name(f".otdist-{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise RunError(
            f"Could not write {path}: {error.strerror or error}. Nothing was changed."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()
    flush(target.parent)
