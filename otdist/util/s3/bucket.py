"""A place in a bucket, and what a failure there means. The AWS library finds the credentials."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from otdist.util.errors import InputError
from otdist.util.extras import require

if TYPE_CHECKING:
    from zarr.storage import FsspecStore

    from otdist.util.s3.client import Client

Reply = dict[str, Any]

_ADDRESS = re.compile(r"s3://([A-Za-z0-9._-]+)((?:/[^?*\[\]]*)?)")
_EXPRESS_ENDING = "--x-s3"
_CHECK_KEYS = "Check the credentials: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
_EXPIRED = ("ExpiredCredentials", "ExpiredToken", "LoginRefreshRequired", "TokenRefreshRequired")
_BAD_TOKEN = (
    *("InvalidToken", "InvalidTokenId"),
    *("SSOTokenLoadError", "TokenRetrievalError", "UnauthorizedSSOTokenError"),
)
# What the user should do, for each error code that is not caused by an outage.
WAYS_OUT = {
    "403": _CHECK_KEYS,
    "AccessDenied": "It is read-only, or the credentials do not allow this. Check both",
    "InvalidAccessKeyId": _CHECK_KEYS,
    "NoCredentialsError": _CHECK_KEYS,
    "NoSuchKey": "It was deleted meanwhile. Wait until nothing else changes the bucket",
    "NotImplemented": "The server lacks something that otdist needs. Upgrade it",
    "PartialCredentialsError": _CHECK_KEYS,
    "ProfileNotFound": _CHECK_KEYS,
    "RequestTimeTooSkewed": "Set this machine's clock",
    "SignatureDoesNotMatch": _CHECK_KEYS,
    **dict.fromkeys(_EXPIRED, "The credentials have expired. Renew them"),
    **dict.fromkeys(_BAD_TOKEN, "The session token is wrong or has expired. Renew the credentials"),
}
CHECK_THE_NETWORK = "Check the network, and AWS_ENDPOINT_URL if you set it"


class Bucket:
    """The objects below an address. Keys are relative to that."""

    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(address)
        if match is None or {".", ".."} & set(match[2].split("/")):
            # The address is not repeated, as it may hold a password.
            raise InputError(
                "An S3 address is s3://BUCKET/PATH, with no credentials, wildcards or dot folders "
                "in it. Give credentials as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        require("s3fs", extra="s3", purpose="An address on S3")
        from otdist.util.s3.client import new_client

        self.name = match[1]
        self.prefix = "".join(f"{part}/" for part in match[2].split("/") if part)
        self.address = f"s3://{self.name}/{self.prefix}".rstrip("/")
        self._client = new_client()

    @property
    def client(self) -> "Client":
        from otdist.util.s3.client import new_client

        if self._client.is_inherited:
            self._client = new_client()
        return self._client

    def request(self, method: str, key: str, **fields: object) -> Reply:
        return self.client.call_s3(method, Bucket=self.name, Key=self.prefix + key, **fields)

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        return self.client.cat_file(f"{self.address}/{key}", start=start, end=stop)

    def pages(self, starting: str, **query: str) -> Iterator[Reply]:
        """List the keys with this beginning, in no order. Others of their folder may come too."""
        if self.name.endswith(_EXPRESS_ENDING):  # S3 Express lists whole folders only
            starting = starting[: starting.rfind("/") + 1]
        query |= {"Bucket": self.name, "Prefix": self.prefix + starting}
        while True:
            yield (page := self.client.call_s3("list_objects_v2", **query))
            if not page.get("IsTruncated"):
                return
            query["ContinuationToken"] = page["NextContinuationToken"]

    def sizes(self, starting: str = "") -> Iterator[tuple[str, int]]:
        """Yield each key with this beginning and its object's size, in no order."""
        for page in self.pages(starting):
            for entry in page.get("Contents", []):
                key = entry["Key"].removeprefix(self.prefix)
                # A console shows an empty folder by an object of that name.
                if key.startswith(starting) and not entry["Key"].endswith("/"):
                    yield key, entry["Size"]

    def zarr_store(self, *, read_only: bool, below: str = "") -> "FsspecStore":
        from zarr.storage import FsspecStore

        from otdist.util.s3.client import new_client

        path = f"{self.name}/{self.prefix}{below}".rstrip("/")
        return FsspecStore(new_client(asynchronous=True), read_only, path)

    @contextmanager
    def explaining(self, fault: Callable[[str], Exception]) -> Iterator[None]:
        """Turn a failure into `fault(code)`.

        The failure's own text is dropped, because it may quote a key or a signed address.
        """
        import aiohttp
        from botocore.exceptions import BotoCoreError, ClientError
        from botocore.parsers import ResponseParserError

        try:
            yield
        except (
            *(OSError, aiohttp.ClientError),
            *(BotoCoreError, ClientError, ResponseParserError),
        ) as error:
            if (code := error_code(error)) == "NoSuchBucket":
                raise InputError(
                    f"There is no bucket {self.name}. Create it, or correct the name."
                ) from None
            raise fault(code) from None


def error_code(error: BaseException) -> str:
    """The server's name for a refusal, or else the kind of error."""
    response = getattr(error.__cause__ or error, "response", None)
    code = response.get("Error", {}).get("Code") if isinstance(response, dict) else None
    return code or type(error).__name__
