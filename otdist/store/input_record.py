"""A store's record of the files that it was made from."""

import json
import os
from collections.abc import Collection
from contextlib import suppress

from otdist.store import layout
from otdist.store.store import Store


def is_local(address: str) -> bool:
    return not address.startswith("s3://")


def record(address: str, files: Collection[str]) -> bytes:
    return json.dumps({"store": address, "files": sorted(files)}).encode()


def recorded_files(store: Store) -> list[str] | None:
    """The store's input files, or None if it has no record of them.

    If the store has moved, each file is listed twice: where it was, and where it would be if it had
    moved with the store.
    """
    with suppress(ValueError, KeyError, TypeError):
        saved = json.loads(store.files.read(layout.INPUTS) or b"")
        then, now, files = saved["store"], store.address, list(map(os.fspath, saved["files"]))
        if then == now or not (is_local(then) and is_local(now)):
            return files
        relative = (os.path.relpath(file, then) for file in files if is_local(file))
        return files + [os.path.normpath(f"{now}/{file}") for file in relative]
    return None
