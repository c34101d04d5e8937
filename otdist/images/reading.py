"""The way in: any source to checked images."""

import os
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from otdist.images import limits
from otdist.images.axes import may_be_colour
from otdist.images.collecting import Collector
from otdist.images.dataset import ImageSet
from otdist.images.labels import read_labels
from otdist.images.options import DEFAULTS, ReadOptions
from otdist.images.pixels import PLAIN_TYPES, all_have_mass
from otdist.images.preparation import check_target, prepare
from otdist.images.problems import Question, Unreadable, decoding, naming
from otdist.images.sources import array_entry, file_entry, is_path, open_source, require_file
from otdist.images.stack import Role
from otdist.progress import SILENT, Progress


def read_images(
    source: Any, options: ReadOptions = DEFAULTS, progress: Progress = SILENT, *, role: str = "X"
) -> ImageSet:
    """Read, prepare and check a data set. `role` is what messages call a source without a name."""
    if _is_ready(source, options, leading_axes=1) and all_have_mass(source):
        return ImageSet(
            role,
            len(source),
            source.shape[1:],
            source.dtype,
            lambda start, stop: source[start:stop],
        )
    check_target(options.target_shape)
    with ExitStack() as resources:
        opened = open_source(source, options, role, resources)
        labels = None if options.labels is None else read_labels(options.labels)
        return Collector(opened, options, progress, resources).collect(labels)


def read_image(source: Any, options: ReadOptions = DEFAULTS, *, role: str = "a") -> np.ndarray:
    """Read, prepare and check one image. The result may be `source` itself: never write to it."""
    if _is_ready(source, options, leading_axes=0) and all_have_mass(source[None]):
        return source
    check_target(options.target_shape)
    if is_path(source):
        entry = file_entry(os.fsdecode(source), require_file(os.fsdecode(source)))
    else:
        entry = array_entry(f"image {role}", source)
    with naming(entry.name), closing(entry.stacks(options, Role.IMAGE)) as stacks:
        stack = next(stacks, None)
        if stack is None:
            raise Unreadable("holds no image")
        limits.check_pixels(stack.shape)
        with decoding("image"):
            raw = stack.read(0, 1)
        if stack.count > 1 or next(stacks, None) is not None:
            raise Question("holds several images, and one is needed. For a volume, use --volumes")
        images, faults = prepare(raw, stack, options)
        if faults:
            raise Unreadable(faults[0])
        return images[0]


def _is_ready(source: Any, options: ReadOptions, leading_axes: int) -> bool:
    """Whether `source` is an array that needs only checking: `solve` in a loop comes this way."""
    if type(source) is not np.ndarray or source.dtype not in PLAIN_TYPES:
        return False
    shape = source.shape[leading_axes:]
    return (
        1 <= len(shape) <= 3
        and 0 < source.size <= limits.MAX_PIXELS
        and (options is DEFAULTS or (options.labels is None and options == DEFAULTS))
        and not may_be_colour(shape)
    )
