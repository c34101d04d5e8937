"""The file in which a run's key reaches its jobs. A queue may show their scripts to others."""

import os
import stat
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from otdist.util.errors import RunError

KEY_FILE_PREFIX = ".otdist-key-"
_WAY_OUT = (
    "As shared_temp_directory in the cluster file, name a folder that you can write, that every "
    "node can read, and whose file system keeps the owners and permissions of files."
)


@contextmanager
def key_file(key: str, folder: Path) -> Iterator[Path]:
    """A file that only its owner can read. It is deleted however the driver ends."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor, name = tempfile.mkstemp(prefix=KEY_FILE_PREFIX, dir=folder)
            path = Path(name)
            with os.fdopen(descriptor, "w") as file:
                stack.callback(path.unlink, missing_ok=True)
                stack.callback(_deleter(path).communicate, b"\n")
                _require_private(descriptor, path)
                file.write(key)
        except OSError as error:
            raise RunError(
                f"cannot write the run's key in {folder}: {error.strerror}. {_WAY_OUT}"
            ) from error
        yield path


def read_key(path: Path) -> str:
    try:
        with path.open() as file:
            # Whoever can write the folder could have put a key of their own in its place.
            _require_private(file.fileno(), path)
            return file.read()
    except OSError as error:
        raise RunError(
            f"cannot read the run's key {path}: {error.strerror}. Either the run is over, or this "
            f"node does not see that folder. {_WAY_OUT}"
        ) from error


def _require_private(descriptor: int, path: Path) -> None:
    found = os.fstat(descriptor)
    if found.st_uid != os.geteuid() or found.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise RunError(f"the file {path} for the run's key is open to other users. {_WAY_OUT}")


def _deleter(path: Path) -> subprocess.Popen[bytes]:
    """A process that deletes `path` once it gets a line, or once the driver is killed."""
    return subprocess.Popen(
        ["/bin/sh", "-c", 'read -r _; command -p rm -f -- "$0"', path],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
