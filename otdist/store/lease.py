"""The lock on S3: an object that its holder keeps renewing, so that it expires after a kill."""

import email.utils
import hashlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from otdist.store.faults import Busy, Inaccessible, LockLost, Unreachable
from otdist.util.errors import InputError, RunError
from otdist.util.s3.bucket import Bucket, Reply, error_code

EXPIRY_SECONDS = 60
_RENEWALS_PER_EXPIRY = 6
_LOST_RACE = ("ConditionalRequestConflict", "NoSuchKey")


class Lease:
    def __init__(self, bucket: Bucket, key: str, fault: Callable[[str], Exception]) -> None:
        self._bucket, self._key, self._fault = bucket, key, fault
        self._holder = {"token": uuid.uuid4().hex, "machine": _machine(), "pid": str(os.getpid())}
        # The standard quotes an ETag in If-Match. Ceph's gateway and DigitalOcean take it bare.
        self._quotes = ['"', ""]
        self._renewing = threading.RLock()
        self._renewed = 0.0  # by the wall clock, which goes on while a machine sleeps
        self._lost = False

    @contextmanager
    def held(self) -> Iterator[None]:
        if not self._claim(lambda found: found is None or _is_abandoned(found)):
            hint = f"The lock of one that was killed expires within {EXPIRY_SECONDS} s."
            raise Busy(self._bucket.address, hint)
        ended = threading.Event()
        threading.Thread(target=self._keep, args=(ended,), daemon=True).start()
        reachable = True
        try:
            yield
        except Unreachable:
            reachable = False
            raise
        finally:
            ended.set()
            if reachable:  # otherwise the lock is left to expire
                self._release()

    def confirm(self, *, afresh: bool) -> None:
        """Raise unless the lock is ours, with half its time to spare for a write."""
        if afresh or self._is_stale():
            with self._renewing:
                if afresh or self._is_stale():
                    self._renew()
        if self._lost:
            raise LockLost(self._bucket.address)

    def _is_stale(self) -> bool:
        return not self._lost and abs(time.time() - self._renewed) > EXPIRY_SECONDS / 2

    def _keep(self, ended: threading.Event) -> None:
        while not ended.wait(EXPIRY_SECONDS / _RENEWALS_PER_EXPIRY):
            with suppress(RunError, InputError):  # `confirm` reports a lasting failure
                self._renew()

    def _renew(self) -> None:
        # Even a lock that is gone is lost: another driver has come and left.
        with self._renewing:
            self._lost = self._lost or not self._claim(self._is_ours)

    def _release(self) -> None:
        with self._renewing, suppress(Inaccessible), self._bucket.explaining(self._fault):
            self._lost = True
            if self._is_ours(self._look()):
                self._bucket.request("delete_object", self._key)

    def _claim(self, is_free: Callable[[Reply | None], bool]) -> bool:
        """Take the lock if it is free. If several drivers race for it, the server lets one win."""
        began = time.time()
        with self._bucket.explaining(self._fault):
            found = self._look()
            won = is_free(found) and self._replace(found)
        if won:
            self._renewed = began
        return won

    def _replace(self, found: Reply | None) -> bool:
        for quote in list(self._quotes):
            tag = found and quote + found["ETag"].strip('"') + quote
            try:
                # The ETag follows the body, so each write has a body of its own.
                self._bucket.request(
                    "put_object",
                    self._key,
                    Body=uuid.uuid4().hex.encode(),
                    Metadata=self._holder,
                    **({"IfMatch": tag} if tag else {"IfNoneMatch": "*"}),
                )
            except OSError as error:
                if (code := error_code(error)) not in (*_LOST_RACE, "PreconditionFailed"):
                    raise
                now = self._look()
                if code in _LOST_RACE or (now and now["ETag"]) != (found and found["ETag"]):
                    return self._is_ours(now)  # a retried request can lose to its first try
            else:
                self._quotes.sort(key=lambda each: each != quote)
                return True
        # Not `Busy`: a scheduled run would wait for ever for its turn, and call that success.
        raise Inaccessible(
            f"The server of {self._bucket.address} refuses a conditional write whose condition "
            "holds, so the store cannot be locked. It must support If-Match and If-None-Match on "
            "a PUT: upgrade it, or keep the store elsewhere."
        )

    def _look(self) -> Reply | None:
        try:
            reply = self._bucket.request("head_object", self._key)
        except FileNotFoundError:
            return None
        return reply | {"Metadata": {key.lower(): text for key, text in reply["Metadata"].items()}}

    def _is_ours(self, found: Reply | None) -> bool:
        return found is not None and found["Metadata"].get("token") == self._holder["token"]


def _is_abandoned(lock: Reply) -> bool:
    """Judge the lock's age by the server's clock, since two machines' clocks may differ."""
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
    """An id that two processes share only if they see the same process ids."""
    parts = [socket.gethostname(), str(uuid.getnode())]
    with suppress(OSError):
        parts[1] = Path("/proc/sys/kernel/random/boot_id").read_text()
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:32]
