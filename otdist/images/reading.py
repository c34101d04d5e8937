"""The way in: any source to checked images."""

import math
from contextlib import ExitStack, closing
from functools import lru_cache

import numpy as np

from otdist.errors import InputError
from otdist.images import limits
from otdist.images.axes import may_be_colour
from otdist.images.collecting import Collector
from otdist.images.containers import whole_array
from otdist.images.dataset import ImageSet
from otdist.images.flattening import could_be_flat_square
from otdist.images.formats.registry import TABLE, identify
from otdist.images.labels.reading import read_labels
from otdist.images.options import DEFAULTS, ReadOptions, Shape
from otdist.images.pixels import PLAIN_TYPES
from otdist.images.preparation import prepare
from otdist.images.problems import AmbiguousInput, Unreadable, decoding, naming, size_text, warn
from otdist.images.sources import array_entry, file_entry, open_source, path_in, require_file
from otdist.images.stack import Role
from otdist.images.text.grid import Grid
from otdist.images.text.one_image import matrix_of
from otdist.options import Keywords, among
from otdist.progress import SILENT, Progress


def read_images(
    source: object, options: ReadOptions = DEFAULTS, progress: Progress = SILENT, *, role: str = "X"
) -> ImageSet:
    """Read, prepare and check a data set. `role` is what messages call a source without a name."""
    if type(source) is np.ndarray and _is_ready(source, options, 1):
        array = source
        return ImageSet(role, len(array), array.shape[1:], array.dtype, lambda i, j: array[i:j])
    _check_target(options)
    with ExitStack() as resources:
        opened = open_source(source, options, role, resources)
        labels = (
            None if options.labels is None else read_labels(options.labels, options.label_column)
        )
        return Collector(opened, options, progress, resources).collect(labels)


def read_image(source: object, options: ReadOptions = DEFAULTS, *, role: str = "a") -> np.ndarray:
    """Read, prepare and check one image. The result may be `source` itself: never write to it."""
    if type(source) is np.ndarray and _is_ready(source, options, 0):
        return source
    _check_target(options)
    address = path_in(source)
    file = None if address is None else require_file(address)
    entry = file_entry(str(address), file) if file else array_entry(f"image {role}", source)
    with naming(entry.name), closing(entry.stacks(options, Role.IMAGE)) as stacks:
        if file and file.is_folder and not file.is_zarr:
            raise Unreadable("is a folder, and one image is needed")
        stack = next(stacks)
        limits.check_pixels(stack.shape)
        if (count := stack.count + stack.following) > 1:
            hint = "" if options.volumes else ". If they are one volume, use --volumes"
            raise AmbiguousInput(f"holds {count:,} images, and one is needed{hint}")
        images, faults = prepare(stack, range(1), options)
        if faults:
            raise Unreadable(faults[0])
    for note in stack.notes:
        warn(f"{entry.name}: {note}")
    return images[0]


def read_mask(path: object, keywords: Keywords) -> np.ndarray:
    """Read as the images are under these keywords, but with its values as they are."""
    layout = among(keywords, ("volumes", "order"))
    options = ReadOptions(**layout, allows_negative=True, allows_empty=True, left_out="nan")
    return read_image(path, options, role="mask")


def read_positions(path: object) -> np.ndarray:
    """The coordinates in a table or an array file, or in FILE:KEY."""
    with naming(f"The coordinates {path}"):
        positions = _array_in(str(path))
    return positions.ravel() if 1 in positions.shape else positions


def read_cost_matrix(path: str) -> np.ndarray:
    """The matrix in a table or an array file, or in FILE:KEY. The geometry checks its values."""
    with naming(f"The cost matrix {path}"):
        matrix = _array_in(str(path))
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise Unreadable(
                f"holds {matrix.dtype} of shape {matrix.shape}, and must be rows and columns of "
                "real numbers"
            )
    return matrix


def _array_in(path: str) -> np.ndarray:
    file = require_file(path)
    kind, _ = identify(file)
    with decoding(kind.name):
        grid = Grid(file, scale_matters=True) if kind is TABLE else None
        array = matrix_of(grid) if grid else whole_array(file, kind)
    for note in grid.notes if grid else ():
        warn(f"{path}: {note}")
    return array


def _check_target(options: ReadOptions) -> None:
    if math.prod(target := options.resize or ()) > limits.MAX_PIXELS:
        raise InputError(
            f"resize to {size_text(target)} is past the limit of {limits.MAX_PIXELS:,} pixels "
            "for one image."
        )


def _is_ready(array: np.ndarray, options: ReadOptions, leading_axes: int) -> bool:
    """Whether `array` needs only checking: `solve` in a loop comes this way."""
    return (
        options.is_plain
        and array.dtype in PLAIN_TYPES
        and _needs_no_question(array.shape, leading_axes, options.shape_is_irrelevant)
        and options.rule.passes(array if leading_axes else array[None])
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
