"""Finding and naming what is damaged in a store. Nothing here writes."""

from collections.abc import Iterator

import numpy as np

from otdist.store import layout
from otdist.store.aggregates import load_aggregates
from otdist.store.checked_reads import read_chunk
from otdist.store.faults import Damaged
from otdist.store.metadata import outdated_documents
from otdist.store.store import Store
from otdist.store.tiling import Tile


def tile_fault(store: Store, tile: Tile) -> str | None:
    """Say what is wrong with the marked cells of a tile or of its mirror image, if anything is."""
    try:
        for chunk in store.tiling.chunks(tile):
            read_chunk(store, chunk)
    except Damaged:
        return _broken_file(store, tile) or _wrong_cells(store, tile)
    return None


def input_faults(store: Store) -> Iterator[str]:
    """The damaged chunks among those that only the input can restore."""
    for spec in layout.input_arrays(store.manifest):
        for number in range(len(spec.bands())):
            if fault := store.array(spec.path).chunk_fault((number, *[0] * len(spec.shape[1:]))):
                yield fault


def derived_faults(store: Store) -> Iterator[str]:
    """The damage in what follows from the rest: the metadata and the summary."""
    for key in outdated_documents(store.files, store.manifest):
        yield f"{key} is missing, damaged or out of date"
    try:
        load_aggregates(store)
    except Damaged:
        yield "the summary is damaged"


def _broken_file(store: Store, tile: Tile) -> str | None:
    chunks = store.tiling.chunks(tile)
    faults = (store.array(field).chunk_fault(chunk) for field in store.fields for chunk in chunks)
    return next(filter(None, faults), None)


def _wrong_cells(store: Store, tile: Tile) -> str:
    corner = store.tiling.corner(max((mark.extent for mark in store.marks(tile)), default=(0, 0)))
    cells = mirrored = store.read_cells(tile)
    if store.symmetric:
        mirror = store.read_cells(Tile(tile.column, tile.row))
        mirrored = {field: values.T for field, values in mirror.items()}
    pairs = [(values[corner], mirrored[field][corner]) for field, values in cells.items()]
    if np.isnan(pairs[0]).any():
        return "some of its cells have turned to NaN"
    if not all(np.array_equal(ours, theirs) for ours, theirs in pairs):
        return "it differs from its mirror image"
    return "it holds other values than were solved"
