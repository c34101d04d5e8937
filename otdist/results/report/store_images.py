"""A store's images by one index: the rows' first, then those of a second set."""

from collections.abc import Iterator

import numpy as np

from otdist.distance.images import Images
from otdist.store.manifest import AXES
from otdist.store.store import Store

_MOST_BYTES = 2**27


def column_offset(store: Store) -> int:
    """Return the index of the first column's image, which is 0 if there is only one set."""
    return 0 if store.same_images else store.shape[0]


def name_and_label(store: Store, image: int) -> tuple[str, str | None]:
    names, labels = store.row_names, store.row_labels
    if image >= store.shape[0]:
        names, labels, image = store.column_names, store.column_labels, image - store.shape[0]
    return names[image], None if labels is None else labels[image]


def read_images(store: Store, images: np.ndarray) -> Iterator[Images]:
    """The images at these sorted indices, one by one. Each staged chunk is read once."""
    height = store.shape[0]
    sides = images[images < height], images[images >= height] - height
    for axis, indices in zip(AXES, sides, strict=True):
        step = store.manifest.side(axis).images_per_chunk
        chunks, starts = np.unique(indices // step, return_index=True)
        for chunk, part in zip(chunks.tolist(), np.split(indices, starts[1:]), strict=False):
            yield from store.images(axis, chunk * step, (chunk + 1) * step)[part % step]


def images_in_memory(store: Store) -> int:
    """Return how many of the store's images the report may hold in memory at once."""
    sides = map(store.manifest.side, AXES)
    size = max(side.largest_size * np.dtype(side.dtype).itemsize for side in sides)
    return max(_MOST_BYTES // size, 2)
