"""A store's files, by key: the few operations that a folder and a bucket both provide."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from otdist.errors import InputError

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.:-]*)://")


class Room(NamedTuple):
    """What a disk can still take. None where there is no known limit."""

    bytes: int | None = None
    files: int | None = None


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
        """Remove a folder and all below it, or the file or link in its place, if any."""

    @abstractmethod
    def room(self) -> Room:
        """On the disk that holds the store, or would hold it."""

    @abstractmethod
    def lock(self, key: str) -> AbstractContextManager[None]:
        """Keep other drivers out, or raise `Busy`. The lock ends with its process."""

    @abstractmethod
    def zarr_store(self, *, read_only: bool) -> Any:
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
        from otdist.store.local import LocalFiles

        try:
            return LocalFiles(Path(address.removeprefix("file://")).expanduser().resolve())
        except RuntimeError as error:  # an unknown ~user, or a loop of links
            raise InputError(f"A store cannot be at {address}: {error}") from None
    if scheme[1] == "s3":
        from otdist.store.s3 import S3Files

        return S3Files(address)
    # Only the scheme is repeated, as the rest may hold a password.
    raise InputError(f"A store cannot be at {scheme[0]}. Give a path or an s3:// address.")
