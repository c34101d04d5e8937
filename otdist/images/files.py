"""One input file, on disk or in a zip archive, gzipped or not."""

import gzip
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from otdist.images import limits
from otdist.images.problems import Unreadable

_GZIP_MAGIC = b"\x1f\x8b\x08"
_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class InputFile:
    path: Path  # of the file, or its name inside `archive`
    archive: zipfile.ZipFile | None = None
    member: zipfile.ZipInfo | None = None
    key: str | None = None  # the KEY of FILE:KEY

    @property
    def suffix(self) -> str:
        return suffix_of(self.path.name)

    @contextmanager
    def open(self) -> Iterator["Contents"]:
        with ExitStack() as stack:
            stream: IO[bytes]
            if self.archive is not None and self.member is not None:
                if self.member.flag_bits & 1:
                    raise Unreadable("is encrypted; unpack the archive first")
                size, packed = self.member.file_size, True
                limits.check_unpacked(size, limits.MAX_STREAMED_BYTES)
                stream = stack.enter_context(self.archive.open(self.member))
            else:
                status = self.path.stat()
                if not stat.S_ISREG(status.st_mode):  # opening a pipe could wait for ever
                    raise Unreadable("is a folder, a pipe or a device, where a file is needed")
                size, packed = status.st_size, False
                stream = stack.enter_context(self.path.open("rb"))
            is_gzipped = stream.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
            stream.seek(0)
            if is_gzipped:
                stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
                yield Contents(stream, size * limits.DEFLATE_RATIO, packed=True, exact=False)
            else:
                yield Contents(stream, size, packed)

    def head(self, size: int) -> bytes:
        with self.open() as contents:
            return contents.stream.read(size)

    def read_bytes(self) -> bytes:
        with self.open() as contents:
            contents.check_size(limits.MAX_LOADED_BYTES)
            return contents.stream.read()

    @contextmanager
    def open_unpacked(self) -> Iterator["Contents"]:
        """For a library that jumps about in the file."""
        with self.open() as contents:
            if not contents.packed:
                yield contents
                return
            contents.check_size(limits.MAX_LOADED_BYTES)
            with tempfile.SpooledTemporaryFile(_BLOCK_BYTES) as copy:
                shutil.copyfileobj(contents.stream, copy, _BLOCK_BYTES)
                size = copy.tell()
                copy.seek(0)
                yield Contents(copy, size, packed=False)


@dataclass
class Contents:
    """The unpacked bytes of an open file."""

    stream: IO[bytes]
    size: int
    packed: bool  # going back in the stream means unpacking it again
    exact: bool = True  # if not, `size` is an upper bound: gzip does not record it reliably

    def check_size(self, limit: int) -> None:
        if not self.exact and self.size > limit:
            size = 0
            while size <= limit and (block := self.stream.read(_BLOCK_BYTES)):
                size += len(block)
            self.stream.seek(0)
            self.size, self.exact = size, True
        limits.check_unpacked(self.size, limit)


def suffix_of(name: str) -> str:
    """The extension in lower case, looking past a final `.gz`."""
    stem, dot, extension = name.lower().removesuffix(".gz").rpartition(".")
    return dot + extension if stem else ""
