"""How a store's input was read, so that a resume or an append reads it alike."""

import dataclasses
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from otdist.images.dataset import ImageSet
from otdist.images.frame import NO_FRAME, Frame
from otdist.images.options import ReadOptions
from otdist.store import layout
from otdist.store.faults import Damaged
from otdist.store.manifest import AXES
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.options import Keywords

_NUMBERED = re.compile(r"(.*#)?\d+")


def record(lineage: str, images: ImageSet) -> bytes:
    """The lineage shows a record to be stale once the first release has overwritten its store."""
    saved = {"lineage": lineage, "declared_names": images.options.takes_declared_names}
    return json.dumps(saved | images.frame.to_json()).encode()


def reading_for(store: Store | None, options: ReadOptions) -> tuple[Frame, ReadOptions]:
    """The frame to bring the input to, and the options that give the store's kind of names."""
    if store is None:
        return NO_FRAME, options
    frame, declared = NO_FRAME, True
    if saved := _saved(store):
        frame, declared = Frame.from_json(saved, store.address), saved["declared_names"]
    else:  # the first release gave numbers where an input now gives dates
        with suppress(Damaged):
            declared = not any(_NUMBERED.fullmatch(it) for axis in AXES for it in store.names(axis))
    return frame, dataclasses.replace(options, takes_declared_names=declared)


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
