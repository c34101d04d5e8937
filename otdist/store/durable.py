"""Changes to a disk that outlast a power cut as soon as the call returns.

A file's bytes and its name are flushed apart: the name is part of its folder.
"""

import errno
import os
import uuid
from pathlib import Path

# A folder that may be written to but not listed cannot be opened, and some network file systems
# have no fsync for a folder. Nothing more can be done on either.
_CANNOT_FLUSH = (errno.EACCES, errno.EINVAL, errno.EBADF, errno.ENOTSUP)


def write_file(path: Path, content: bytes | memoryview) -> None:
    """A power cut on the way leaves the old file or the new one, whole."""
    make_folders(path.parent)
    if not content:  # which cannot be torn
        _write_and_flush(path, content)
    else:
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            _write_and_flush(partial, content)
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
    flush_folder(path.parent)


def make_folders(folder: Path) -> None:
    if not folder.is_dir():
        make_folders(folder.parent)
        folder.mkdir(exist_ok=True)
        flush_folder(folder.parent)


def flush_folder(folder: Path) -> None:
    """Put on the disk which names the folder has, and which it no longer has."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise


def _write_and_flush(path: Path, content: bytes | memoryview) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
