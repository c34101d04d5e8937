"""Changes to a disk that outlast a power cut as soon as the call returns.

A file's bytes and its name are flushed apart: the name is part of its folder.
"""

import errno
import os
import uuid
from pathlib import Path

# A folder that may be written to but not listed cannot be opened, and some network file systems
# have no fsync for a folder. Nothing more can be done there, nor for what another process
# has just removed.
_CANNOT_FLUSH = (errno.EACCES, errno.EINVAL, errno.EBADF, errno.ENOTSUP, errno.ENOENT)


def write_file(path: Path, content: bytes | memoryview) -> None:
    """Write a file so that a power cut leaves either the old file or the new one, whole."""
    make_folders(path.parent)
    if not content:  # which cannot be torn
        path.write_bytes(b"")
        flush(path)
    else:
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
    flush(path.parent)


def make_folders(folder: Path) -> None:
    if not folder.is_dir():
        make_folders(folder.parent)
        folder.mkdir(exist_ok=True)
        flush(folder.parent)


def flush(path: Path) -> None:
    """Force a file's bytes, or a folder's list of names, onto the disk."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
