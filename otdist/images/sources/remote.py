"""Input on S3. A Zarr array is read where it is. Any other file is copied when its turn comes."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path
from posixpath import basename, dirname
from typing import TYPE_CHECKING

from otdist.images.input_file import ZARR_MARKERS, InputFile, suffix_of
from otdist.images.problems import printable, temporary_space
from otdist.images.sources import listing
from otdist.util.errors import InputError, RunError
from otdist.util.progress import format_bytes
from otdist.util.s3.bucket import CHECK_THE_NETWORK, WAYS_OUT, Bucket

if TYPE_CHECKING:
    from zarr.abc.store import Store

_PIECE_BYTES = 2**22
_FILES_AHEAD = 16  # of one piece each, since a request takes far longer than a small file


def find_remote(address: str) -> "RemoteFile | None":
    """The object or the prefix at `address`, which may be FILE:KEY."""
    whole = Bucket(address)
    bucket, path = Bucket(f"s3://{whole.name}"), whole.prefix.rstrip("/")
    readings = [(path[: colon.start()], path[colon.end() :]) for colon in re.finditer(":", path)]
    with _explaining(bucket, path):
        for name, key in [(path, None), *readings]:
            if name and not address.endswith("/"):
                with suppress(FileNotFoundError):
                    size = bucket.request("head_object", name)["ContentLength"]
                    return RemoteFile(_Copies(bucket, {name: size}), name, key)
            folder = RemoteFile(_Copies(bucket, {}), name, key, is_folder=True)
            if folder.is_zarr or (key is None and any(bucket.sizes(folder.prefix))):
                return folder
    return None


class RemoteFile(InputFile):
    def __init__(
        self, copies: "_Copies", path: str, key: str | None = None, *, is_folder: bool = False
    ) -> None:
        super().__init__(f"{copies.bucket.address}/{path}", key=key)
        self._copies, self._bucket = copies, copies.bucket
        self._path, self._is_folder = path, is_folder

    @property
    def prefix(self) -> str:
        return f"{self._path}/" if self._path else ""

    @property
    def is_folder(self) -> bool:
        return self._is_folder

    def _at(self, address: str) -> "RemoteFile | None":
        key = address.removeprefix(f"{self._bucket.address}/")
        size = self._copies.size_of(key)
        return None if size is None else RemoteFile(_Copies(self._bucket, {key: size}), key)

    def read_inside(self, name: str) -> bytes | None:
        if self._is_folder:
            with _explaining(self._bucket, self._path), suppress(FileNotFoundError):
                return self._bucket.read(self.prefix + name)
        return None

    def head(self, size: int) -> bytes:
        return self._copies.get(self._path).head(size)

    @contextmanager
    def on_disk(self, limit: int | None = None) -> Iterator[Path]:
        copy = self._copies.get(self._path)
        with copy.on_disk(limit) as path:
            yield path

    @contextmanager
    def zarr_store(self) -> Iterator["Store"]:
        if not self._is_folder:
            with super().zarr_store() as store:
                yield store
            return
        from otdist.util.zarr_view import StoreView

        store = self._bucket.zarr_store(read_only=True, below=self._path)
        yield StoreView(store, partial(_explaining, self._bucket, self._path))

    def remote_group(self) -> "RemoteFile | None":
        # Only within a .zarr folder, since a user may have no right to read above any other.
        above = dirname(self._path)
        if not (self._is_folder and ".zarr/" in f"{above.lower()}/"):
            return None
        group = RemoteFile(self._copies, above, is_folder=True)
        return group if group.is_zarr else None

    def files_below(self, excluded: Collection[Path]) -> listing.Listing:
        """As for a folder on a disk."""
        with _explaining(self._bucket, self._path):
            sizes = dict(self._bucket.sizes(self.prefix))
        arrays = {dirname(key) for key in sizes if basename(key) in ZARR_MARKERS}
        copies, found = _Copies(self._bucket, sizes, is_listing=True), {}
        for key in sizes:
            parts = key.removeprefix(self.prefix).split("/")
            folders = ("/".join(parts[:depth]) for depth in range(1, len(parts)))
            array = next((name for name in folders if self.prefix + name in arrays), None)
            name = array or "/".join(parts)
            is_remnant = not array and ".zarr/" in name.lower()
            if not (name in found or is_remnant or listing.is_clutter(name)):
                found[name] = RemoteFile(copies, self.prefix + name, is_folder=bool(array))
        inputs: dict[str, InputFile] = {n: f for n, f in found.items() if not f.is_otdist_store}
        listed = listing.images_among(inputs, excluded, self.address)
        copies.expect([self.prefix + name for name in listed.files])
        return listed


class _Copies:
    """Of the object being read and of the next few. A copy is deleted when no one holds it."""

    def __init__(
        self, bucket: Bucket, sizes: Mapping[str, int], *, is_listing: bool = False
    ) -> None:
        self.bucket, self._sizes, self._is_listing = bucket, sizes, is_listing
        self._threads = ThreadPoolExecutor(_FILES_AHEAD)
        self._coming: dict[str, Future[InputFile]] = {}
        self._current: dict[str, InputFile] = {}
        self.expect([])

    def expect(self, keys: list[str]) -> None:
        """In the order in which they will be asked for."""
        self._order = [key for key in keys if key in self._sizes]
        self._places = {key: place for place, key in enumerate(self._order)}

    def size_of(self, key: str) -> int | None:
        """None if there is no such object. The listing of a folder answers without a request."""
        if self._is_listing:
            return self._sizes.get(key)
        with _explaining(self.bucket, key), suppress(FileNotFoundError):
            return self.bucket.request("head_object", key)["ContentLength"]
        return None

    def get(self, key: str) -> InputFile:
        if key not in self._current:
            begun, following = self._coming, self._places.get(key, len(self._order)) + 1
            self._coming = {
                each: begun.get(each) or self._threads.submit(_download, self.bucket, each, size)
                for each in self._order[following : following + _FILES_AHEAD]
                if (size := self._sizes[each]) <= _PIECE_BYTES
            }
            self._current.clear()
            # A large one is fetched on this thread, where Ctrl-C ends it.
            self._current[key] = (
                begun[key].result()
                if key in begun
                else _download(self.bucket, key, self._sizes[key])
            )
        return self._current[key]


class _Copy(InputFile):
    """Unlike its parent, which has slots, it can have a finalizer."""


def _download(bucket: Bucket, key: str, size: int) -> InputFile:
    folder = tempfile.gettempdir()
    if size > _PIECE_BYTES and 0 < (free := shutil.disk_usage(folder).free) < size:
        raise InputError(
            f"{bucket.address}/{printable(key)} needs {format_bytes(size)} in {folder} while it is "
            f"read, and {format_bytes(free)} is free. Set TMPDIR to a folder with more room, or "
            "give a Zarr array, which needs no copy."
        )
    suffix = suffix_of(basename(key))[:16]  # some libraries go by it
    with temporary_space():
        descriptor, path = tempfile.mkstemp(suffix, "otdist-")
        copy = _Copy(path)
        weakref.finalize(copy, Path(path).unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as file:
            file.writelines(_pieces(bucket, key, size))
    return copy


def _pieces(bucket: Bucket, key: str, size: int) -> Iterator[bytes]:
    with _explaining(bucket, key):
        if size <= _PIECE_BYTES:
            yield bucket.read(key)
            return
        before = bucket.request("head_object", key)
        size = before["ContentLength"]
        for start in range(0, size, _PIECE_BYTES):
            yield bucket.read(key, start, min(start + _PIECE_BYTES, size))
        if bucket.request("head_object", key)["ETag"] != before["ETag"]:
            raise InputError(
                f"{bucket.address}/{printable(key)} was replaced while it was read. Run the same "
                "command again."
            )


def _explaining(bucket: Bucket, key: str) -> AbstractContextManager[None]:
    """As a `RunError`: `skip_bad` must not leave an image out for an outage."""
    return bucket.explaining(
        lambda code: RunError(
            f"Cannot read {bucket.address}/{printable(key)}: {code}. "
            f"{WAYS_OUT.get(code, CHECK_THE_NETWORK)}, then run the same command again."
        )
    )
