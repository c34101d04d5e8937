"""A store's record of its input's axes, so that a resume or an append reads images alike."""

import json
from contextlib import suppress
from dataclasses import replace

from otdist.distance.geometry.haversine import Haversine
from otdist.distance.saved import SQUARE_KM
from otdist.images.dataset import ImageSet
from otdist.images.frame import NO_FRAME, Frame
from otdist.images.needs import Lengths
from otdist.images.options import ReadOptions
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


def reading_for(store: Store, options: ReadOptions) -> ReadOptions:
    """The options under which input continues `store`.

    A store that counts pixels goes on doing so. Input whose coordinates would give other distances
    is then refused, with the flag that continues the store. A store on the globe that does not
    weigh its cells in km² was resized by adding values up, and goes on being so.
    """
    settings = store.manifest.settings
    options = replace(options, needs=replace(options.needs, seam_is_settled=True))
    if options.resize and settings["cost"] == Haversine.name and SQUARE_KM not in settings:
        return replace(options, needs=replace(options.needs, density=False))
    counts_pixels = set(settings["spacing"]) == {1}
    if (
        not counts_pixels
        or options.needs.lengths is not Lengths.UNSTATED
        or options.align == "world"
        or options.regrid
    ):
        return options
    needs = replace(options.needs, lengths=Lengths.GIVEN, store_of_pixels=store.address)
    return replace(options, needs=needs)
