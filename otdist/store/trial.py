"""Trying out what a store needs of its disk or server, in a folder that is then removed."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from otdist.store import layout
from otdist.store.address import open_files
from otdist.store.arrays import StoredArray
from otdist.store.faults import Busy, Inaccessible, LockLost
from otdist.store.files import Files
from otdist.store.local import LocalFiles
from otdist.store.spec import ArraySpec, Part
from otdist.util.errors import InputError, RunError

LOCK = "lock"
_CHUNK = 2**17  # numbers, so a megabyte


@contextmanager
def trial_folder(store: Files) -> Iterator[Files]:
    """A folder for trials. It lies inside the store to have its permissions, and runs ignore it."""
    folder = open_files(f"{store.address}/{layout.TRIALS}/{uuid.uuid4().hex}")
    above = Path(folder.address).parents if isinstance(folder, LocalFiles) else ()
    new = [path for path in above if not path.exists()]
    try:
        yield folder
    finally:
        with suppress(Inaccessible, InputError, OSError):
            folder.remove_folder("")
            for path in new:
                path.rmdir()


def try_writes(files: Files) -> None:
    """Write files as a task writes its marks, which must be listed as soon as they are written."""
    files.write("marks/0", b"")
    if list(files.walk("marks", starting="0")) != ["0"]:
        raise RunError("A new file is not listed. Keep the store where listings are not delayed.")


def try_replacing(files: Files) -> None:
    """Replace a file, as is done to the manifest and to chunks. On a disk, that is a rename."""
    array = StoredArray(files, ArraySpec("array", (_CHUNK,), "float64", (_CHUNK,), Part.INPUT))
    for seed in range(2):
        values, text = np.random.default_rng(seed).random(_CHUNK), str(seed).encode()
        files.write("file", text)
        array.write((), values)
        if files.read("file") != text or not array.holds((), values):
            raise RunError("A replaced file keeps its old bytes. Turn off the cache in between.")


def try_deleting(files: Files) -> None:
    for key in "doomed/0", "doomed/1":
        files.write(key, b"")
    files.remove("doomed/0")
    files.remove_folder("doomed")
    if list(files.walk("doomed")):
        raise RunError("A deleted file is still listed. Keep the store where deleting is allowed.")


def try_lock(files: Files) -> None:
    with files.lock(LOCK):
        try:
            files.confirm_lock(afresh=True)
        except LockLost:
            raise RunError(
                "The server does not return an object's x-amz-meta headers, so a driver cannot "
                "tell its own lock. Let them through."
            ) from None
        if not is_locked(files):
            raise RunError(
                "This file system has no locks. Mount it with them (on Lustre, -o flock), or see "
                "to it yourself that only one run, work or aggregate uses the store at a time."
            )


def is_locked(files: Files) -> bool:
    try:
        with files.lock(LOCK):
            return False
    except Busy:
        return True
