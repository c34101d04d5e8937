"""A store in a folder. Each change is on the disk before the next one begins."""

import errno
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from otdist.store import durable
from otdist.store.faults import Busy, Full, Inaccessible
from otdist.store.files import Files, Room
from otdist.util.errors import InputError

if TYPE_CHECKING:
    from zarr.abc.store import Store

_ABSENT = (FileNotFoundError, NotADirectoryError)
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class LocalFiles(Files):
    def __init__(self, root: Path) -> None:
        self._root = root
        self.address = str(root)

    def read(self, key: str) -> bytes | None:
        with self.explaining("read"), suppress(*_ABSENT):
            return (self._root / key).read_bytes()
        return None

    def write(self, key: str, content: bytes) -> None:
        with self.explaining("write to"):
            durable.write_file(self._root / key, content)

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
        path = self._root / key
        with self.explaining("write to"), suppress(FileNotFoundError):
            path.unlink()
            durable.flush(path.parent)

    def remove_folder(self, folder: str) -> None:
        path = self._root / folder
        if not os.path.lexists(path):
            return
        with self.explaining("write to"):
            if path.is_symlink() or path.is_file():
                path.unlink(missing_ok=True)
            # A shard that has not yet noticed an overwrite may add or rename a file meanwhile.
            for _ in range(3):
                shutil.rmtree(path, ignore_errors=True)
            if path.exists():
                shutil.rmtree(path)
            durable.flush(path.parent)

    def room(self) -> Room:
        with self.explaining("read"):
            nearest = next(path for path in (self._root, *self._root.parents) if path.exists())
            if not nearest.is_dir():
                raise InputError(f"{nearest} is a file, so it cannot hold a store. Choose another.")
            disk = os.statvfs(nearest)
        # A file system that keeps no count reports a total of zero, or a free count of -1 as
        # CephFS does, or of zero. Where there truly is no inode left, the first write says so.
        return Room(
            disk.f_bavail * disk.f_frsize if disk.f_blocks and disk.f_bavail >= 0 else None,
            disk.f_favail if disk.f_files and disk.f_favail > 0 else None,
        )

    @contextmanager
    def lock(self, key: str) -> Iterator[None]:
        path = self._root / key
        with self.explaining("write to"):
            durable.make_folders(path.parent)
            held = path.open("ab")  # NFS locks only a file that is open for writing
        with held:
            if not _flock(held.fileno()):
                raise Busy(self.address)
            holder = os.getpid()
            try:
                yield
            finally:
                # A forked child shares the open file, so closing ours would leave it locked.
                if os.getpid() == holder:
                    _unlock(held.fileno())

    def zarr_store(self, *, read_only: bool) -> "Store":
        from otdist.store.durable_zarr import DurableStore

        return DurableStore(self._root, read_only=read_only)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            way_out = _WAYS_OUT.get(error.errno, "Check that path and its disk")
            fault = Full if error.errno in _FULL else Inaccessible
            raise fault(
                f"Cannot {verb} {self._place_of(error)}: {error.strerror or error}. {way_out}, "
                "then run the same command again. Finished tiles are kept."
            ) from error

    def _place_of(self, error: OSError) -> str:
        """The file at fault, unless the whole disk is."""
        path = error.filename2 or error.filename
        if path is None or error.errno in (*_FULL, errno.EROFS):
            return self.address
        path = Path(os.fsdecode(path))
        return str(path.parent if path.suffix == ".partial" else path)


_WAYS_OUT: dict[int | None, str] = {
    errno.ENOSPC: "The disk is full. Free some space",
    errno.EDQUOT: "The disk quota is full. Free some space",
    errno.EFBIG: "Raise the limit on the size of a file",
    errno.EROFS: "The store is read-only. Move it to a writable disk",
    errno.EACCES: "The store is read-only or not yours. Change its permissions",
    errno.EPERM: "The store is read-only or not yours. Change its permissions",
}


def _unlock(descriptor: int) -> None:
    import fcntl

    with suppress(OSError):  # a file system without locks
        fcntl.flock(descriptor, fcntl.LOCK_UN)


def _flock(descriptor: int) -> bool:
    """Try to lock the file, and return whether the caller may go on."""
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
