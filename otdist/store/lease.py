"""The lock on S3: an object that its holder keeps renewing, so that it expires after a kill."""

import email.utils
import hashlib
import os
import socket
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from otdist.store.faults import Busy, Inaccessible
from otdist.store.files import Files

EXPIRY_SECONDS = 60
_RENEWALS_PER_EXPIRY = 6
_LOST_RACE = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")

Reply = dict[str, Any]


class Lease:
    def __init__(
        self, files: Files, request: Callable[..., Reply], error_code: Callable[[OSError], str]
    ) -> None:
        self._files, self._error_code = files, error_code
        self._request = request  # of the lock object
        self._holder = {"token": uuid.uuid4().hex, "machine": _machine(), "pid": str(os.getpid())}

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._claim():
            hint = f"The lock of one that was killed expires within {EXPIRY_SECONDS} s."
            raise Busy(self._files.address, hint)
        ended = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(ended,), daemon=True)
        renewer.start()
        try:
            yield
        finally:
            ended.set()
            renewer.join()
            with suppress(Inaccessible), self._files.explaining("write to"):  # or it will expire
                if self._is_ours(self._look()):
                    self._request("delete_object")

    def _renew(self, ended: threading.Event) -> None:
        while not ended.wait(EXPIRY_SECONDS / _RENEWALS_PER_EXPIRY):
            with suppress(Inaccessible):
                self._claim()

    def _claim(self) -> bool:
        """Write the lock, unless it is another's. Of several who race, the server lets one win."""
        with self._files.explaining("write to"):
            found = self._look()
            if found is not None and not self._is_ours(found) and not _is_abandoned(found):
                return False
            condition = {"IfNoneMatch": "*"} if found is None else {"IfMatch": found["ETag"]}
            try:
                # The ETag follows the body, so each write has a body of its own.
                body = uuid.uuid4().hex.encode()
                self._request("put_object", Body=body, Metadata=self._holder, **condition)
            except OSError as error:
                if self._error_code(error) not in _LOST_RACE:
                    raise
                return self._is_ours(self._look())  # a retried request can lose to its first try
            return True

    def _look(self) -> Reply | None:
        try:
            reply = self._request("head_object")
        except FileNotFoundError:
            return None
        return reply | {"Metadata": {key.lower(): text for key, text in reply["Metadata"].items()}}

    def _is_ours(self, found: Reply | None) -> bool:
        return found is not None and found["Metadata"].get("token") == self._holder["token"]


def _is_abandoned(lock: Reply) -> bool:
    """By the server's clock, since those of two machines may differ."""
    now = email.utils.parsedate_to_datetime(lock["ResponseMetadata"]["HTTPHeaders"]["date"])
    if (now - lock["LastModified"]).total_seconds() > EXPIRY_SECONDS:
        return True
    holder = lock["Metadata"]
    return holder.get("machine") == _machine() and not _is_running(int(holder["pid"]))


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _machine() -> str:
    """Equal for two processes only where they see the same process ids."""
    parts = [socket.gethostname(), str(uuid.getnode())]
    with suppress(OSError):
        parts[1] = Path("/proc/sys/kernel/random/boot_id").read_text()
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]
