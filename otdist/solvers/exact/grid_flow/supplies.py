"""From two images to the finest level: whole-number supplies on the box where they differ."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.grid_flow.lattice import Lattice, Triple
from otdist.solvers.exact.grid_flow.levels import GridLevel, Node, line_start, make_level, margin
from otdist.solvers.jit.decorators import jit_fast, jit_inline, jit_inner

_SUPPLY_BITS = 61  # of all supplies together, so that no flow overflows


class Crop(NamedTuple):
    level: GridLevel
    corner: Triple  # of the box, in the image
    scale: float  # supply = (a − b) × scale; plus or minus a power of two


@jit_inner
def load_supplies(a: np.ndarray, b: np.ndarray, lattice: Lattice, supply: np.ndarray) -> Crop:
    corner, size = _box_of_differences(a, b, lattice.size)
    level = make_level(margin(make_level(0, size, lattice.weight)), size, lattice.weight)
    crop = Crop(level, corner, supply_scale(a, b, pixel_at(lattice, corner, 0, 0)))
    for z in range(size[0]):
        for y in range(size[1]):
            start, pixel = line_start(level, z, y), pixel_at(lattice, corner, z, y)
            for x in range(size[2]):
                at = np.uint64(pixel + x)
                supply[Node(start + x)] = int((a[at] - b[at]) * crop.scale)
    return crop


@jit_inline
def pixel_at(lattice: Lattice, corner: Triple, z: int, y: int) -> int:
    """Return the image's pixel at which a line of the box begins."""
    return ((corner[0] + z) * lattice.size[1] + corner[1] + y) * lattice.size[2] + corner[2]


@jit_inner
def _box_of_differences(a: np.ndarray, b: np.ndarray, size: Triple) -> tuple[Triple, Triple]:
    front, top, left = size
    back = bottom = right = -1
    for z in range(size[0]):
        for y in range(size[1]):
            line = (z * size[1] + y) * size[2]
            first, last = size[2], -1
            for x in range(size[2]):
                differs = a[np.uint64(line + x)] != b[np.uint64(line + x)]
                first, last = min(first, x if differs else size[2]), max(last, x if differs else -1)
            if last >= 0:
                front, top, left = min(front, z), min(top, y), min(left, first)
                back, bottom, right = z, max(bottom, y), max(right, last)
    if back < 0:
        return (0, 0, 0), (1, 1, 1)
    return (front, top, left), (back - front + 1, bottom - top + 1, right - left + 1)


@jit_inner
def supply_scale(a: np.ndarray, b: np.ndarray, start: int) -> float:
    """Choose the power of two that turns a − b into whole supplies.

    Its sign makes the first supply positive, so that (a, b) and (b, a) give the same bits.
    """
    _, exponent = math.frexp(_moved_mass(a, b))
    scale = math.ldexp(1.0, min(_SUPPLY_BITS - exponent, 1000))
    for pixel in range(start, len(a)):
        if a[pixel] != b[pixel]:
            return scale if a[pixel] > b[pixel] else -scale
    return scale


@jit_fast
def _moved_mass(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for pixel in range(len(a)):
        total += abs(a[pixel] - b[pixel])
    return total
