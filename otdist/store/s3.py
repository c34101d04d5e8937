"""A store in an S3 bucket. Credentials come from the AWS library's usual places."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from otdist.errors import InputError
from otdist.extras import require
from otdist.store.faults import Full, Inaccessible
from otdist.store.files import Files, Room
from otdist.store.lease import Lease

_ADDRESS = re.compile(r"s3://([A-Za-z0-9._-]+)((?:/[^?*\[\]]*)?)")
_ATTEMPTS = 6  # of each request, with growing pauses: about 15 s in all

_CHECK_KEYS = "Check the credentials: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
_WAYS_OUT = {
    "403": _CHECK_KEYS,
    "AccessDenied": "The store is read-only, or the credentials do not allow this. Check both",
    "ExpiredToken": "Renew the credentials",
    "InvalidAccessKeyId": _CHECK_KEYS,
    "NoCredentialsError": _CHECK_KEYS,
    "PartialCredentialsError": _CHECK_KEYS,
    "ProfileNotFound": _CHECK_KEYS,
    "SignatureDoesNotMatch": _CHECK_KEYS,
}
_FULL = ("QuotaExceeded", "XMinioAdminBucketQuotaExceeded", "XMinioStorageFull")


class S3Files(Files):
    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(address)
        if match is None or {".", ".."} & set(match[2].split("/")):
            # The address is not repeated, as it may hold a password.
            raise InputError(
                "An S3 address is s3://BUCKET/PATH, with no credentials, wildcards or dot folders "
                "in it. Give credentials as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        s3fs = require("s3fs", extra="s3", purpose="A store on S3")
        self._bucket = match[1]
        self._prefix = "".join(f"{part}/" for part in match[2].split("/") if part)
        self.address = f"s3://{self._bucket}/{self._prefix}".rstrip("/")
        self._options = _client_options()
        self._client = s3fs.S3FileSystem(**self._options)

    def read(self, key: str) -> bytes | None:
        with self.explaining("read"), suppress(FileNotFoundError):
            return self._client.cat_file(f"{self.address}/{key}")
        return None

    def write(self, key: str, content: bytes) -> None:
        with self.explaining("write to"):
            self._request("put_object", key, Body=content)

    def walk(self, folder: str, starting: str = "") -> Iterator[str]:
        below = self._folder(folder)
        for page in self._pages(Prefix=below + starting):
            keys = (entry["Key"].removeprefix(below) for entry in page.get("Contents", []))
            # A console shows an empty folder by an object of that name.
            yield from (key for key in keys if key and not key.endswith("/"))

    def children(self, folder: str) -> list[str]:
        below, keys = self._folder(folder), []
        for page in self._pages(Prefix=below, Delimiter="/"):
            keys += [entry["Key"] for entry in page.get("Contents", [])]
            keys += [entry["Prefix"] for entry in page.get("CommonPrefixes", [])]
        return [key.removeprefix(below).rstrip("/") for key in keys if key != below]

    def remove(self, key: str) -> None:
        with self.explaining("write to"):
            self._request("delete_object", key)

    def remove_folder(self, folder: str) -> None:
        for page in self._pages(Prefix=self._folder(folder)):
            if keys := [{"Key": entry["Key"]} for entry in page.get("Contents", [])]:
                with self.explaining("write to"):
                    batch = {"Objects": keys, "Quiet": True}
                    reply = self._client.call_s3(
                        "delete_objects", Bucket=self._bucket, Delete=batch
                    )
                if refused := reply.get("Errors"):
                    raise self._fault("write to", refused[0]["Code"])

    def room(self) -> Room:
        return Room()

    def lock(self, key: str) -> AbstractContextManager[None]:
        return Lease(
            self, lambda method, **fields: self._request(method, key, **fields), self.error_code
        ).held()

    def zarr_store(self, *, read_only: bool) -> Any:
        import zarr.storage

        return zarr.storage.FsspecStore.from_url(self.address, self._options, read_only)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        import aiohttp
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except (OSError, BotoCoreError, ClientError, aiohttp.ClientError) as error:
            # Only the error's code goes on. Its text may quote a key or a signed address.
            raise self._fault(verb, self.error_code(error)) from None

    @staticmethod
    def error_code(error: BaseException) -> str:
        """The server's name for a refusal, or else the kind of error."""
        response = getattr(error.__cause__ or error, "response", None)
        code = response.get("Error", {}).get("Code") if isinstance(response, dict) else None
        return code or type(error).__name__

    def _fault(self, verb: str, code: str) -> Exception:
        if code == "NoSuchBucket":
            return InputError(f"There is no bucket {self._bucket}. Create it, or correct the name.")
        fault, way_out = Inaccessible, "Check the network, and AWS_ENDPOINT_URL if you set it"
        if code in _FULL:
            fault, way_out = Full, "The bucket is full. Free some space"
        return fault(
            f"Cannot {verb} {self.address}: {code}. {_WAYS_OUT.get(code, way_out)}, then run the "
            "same command again. Finished tiles are kept."
        )

    def _request(self, method: str, key: str, **fields: Any) -> dict[str, Any]:
        return self._client.call_s3(method, Bucket=self._bucket, Key=self._prefix + key, **fields)

    def _folder(self, folder: str) -> str:
        return self._prefix + (f"{folder}/" if folder else "")

    def _pages(self, **query: str) -> Iterator[dict[str, Any]]:
        while True:
            with self.explaining("read"):
                page = self._client.call_s3("list_objects_v2", Bucket=self._bucket, **query)
            yield page
            if not page.get("IsTruncated"):
                return
            query["ContinuationToken"] = page["NextContinuationToken"]


def _client_options() -> dict[str, Any]:
    retries: dict[str, Any] = {"mode": os.environ.get("AWS_RETRY_MODE", "standard")}
    if "AWS_MAX_ATTEMPTS" not in os.environ:
        retries["total_max_attempts"] = _ATTEMPTS
    return {
        "config_kwargs": {"retries": retries},
        "use_listings_cache": False,  # other processes write to the store
        "max_concurrency": 1,  # or each read would first ask for the object's size
    }
