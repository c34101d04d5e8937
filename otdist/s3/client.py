"""s3fs, with one layer of retries, and with requests that servers other than Amazon's take."""

import asyncio
import base64
import hashlib
import os
from contextlib import suppress

import s3fs
from aiobotocore.httpsession import AIOHTTPSession
from aiohttp import ClientPayloadError
from botocore.awsrequest import AWSPreparedRequest, AWSRequest
from botocore.exceptions import IncompleteReadError, ReadTimeoutError, ResponseStreamingError

_ATTEMPTS = 6  # of each request, with growing pauses: about 15 s in all
_CUT_SHORT = (ClientPayloadError, IncompleteReadError, ResponseStreamingError)
_SLOWEST_BYTES_A_SECOND = 100_000


class Client(s3fs.S3FileSystem):
    retries = 1  # botocore retries, and each of s3fs's two loops would multiply that
    read_timeout = 10  # seconds of silence

    async def _cat_file(self, *args: object, **kwargs: object) -> bytes:
        """botocore's retries end where a reply's body begins."""
        for _ in range(_ATTEMPTS - 1):
            with suppress(*_CUT_SHORT):
                return await super()._cat_file(*args, **kwargs)
        return await super()._cat_file(*args, **kwargs)

    async def get_s3(self, bucket: str | None = None) -> object:
        client = await super().get_s3(bucket)
        if client is not getattr(self, "_prepared", None):
            client.meta.events.register("before-sign.s3.DeleteObjects", _add_md5)
            client.meta.events.register("before-sign.s3", _send_unasked)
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
            raise ReadTimeoutError(endpoint_url=request.url) from None


def new_client(*, asynchronous: bool = False) -> Client:
    """fsspec keeps one for each process, thread and set of options."""
    retries: dict[str, object] = {"mode": os.environ.get("AWS_RETRY_MODE", "standard")}
    if "AWS_MAX_ATTEMPTS" not in os.environ:
        retries["total_max_attempts"] = _ATTEMPTS
    # Many servers refuse the checksums that botocore adds unasked. A store has its own.
    checksums = {
        name: os.environ.get(f"AWS_{name.upper()}", "when_required").lower()
        for name in ("request_checksum_calculation", "response_checksum_validation")
    }
    return Client(
        asynchronous=asynchronous,
        config_kwargs={"retries": retries, "http_session_cls": _Session, **checksums},
        use_listings_cache=False,  # other processes write to the store
        max_concurrency=1,  # or each read would first ask for the object's size
    )


def _send_unasked(request: AWSRequest, **_: object) -> None:
    """Asking leave to send a body costs a round trip, and some proxies never give it."""
    del request.headers["Expect"]


def _add_md5(request: AWSRequest, **_: object) -> None:
    """A batch delete needs a checksum, and many servers know only this one."""
    if "Content-MD5" not in request.headers:
        digest = hashlib.md5(request.body, usedforsecurity=False).digest()
        request.headers["Content-MD5"] = base64.b64encode(digest).decode()
