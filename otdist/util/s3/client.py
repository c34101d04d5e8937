"""s3fs, with one layer of retries, and with requests that servers other than Amazon's take."""

import asyncio
import base64
import hashlib
import os
import random
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

import s3fs
from aiobotocore.httpsession import AIOHTTPSession
from aiohttp import ClientPayloadError
from botocore import exceptions
from botocore.awsrequest import AWSPreparedRequest, AWSRequest
from fsspec.asyn import sync_wrapper

_Reply = TypeVar("_Reply")

_ATTEMPTS = 6
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 20  # it doubles, so about 15 s in all
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_SLOWEST_BYTES_A_SECOND = 100_000
# Once AWS_CREDENTIAL_EXPIRATION has passed, botocore raises a bare RuntimeError. It has no type
# of its own, so only these words tell it from other errors.
_STILL_EXPIRED = "credentials are still expired"


class ExpiredCredentials(PermissionError):
    """The credentials' own date has passed, so no request was sent."""


class Client(s3fs.S3FileSystem):
    """An s3fs client that does its own retries.

    Those of s3fs and botocore are turned off: they multiply, and their pauses vary by version.
    """

    retries = 1
    read_timeout = 10  # seconds of silence

    @property
    def is_inherited(self) -> bool:
        """Whether it came through a fork. Its connections and its loop are then the parent's."""
        return self._pid != os.getpid()

    async def _call_s3(self, method: str, *args: object, **fields: object) -> dict:
        if self.is_inherited:  # by an open Zarr array
            return await new_client(asynchronous=True)._call_s3(method, *args, **fields)
        try:
            return await _retried(partial(super()._call_s3, method, *args, **fields), _is_transient)
        except OSError as error:
            if method == "head_object" and _status(error) in (400, 403):
                await self._raise_with_reason(error, fields)
            raise
        except RuntimeError as error:
            if _STILL_EXPIRED in str(error):
                raise ExpiredCredentials from None
            raise

    call_s3 = sync_wrapper(_call_s3)

    async def _raise_with_reason(self, refusal: OSError, fields: dict[str, object]) -> None:
        """The reply to a HEAD has no body to say why it was refused, so ask again with a GET."""
        try:
            reply = await super()._call_s3("get_object", **fields, Range="bytes=0-0")
            reply["Body"].close()
        except OSError as error:
            if _status(error) == _status(refusal):
                raise

    async def _cat_file(self, *args: object, **kwargs: object) -> bytes:
        """A reply's body is read after `_call_s3` has returned."""
        return await _retried(partial(super()._cat_file, *args, **kwargs), _is_cut_short)

    async def get_s3(self, bucket: str | None = None) -> object:
        client = await super().get_s3(bucket)
        if client is not getattr(self, "_prepared", None):
            client.meta.events.register("before-sign.s3.DeleteObjects", _use_md5_alone)
            client.meta.events.register("before-sign.s3", _drop_expect_header)
            self._prepared = client
        return client


class _Session(AIOHTTPSession):
    async def send(self, request: AWSPreparedRequest) -> object:
        """aiohttp counts silence only once a request is sent, so an upload could stall for ever."""
        sending = int(request.headers.get("Content-Length", 0)) / _SLOWEST_BYTES_A_SECOND
        try:
            async with asyncio.timeout(3 * Client.read_timeout + sending):
                return await super().send(request)
        except TimeoutError:
            raise exceptions.ReadTimeoutError(endpoint_url=request.url) from None


def new_client(*, asynchronous: bool = False) -> Client:
    """fsspec keeps one for each process, thread and set of options."""
    # Many servers refuse the checksums that botocore adds unasked. A store has its own.
    checksums = {
        name: os.environ.get(f"AWS_{name.upper()}", "when_required").lower()
        for name in ("request_checksum_calculation", "response_checksum_validation")
    }
    return Client(
        asynchronous=asynchronous,
        config_kwargs={
            "retries": {"total_max_attempts": 1},
            "http_session_cls": _Session,
            **checksums,
        },
        use_listings_cache=False,  # other processes write to the store
        max_concurrency=1,  # or each read would first ask for the object's size
    )


async def _retried(
    request: Callable[[], Awaitable[_Reply]], is_transient: Callable[[Exception], bool]
) -> _Reply:
    chosen = os.environ.get("AWS_MAX_ATTEMPTS", "")
    for failures in range((int(chosen) if chosen.isdecimal() else _ATTEMPTS) - 1):
        try:
            return await request()
        except Exception as error:
            if not is_transient(error):
                raise
        pause = min(_FIRST_PAUSE_SECONDS * 2**failures, _LONGEST_PAUSE_SECONDS)
        await asyncio.sleep(pause * random.uniform(0.7, 1.3))  # or all workers return at once
    return await request()


def _status(error: Exception) -> int | None:
    """The HTTP status, if the error is a server's refusal."""
    if isinstance(refusal := error.__cause__, exceptions.ClientError):
        return refusal.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return None


def _is_transient(error: Exception) -> bool:
    if isinstance(refusal := error.__cause__, exceptions.ClientError):
        code = refusal.response.get("Error", {}).get("Code")
        return _status(error) in _TRANSIENT_STATUSES or code == "RequestTimeout"
    return isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError)


def _is_cut_short(error: Exception) -> bool:
    """Only a stalled body is a `TimeoutError`. botocore's own timeouts were retried already."""
    kinds = ClientPayloadError, exceptions.IncompleteReadError, exceptions.ResponseStreamingError
    return isinstance(error, (*kinds, TimeoutError))


def _drop_expect_header(request: AWSRequest, **_: object) -> None:
    """Send a body without waiting for `100 Continue`, which some proxies never answer."""
    del request.headers["Expect"]


def _use_md5_alone(request: AWSRequest, **_: object) -> None:
    """A batch delete needs a checksum. All servers take MD5, and some refuse botocore's CRC32."""
    del request.headers["x-amz-checksum-crc32"]
    del request.headers["x-amz-sdk-checksum-algorithm"]
    if "Content-MD5" not in request.headers:
        digest = hashlib.md5(request.body, usedforsecurity=False).digest()
        request.headers["Content-MD5"] = base64.b64encode(digest).decode()
