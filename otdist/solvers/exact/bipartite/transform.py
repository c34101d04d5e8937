"""The c-transform of the squared cost on a grid, exactly and in linear time.

The cost is a sum over the axes, so the minimum over all pixels is taken one axis at a time. Along
a line it is the lower envelope of parabolas (Meijster, Roerdink and Hesselink 2000).
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.pyramid import SquaredLevel
from otdist.solvers.exact.bipartite.tree import Node
from otdist.solvers.jit.decorators import int64, jit_inner, uint64

ABSENT = np.iinfo(np.int64).max


class Transform(NamedTuple):
    height: np.ndarray  # for each pixel; ABSENT where it takes no part
    origin: np.ndarray  # the pixel that gives each minimum
    envelope: np.ndarray  # (longest axis, 4): a parabola's centre, height, origin, first pixel


def new_transform(pixels: int, longest_axis: int) -> Transform:
    envelope = np.zeros((longest_axis, 4), np.int64)
    return Transform(np.zeros(pixels, np.int64), np.zeros(pixels, Node), envelope)


@jit_inner
def c_transform(level: SquaredLevel, transform: Transform) -> None:
    """Replace each height[y] by the least height[x] + cost(x, y), and note that x."""
    for pixel in range(level.pixels):
        transform.origin[pixel] = pixel
    stride = 1
    for axis in range(2, -1, -1):
        length = level.shape[axis]
        if length > 1:
            for slab in range(0, level.pixels, stride * length):
                for start in range(slab, slab + stride):
                    _transform_line(transform, start, stride, length, level.weights[axis])
        stride *= length


@jit_inner
def _transform_line(
    transform: Transform, start: int, stride: int, length: int, weight: int
) -> None:
    height, origin, envelope = transform
    top = -1
    for centre in range(length):
        pixel = uint64(start + centre * stride)
        if height[pixel] == ABSENT:
            continue
        first = 0
        while top >= 0:
            row = uint64(top)
            rival, rival_first = envelope[row, 0], envelope[row, 3]
            # At x the new parabola lies `excess - slope * x` above its rival.
            slope = 2 * weight * (centre - rival)
            excess = height[pixel] - envelope[row, 1] + weight * (centre - rival) * (centre + rival)
            if excess >= slope * rival_first:
                first = int64(uint64(excess) // uint64(slope)) + 1
                break
            top -= 1
        if first < length:
            top += 1
            row = uint64(top)
            envelope[row, 0], envelope[row, 1] = centre, height[pixel]
            envelope[row, 2], envelope[row, 3] = origin[pixel], first
    if top < 0:
        return
    for x in range(length - 1, -1, -1):
        pixel, row = uint64(start + x * stride), uint64(top)
        gap = x - envelope[row, 0]
        height[pixel], origin[pixel] = envelope[row, 1] + weight * gap * gap, envelope[row, 2]
        top -= x == envelope[row, 3]
