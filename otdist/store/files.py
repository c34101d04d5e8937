"""A store's files, by key: the few operations that a folder and a bucket both provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import zarr.abc.store


class Room(NamedTuple):
    """What a disk can still take. A field is None if there is no known limit."""

    bytes: int | None = None
    files: int | None = None


class Files(ABC):
    address: str  # absolute, so that it means the same on every worker

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """Write a file whole or not at all. Once this has returned, it outlasts a power cut."""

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
        """The free room on the disk that holds the store, or would hold it."""

    @abstractmethod
    def lock(self, key: str) -> AbstractContextManager[None]:
        """Keep other drivers out, or raise `Busy`. The lock ends with its process."""

    def confirm_lock(self, *, afresh: bool = False) -> None:  # noqa: B027 (few can be lost)
        """Raise `LockLost` if this process took the lock and lost it. With `afresh`, renew it."""

    @abstractmethod
    def zarr_store(self, *, read_only: bool) -> "zarr.abc.store.Store":
        """The same files, for Zarr."""

    @abstractmethod
    def explaining(self, verb: str) -> AbstractContextManager[None]:
        """Turn a refusal to `verb` ("read", "write to") the store into `Inaccessible`."""
