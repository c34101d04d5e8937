"""One input file, on disk or in a zip archive, gzipped or not."""

import gzip
import os
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING

from otdist.images import limits
from otdist.images.problems import Unreadable, temporary_space

if TYPE_CHECKING:
    from zarr.abc.store import Store

ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_STORE_MARK = b'"otdist_format"'
_GZIP_MAGIC = b"\x1f\x8b\x08"
_BLOCK_BYTES = 2**22


@dataclass(slots=True)
class InputFile:
    """Its address is text, since making a Path is as slow as decoding a small PNG."""

    address: str  # of the file, or its name inside `archive`
    archive: zipfile.ZipFile | None = None
    member: zipfile.ZipInfo | None = None
    key: str | None = None  # the KEY of FILE:KEY
    name: str = field(init=False)

    def __post_init__(self) -> None:
        self.name = self.address.rstrip(os.sep).rpartition(os.sep)[2]

    @property
    def path(self) -> Path:
        return Path(self.address)

    @property
    def is_folder(self) -> bool:
        return self.archive is None and os.path.isdir(self.address)

    @property
    def is_zarr(self) -> bool:
        return any(self.read_inside(marker) is not None for marker in ZARR_MARKERS)

    @property
    def is_otdist_store(self) -> bool:
        return _STORE_MARK in (self.read_inside("zarr.json") or b"")

    def beside(self, suffix: str) -> "InputFile | None":
        """The file of the same name with another extension, gzipped or not, if there is one."""
        stem = stem_of(self.address)
        endings = (suffix, suffix.upper(), f"{suffix}.gz")
        return next(filter(None, (self._at(stem + ending) for ending in endings)), None)

    def _at(self, address: str) -> "InputFile | None":
        """The file at `address` in the same archive or file system, if there is one."""
        if self.archive is None or self.member is None:
            # Most such files are not there, and `access` tells so several times as fast.
            is_there = os.access(address, os.F_OK) and os.path.isfile(address)
            return InputFile(address) if is_there else None
        ending = address.removeprefix(stem_of(self.address))
        with suppress(KeyError):
            member = self.archive.getinfo(stem_of(self.member.filename) + ending)
            return InputFile(address, self.archive, member)
        return None

    def read_inside(self, name: str) -> bytes | None:
        """A small file in this folder, if it is one and has it."""
        with suppress(OSError, ValueError), open(os.path.join(self.address, name), "rb") as file:
            return file.read(2**20)
        return None

    @contextmanager
    def zarr_store(self) -> Iterator["Store"]:
        from zarr.storage import LocalStore, ZipStore

        if self.is_folder:
            yield LocalStore(self.path, read_only=True)
            return
        with self.on_disk() as path:
            zipfile.ZipFile(path).close()  # a ZipStore that failed to open cannot be closed
            with closing(ZipStore(path, mode="r")) as store:
                yield store

    def remote_group(self) -> "InputFile | None":
        """On S3, the Zarr group in which this folder lies."""
        return None

    def head(self, size: int) -> bytes:
        with self._open() as stream:
            data = stream.read(size)
            if data.startswith(_GZIP_MAGIC):
                stream.seek(0)
                return gzip.GzipFile(fileobj=stream).read(size)
            return data

    def read_bytes(self) -> bytes:
        with self.on_disk(limits.MAX_LOADED_BYTES) as path:
            return path.read_bytes()

    @contextmanager
    def on_disk(self, limit: int | None = None) -> Iterator[Path]:
        """The file itself or, if it is compressed, a temporary copy of at most `limit` bytes."""
        with self._open() as stream:
            is_gzipped = stream.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
            if not is_gzipped and self.archive is None:
                yield self.path
                return
            stream.seek(0)
            unpacked = gzip.GzipFile(fileobj=stream) if is_gzipped else stream
            with tempfile.NamedTemporaryFile(suffix=suffix_of(self.name)) as copy:
                while block := unpacked.read(_BLOCK_BYTES):
                    size = copy.tell() + len(block)
                    limits.check_unpacked(size, limit or limits.MAX_STREAMED_BYTES)
                    with temporary_space():
                        copy.write(block)
                        copy.flush()
                yield Path(copy.name)

    def _open(self) -> IO[bytes]:
        if self.archive is not None and self.member is not None:
            if self.member.flag_bits & 1:
                raise Unreadable("is encrypted; unpack the archive first")
            limits.check_unpacked(self.member.file_size, limits.MAX_STREAMED_BYTES)
            return self.archive.open(self.member)
        if not stat.S_ISREG(os.stat(self.address).st_mode):  # a pipe could block
            raise Unreadable("is a folder, a pipe or a device, where a file is needed")
        return open(self.address, "rb", buffering=0)


def suffix_of(name: str) -> str:
    """The extension in lower case, looking past a final `.gz`."""
    stem, dot, extension = name.lower().removesuffix(".gz").rpartition(".")
    return dot + extension if stem else ""


def stem_of(name: str) -> str:
    """`name` without its extension, and without a final `.gz`."""
    return os.path.splitext(name[:-3] if name.lower().endswith(".gz") else name)[0]
