"""A store in an S3 bucket."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from otdist.store.faults import Full, Inaccessible, Unreachable
from otdist.store.files import Files, Room
from otdist.store.lease import Lease
from otdist.util.s3.bucket import CHECK_THE_NETWORK, WAYS_OUT, Bucket, error_code

if TYPE_CHECKING:
    from zarr.abc.store import Store

_FULL = ("QuotaExceeded", "XMinioAdminBucketQuotaExceeded", "XMinioStorageFull")

# By address, since a driver opens its store many times under one lock.
_leases_held: dict[str, Lease] = {}
os.register_at_fork(after_in_child=_leases_held.clear)  # they stay the parent's


class S3Files(Files):
    def __init__(self, address: str) -> None:
        self._bucket = Bucket(address)
        self.address = self._bucket.address

    def read(self, key: str) -> bytes | None:
        with self.explaining("read"), suppress(FileNotFoundError):
            return self._bucket.read(key)
        return None

    def write(self, key: str, content: bytes) -> None:
        with self.explaining("write to"):
            self._bucket.request("put_object", key, Body=content)

    def walk(self, folder: str, starting: str = "") -> Iterator[str]:
        below = _as_prefix(folder)
        with self.explaining("read"):
            yield from (key.removeprefix(below) for key, _ in self._bucket.sizes(below + starting))

    def children(self, folder: str) -> list[str]:
        keys = []
        with self.explaining("read"):
            for page in self._bucket.pages(_as_prefix(folder), Delimiter="/"):
                keys += [entry["Key"] for entry in page.get("Contents", [])]
                keys += [entry["Prefix"] for entry in page.get("CommonPrefixes", [])]
        below = self._bucket.prefix + _as_prefix(folder)
        return sorted({key.removeprefix(below).rstrip("/") for key in keys if key != below})

    def remove(self, key: str) -> None:
        # Google's server, unlike Amazon's, refuses to delete what is not there.
        with self.explaining("write to"), suppress(FileNotFoundError):
            self._bucket.request("delete_object", key)

    def remove_folder(self, folder: str) -> None:
        with self.explaining("read"):
            for page in self._bucket.pages(_as_prefix(folder)):
                if keys := [{"Key": entry["Key"]} for entry in page.get("Contents", [])]:
                    self._remove_all(keys)

    def room(self) -> Room:
        return Room()

    @contextmanager
    def lock(self, key: str) -> Iterator[None]:
        lease = Lease(self._bucket, key, partial(self._fault, "write to"))
        with lease.held():
            _leases_held[self.address] = lease
            try:
                yield
            finally:
                if _leases_held.get(self.address) is lease:
                    del _leases_held[self.address]

    def confirm_lock(self, *, afresh: bool = False) -> None:
        if lease := _leases_held.get(self.address):
            lease.confirm(afresh=afresh)

    def heeds_conditions(self, key: str) -> bool:
        """Whether the server refuses writes whose conditions fail. `key` is written over."""
        self.write(key, b"there")
        for condition in {"IfNoneMatch": "*"}, {"IfMatch": f'"{"0" * 32}"'}:
            with self.explaining("write to"):
                try:
                    self._bucket.request("put_object", key, Body=b"over", **condition)
                except OSError as error:
                    if error_code(error) == "PreconditionFailed":
                        continue
                    raise
            return False
        return True

    def zarr_store(self, *, read_only: bool) -> "Store":
        return self._bucket.zarr_store(read_only=read_only)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        if verb != "read":  # every write comes this way, Zarr's too
            self.confirm_lock()
        with self._bucket.explaining(partial(self._fault, verb)):
            yield

    def _remove_all(self, keys: list[dict[str, str]]) -> None:
        with self.explaining("write to"):
            reply = self._bucket.client.call_s3(
                "delete_objects", Bucket=self._bucket.name, Delete={"Objects": keys, "Quiet": True}
            )
        if refused := reply.get("Errors"):
            raise self._fault("write to", refused[0]["Code"])

    def _fault(self, verb: str, code: str) -> Inaccessible:
        fault: type[Inaccessible] = Unreachable
        way_out = CHECK_THE_NETWORK
        if code in WAYS_OUT:
            fault, way_out = Inaccessible, WAYS_OUT[code]
        elif code in _FULL:
            fault, way_out = Full, "The bucket is full. Free some space"
        return fault(
            f"Cannot {verb} {self.address}: {code}. {way_out}, then run the same command again. "
            "Finished tiles are kept."
        )


def _as_prefix(folder: str) -> str:
    return f"{folder}/" if folder else ""
