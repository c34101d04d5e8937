"""From an address to the files there."""

import re
from pathlib import Path

from otdist.store.files import Files
from otdist.store.local import LocalFiles
from otdist.util.errors import InputError

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.:-]*)://")


def open_files(address: str) -> Files:
    """The files at a path or an s3:// address. Nothing is created."""
    if not address or "\0" in address:
        raise InputError(f"The store's address is {address!r}. Give a path, such as out.zarr.")
    scheme = _SCHEME.match(address)
    if scheme is None or scheme[1] == "file":
        try:
            return LocalFiles(Path(address.removeprefix("file://")).expanduser().resolve())
        except RuntimeError as error:  # an unknown ~user, or a loop of links
            raise InputError(f"A store cannot be at {address}: {error}") from None
    if scheme[1] == "s3":
        from otdist.store.s3 import S3Files

        return S3Files(address)
    # Only the scheme is repeated, as the rest may hold a password.
    raise InputError(f"A store cannot be at {scheme[0]}. Give a path or an s3:// address.")
