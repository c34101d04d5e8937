"""A store's files, by key: the few operations that a folder and a bucket both provide."""

import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import zarr.abc.store
import zarr.storage

from otdist.errors import InputError
from otdist.store.faults import Busy, Inaccessible

_ABSENT = (FileNotFoundError, NotADirectoryError)
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.:-]*)://")


class Files(ABC):
    address: str  # absolute, so that it means the same on every worker

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None where there is no such file."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """All or nothing."""

    @abstractmethod
    def walk(self, folder: str, starting: str = "") -> Iterator[str]:
        """Keys of the files below `folder`, relative to it, that begin with `starting`."""

    @abstractmethod
    def children(self, folder: str) -> list[str]:
        """Names of the files and folders directly in `folder`."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, if it is there."""

    @abstractmethod
    def remove_folder(self, folder: str) -> None:
        """Remove a folder and all below it, if it is there."""

    @abstractmethod
    def free_bytes(self) -> int | None:
        """None where there is no known limit."""

    @abstractmethod
    def lock(self, key: str) -> AbstractContextManager[None]:
        """Keep other drivers out, or raise `Busy`. The lock ends with its process."""

    @abstractmethod
    def zarr_store(self, *, read_only: bool) -> zarr.abc.store.Store:
        """The same files, for Zarr."""

    @abstractmethod
    def explaining(self, verb: str) -> AbstractContextManager[None]:
        """Turn a refusal to `verb` ("read", "write to") the store into `Inaccessible`."""


def open_files(address: str) -> Files:
    """The files at a path or an s3:// address. Nothing is created."""
    if not address or "\0" in address:
        raise InputError(f"The store's address is {address!r}. Give a path, such as out.zarr.")
    scheme = _SCHEME.match(address)
    if scheme is None or scheme[1] == "file":
        return LocalFiles(Path(address.removeprefix("file://")).expanduser().resolve())
    if scheme[1] == "s3":
        from otdist.store.s3 import S3Files

        return S3Files(address)
    # Only the scheme is repeated, as the rest may hold a password.
    raise InputError(f"A store cannot be at {scheme[0]}. Give a path or an s3:// address.")


class LocalFiles(Files):
    def __init__(self, root: Path) -> None:
        self._root = root
        self.address = str(root)

    def read(self, key: str) -> bytes | None:
        with self.explaining("read"), suppress(*_ABSENT):
            return (self._root / key).read_bytes()
        return None

    def write(self, key: str, content: bytes) -> None:
        path = self._root / key
        with self.explaining("write to"):
            path.parent.mkdir(parents=True, exist_ok=True)
            if content:
                _replace_durably(path, content)
            else:
                path.write_bytes(b"")

    def walk(self, folder: str, starting: str = "") -> Iterator[str]:
        with self.explaining("read"), suppress(*_ABSENT), os.scandir(self._root / folder) as found:
            for entry in found:
                if not entry.name.startswith(starting):
                    continue
                if entry.is_dir(follow_symlinks=False):
                    below = self.walk(str(Path(folder, entry.name)))
                    yield from (f"{entry.name}/{key}" for key in below)
                else:
                    yield entry.name

    def children(self, folder: str) -> list[str]:
        with self.explaining("read"), suppress(*_ABSENT):
            return [path.name for path in (self._root / folder).iterdir()]
        return []

    def remove(self, key: str) -> None:
        with self.explaining("write to"):
            (self._root / key).unlink(missing_ok=True)

    def remove_folder(self, folder: str) -> None:
        path = self._root / folder
        with self.explaining("write to"):
            # A shard that has not yet noticed an overwrite may add or rename a file meanwhile.
            for _ in range(3):
                shutil.rmtree(path, ignore_errors=True)
            if path.exists():
                shutil.rmtree(path)

    def free_bytes(self) -> int:
        with self.explaining("read"):
            nearest = next(path for path in (self._root, *self._root.parents) if path.exists())
            if not nearest.is_dir():
                raise InputError(f"{nearest} is a file, so it cannot hold a store. Choose another.")
            return shutil.disk_usage(nearest).free

    @contextmanager
    def lock(self, key: str) -> Iterator[None]:
        path = self._root / key
        with self.explaining("write to"):
            path.parent.mkdir(parents=True, exist_ok=True)
            held = path.open("ab")  # NFS locks only a file that is open for writing
        with held:
            if not _flock(held.fileno()):
                raise Busy(self.address)
            yield

    def zarr_store(self, *, read_only: bool) -> zarr.abc.store.Store:
        return zarr.storage.LocalStore(self._root, read_only=read_only)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            way_out = _WAYS_OUT.get(error.errno, "Check the disk")
            raise Inaccessible(
                f"Cannot {verb} {self.address}: {error.strerror or error}. {way_out}, then run "
                "the same command again. Finished tiles are kept."
            ) from error


_WAYS_OUT: dict[int | None, str] = {
    errno.ENOSPC: "The disk is full. Free some space",
    errno.EDQUOT: "The disk quota is full. Free some space",
    errno.EFBIG: "Raise the limit on the size of a file",
    errno.EROFS: "The store is read-only. Move it to a writable disk",
    errno.EACCES: "The store is read-only or not yours. Change its permissions",
    errno.EPERM: "The store is read-only or not yours. Change its permissions",
}


def _replace_durably(path: Path, content: bytes) -> None:
    """Metadata has no checksum and no second copy, so it must outlast a power cut."""
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _flock(descriptor: int) -> bool:
    """Whether the caller may go on."""
    import fcntl

    # A driver that was killed a moment ago may take that moment to let go.
    for _ in range(5):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.04)
            continue
        except OSError:
            pass  # a file system without locks, as Lustre can be; no value depends on the lock
        return True
    return False
