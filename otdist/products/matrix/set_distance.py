"""One number for two data sets: the transport between them, with the matrix as its cost."""

import math
from collections.abc import Iterator

import numpy as np

from otdist.store.checked_reads import read_chunk, reopen_if_grown
from otdist.store.store import Store

_CELLS_KEPT = 2**22  # a matrix up to this size is read once, and not for each pass
# Past these it would keep a cluster's driver busy for many minutes, so it waits to be asked for.
_MOST_IMAGES_UNASKED, _MOST_CELLS_UNASKED = 100_000, 10**9


def is_solved_unasked(store: Store) -> bool:
    """Whether aggregation computes the set distance without being asked to."""
    small = (
        sum(store.shape) <= _MOST_IMAGES_UNASKED and math.prod(store.shape) <= _MOST_CELLS_UNASKED
    )
    return small and not store.same_images


def set_distance(store: Store) -> float:
    """The set distance of a finished matrix. Each image has the same weight within its set."""
    from otdist.solvers.exact.streamed import transport_between_sets

    def blocks() -> Iterator[tuple[int, int, np.ndarray]]:
        for tile in store.tiling.tiles():
            down, across = store.tiling.place(tile)
            yield down.start, across.start, read_chunk(store, tile)["distance"]
        reopen_if_grown(store)

    kept = list(blocks()) if math.prod(store.shape) <= _CELLS_KEPT else None
    return transport_between_sets(store.shape, lambda: kept or blocks())
