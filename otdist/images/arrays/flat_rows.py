"""Signs that rows of numbers are about to be given the wrong shape.

In a flattened picture, numbers one width apart are neighbours, and so they are alike. These tests
only ever lead to a question; they never change how anything is read.
"""

import math

import numpy as np

from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput

_LEAST_WIDTH = 8
_SAMPLE_PIXELS = 2**15


def could_be_flat_square(shape: Shape) -> bool:
    """Whether a row has a square number of values, or one more for a label."""
    side = math.isqrt(shape[0])
    return len(shape) == 1 and side >= _LEAST_WIDTH and shape[0] - side * side <= 1


def check_histograms(rows: np.ndarray, options: ReadOptions) -> None:
    """Ask before square pictures, flattened, are taken for 1-D histograms."""
    if options.shape is not None or options.needs.shape_is_irrelevant:
        return
    side = math.isqrt(rows.shape[1])
    if could_be_flat_square(rows.shape[1:]) and _repeats_at(rows, side, [side // 2]):
        size = rows.shape[1]
        way_out = "Say so with" if size == side * side else "Take out the label column and say"
        raise AmbiguousInput(
            f"looks like {side}x{side} pixels flattened to {size}. {way_out} "
            f"shape=({side}, {side}), or give shape={size} for a 1-D histogram"
        )


def check_order(images: np.ndarray, options: ReadOptions) -> None:
    """Stop and ask if flat rows look scrambled in their shape, as if stored by columns."""
    if options.order is not None or options.needs.shape_is_irrelevant or images.ndim != 3:
        return
    height, width = images.shape[1:]
    if height == width or min(height, width) < _LEAST_WIDTH:
        return
    if _repeats_at(images.reshape(len(images), -1), height, [height // 2, width]):
        raise AmbiguousInput(
            f"looks scrambled as {height}x{width} images stored row after row. If they are stored "
            "column after column, as MATLAB does, add --order columns. If height and width are "
            f"swapped, say --shape {width}x{height}. To read it as it is, add --order rows"
        )


def _repeats_at(rows: np.ndarray, stride: int, others: list[int]) -> bool:
    """Whether numbers `stride` apart are clearly more alike than those at each of `others`."""
    sample = rows[: max(1, _SAMPLE_PIXELS // rows.shape[1])].astype(np.float64)
    filled = int(np.count_nonzero(sample))
    # The ratio of two such means over n independent numbers has a deviation of about 1 / sqrt(n).
    bound = 0.8 - 3 / math.sqrt(max(filled, 1))

    def roughness(step: int) -> float:
        return float(np.abs(sample[:, step:] - sample[:, :-step]).mean())

    with np.errstate(all="ignore"):
        return roughness(stride) < bound * min(map(roughness, others))
