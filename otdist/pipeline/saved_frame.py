"""How a store's input was read, so that a resume or an append reads it alike."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from otdist.images.dataset import ImageSet
from otdist.images.frame import NO_FRAME, Frame
from otdist.images.options import ReadOptions
from otdist.store import layout
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.options import Keywords


def record(lineage: str, images: ImageSet) -> bytes:
    """The lineage shows a record to be stale once the first release has overwritten its store."""
    saved = {"lineage": lineage, "declared_names": True}
    return json.dumps(saved | images.frame.to_json()).encode()


def reading_for(store: Store | None, options: ReadOptions) -> tuple[Frame, ReadOptions]:
    """The frame to bring the input to, and the options to read it with."""
    saved = store and _saved(store)
    return Frame.from_json(saved, store.address) if store and saved else NO_FRAME, options


@contextmanager
def explaining_differences(store: Store | None) -> Iterator[None]:
    """The first release took an input's bare numbers, and so may have staged other images."""
    try:
        yield
    except InputError as error:
        if store is None or _saved(store):
            raise
        raise InputError(
            f"{error}\n{store.address} was made by an earlier otdist, which ignored an input's "
            "gaps, packing, axes and channels. If the input is unchanged, it is now read "
            "differently: start afresh with --overwrite."
        ) from error


def _saved(store: Store) -> Keywords | None:
    with suppress(ValueError, KeyError, TypeError):
        saved = json.loads(store.files.read(layout.READING) or b"")
        Frame.from_json(saved, store.address)
        if saved["lineage"] == store.manifest.lineage and isinstance(saved["declared_names"], bool):
            return saved
    return None
