"""The way in: any source to checked images."""

import math
import os
from contextlib import ExitStack, closing
from functools import lru_cache
from typing import Any

import numpy as np

from otdist.images import limits
from otdist.images.axes import may_be_colour
from otdist.images.collecting import Collector
from otdist.images.dataset import ImageSet
from otdist.images.flattening import could_be_flat_square
from otdist.images.labels.reading import read_labels
from otdist.images.options import DEFAULTS, ReadOptions, Shape
from otdist.images.pixels import PLAIN_TYPES, all_have_mass, has_mass
from otdist.images.preparation import check_target, prepare
from otdist.images.problems import AmbiguousInput, Unreadable, naming
from otdist.images.sources import array_entry, is_path, open_source, single_file_entry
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
        labels = (
            None if options.labels is None else read_labels(options.labels, options.label_column)
        )
        return Collector(opened, options, progress, resources).collect(labels)


def read_image(source: Any, options: ReadOptions = DEFAULTS, *, role: str = "a") -> np.ndarray:
    """Read, prepare and check one image. The result may be `source` itself: never write to it."""
    if _is_ready(source, options, leading_axes=0) and has_mass(source):
        return source
    check_target(options.target_shape)
    if is_path(source):
        entry = single_file_entry(os.fsdecode(source))
    else:
        entry = array_entry(f"image {role}", source)
    with naming(entry.name), closing(entry.stacks(options, Role.IMAGE)) as stacks:
        stack = next(stacks, None)
        if stack is None:
            raise Unreadable("holds no image")
        limits.check_pixels(stack.shape)
        if (count := stack.count + stack.following) > 1:
            hint = "" if options.volumes else ". If they are one volume, use --volumes"
            raise AmbiguousInput(f"holds {count:,} images, and one is needed{hint}")
        images, faults = prepare(stack, range(1), options)
        next(stacks, None)  # the reader's last checks
        if faults:
            raise Unreadable(faults[0])
        return images[0]


def _is_ready(source: Any, options: ReadOptions, leading_axes: int) -> bool:
    """Whether `source` is an array that needs only checking: `solve` in a loop comes this way."""
    if type(source) is not np.ndarray or source.dtype not in PLAIN_TYPES:
        return False
    return options.is_plain and _needs_no_question(
        source.shape, leading_axes, options.shape_is_irrelevant
    )


@lru_cache(maxsize=64)
def _needs_no_question(shape: Shape, leading_axes: int, shape_is_irrelevant: bool) -> bool:
    image = shape[leading_axes:]
    return (
        1 <= len(image) <= 3
        and 0 < math.prod(shape) <= limits.MAX_PIXELS
        and math.prod(shape[:leading_axes]) <= limits.MAX_IMAGES
        and not may_be_colour(image)
        and (shape_is_irrelevant or not could_be_flat_square(image))
    )
