"""The largest jobs that are taken on. docs/reference/limits.md states them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from otdist.distance.distance import Distance, make_distance
from otdist.images.dataset import ImageSet
from otdist.images.limits import MAX_PIXELS, PIECE_PIXELS
from otdist.images.options import ReadOptions
from otdist.pipeline.build_distance import heaviest, largest_unit_cost, needs_images
from otdist.solvers.routes import build_solver
from otdist.store import layout
from otdist.store.files import Files
from otdist.store.manifest import Manifest
from otdist.util.errors import InputError
from otdist.util.options import Keywords
from otdist.util.progress import format_bytes

MAX_IMAGES = 1_000_000  # along one axis of a matrix
MAX_TILE = 4096
MAX_FILES = 4_000_000

# Distances far below the largest cost must still be normal float32 numbers.
_LEAST_FLOAT32_COST = 1e-20


def check_image_count(source: str, count: int) -> None:
    if count > MAX_IMAGES:
        raise InputError(
            f"{source} has {count:,} images, past the limit of {MAX_IMAGES:,} along one axis of a "
            "matrix. Use --limit, split the set, or find its neighbours alone."
        )


def check_frame(solving: Keywords, options: ReadOptions) -> None:
    """Let the solver refuse a large frame before the time goes into making images of that size."""
    shape = options.resize or options.pad
    if shape and PIECE_PIXELS < math.prod(shape) <= MAX_PIXELS and not needs_images(solving):
        build_solver(make_distance(shape, shape, **solving))


@contextmanager
def refusing_without_memory() -> Iterator[None]:
    """Refuse the job if reading or planning runs out of memory, since no retry would help."""
    try:
        yield
    except MemoryError as error:
        raise InputError(
            "These images need more memory than is free. Allow more, or make them smaller with "
            "--resize."
        ) from error


def check_dtype(dtype: str, settings: Distance, sets: Iterable[ImageSet]) -> None:
    if dtype != "float32":
        return
    most = max(largest_unit_cost(settings, images) * heaviest(settings, images) for images in sets)
    if 0 < most < _LEAST_FLOAT32_COST or most > np.finfo(dtype).max.item():
        raise InputError(
            f"Costs reach {most:.3g}, and distances of that order do not fit float32. "
            "Use float64, or other units."
        )


def check_file_count(manifest: Manifest, *, appending: bool) -> None:
    count = layout.file_count(manifest)
    if count > MAX_FILES:
        way_out = "Start a new store with a larger --tile" if appending else "Give a larger --tile"
        raise InputError(
            f"With tiles of {manifest.tile} the store would have {count:,} files, past the limit "
            f"of {MAX_FILES:,}. {way_out}."
        )


def check_room(files: Files, manifest: Manifest, size_now: int, files_now: int) -> None:
    """Refuse a store that would outgrow its disk, allowing for what it takes up already."""
    room = files.room()
    size, count = layout.stored_bytes(manifest) - size_now, layout.file_count(manifest) - files_now
    if room.bytes is not None and size > room.bytes:
        smaller = "--dtype float32 or " if manifest.dtype == "float64" else ""
        raise InputError(
            f"{files.address} needs {format_bytes(size)} of disk space, and "
            f"{format_bytes(room.bytes)} is free. Free some, choose another disk, or use "
            f"{smaller}--limit."
        )
    if room.files is not None and count > room.files:
        raise InputError(
            f"{files.address} needs {count:,} files, and its disk can take {room.files:,} more. "
            "Give a larger --tile, or choose another disk."
        )
