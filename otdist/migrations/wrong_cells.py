"""Finding the pairs for which release 0.1.0 may have stored a wrong value.

Under `euclidean` or a metric cost matrix its exact solver cancels the mass that two images share,
and counts the rest in units of 2⁻⁶¹. It gives each target at least one unit and takes those from
the heaviest, which goes negative only where fewer than pixels² units are left: between an image and
a rescaled copy. It may have worked on any store that began in format 1, whichever release made it.
"""

import functools
import math

import numpy as np

from otdist.store.store import Store
from otdist.store.tiling import Tile
from otdist.util.interruption import checkpoint

_NEAR = 1e-6  # of the mass is left; far more than the fault needs, and enough for a float32 copy
_SKETCH_LENGTH = 8


def doubtful_cells(store: Store, tile: Tile) -> np.ndarray:
    """True for each cell of a tile that the fault could have touched, and for few others."""
    settings, doubtful = store.manifest.settings, np.zeros(store.tiling.extent(tile), bool)
    pixels, column_pixels = (math.prod(store.manifest.side(a).shape) for a in ("row", "column"))
    cancels = settings["cost"] in ("euclidean", "matrix") and pixels == column_pixels
    if store.manifest.first_format > 1 or settings["solver"] != "exact" or not cancels:
        return doubtful
    near = max(_NEAR, pixels**2 * 2.0**-57)
    rows = _sketches(store, "row")[store.tiling.rows(tile)]
    columns = _sketches(store, store.manifest.staged_axis("column"))[store.tiling.columns(tile)]
    down, across = np.nonzero(np.abs(rows[:, None, 0] - columns[:, 0]) <= near)
    for place in range(1, _SKETCH_LENGTH):
        close = np.abs(rows[down, place] - columns[across, place]) <= near
        down, across = down[close], across[close]
    doubtful[down, across] = True
    if store.same_images and tile.row == tile.column:
        np.fill_diagonal(doubtful, False)  # nothing at all was left, and that was handled
    return doubtful


@functools.lru_cache(maxsize=2)
def _sketches(store: Store, axis: str) -> np.ndarray:
    """Sums of each image's masses under weights from 0 to 1.

    Two images' sums differ by no more than the mass that is left once the shared part is cancelled.
    """
    side = store.manifest.side(axis)
    weights = np.random.default_rng(0).random((math.prod(side.shape), _SKETCH_LENGTH))
    sketches = np.empty((side.count, _SKETCH_LENGTH))
    for start in range(0, side.count, side.images_per_chunk):
        checkpoint()
        stop = start + side.images_per_chunk
        sketches[start:stop] = (
            store.settings.masses(store.images(axis, start, stop).values) @ weights
        )
    return sketches
