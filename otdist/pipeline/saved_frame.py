"""A store's record of its input's axes, so that a resume or an append reads images alike."""

import json
from contextlib import suppress

from otdist.images.dataset import ImageSet
from otdist.images.frame import NO_FRAME, Frame
from otdist.store import layout
from otdist.store.store import Store


def record(lineage: str, images: ImageSet) -> bytes:
    """The lineage ties the record to its store, so that one left by an overwrite is ignored."""
    return json.dumps({"lineage": lineage} | images.frame.to_json()).encode()


def frame_of(store: Store) -> Frame:
    """The frame to bring the input to. It is empty if the store has no sound record."""
    with suppress(ValueError, KeyError, TypeError):
        saved = json.loads(store.files.read(layout.READING) or b"")
        if saved["lineage"] == store.manifest.lineage:
            return Frame.from_json(saved, store.address)
    return NO_FRAME
