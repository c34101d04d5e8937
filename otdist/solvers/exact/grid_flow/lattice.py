"""An image's grid as the simplex sees it: always three axes, with whole-number edge weights."""

import math
from typing import NamedTuple

from otdist.distance.geometry.offers import EvenAxes
from otdist.util.errors import InputError

Triple = tuple[int, int, int]

# No potential passes 2**60: a tree's path has fewer edges than there are pixels, and a coarser
# level's weights may grow twice as fast as its nodes dwindle.
PATH_BITS = 59
_WORST_RATIO_ERROR = 1e-8
FAITHFUL = 1e-10


class Lattice(NamedTuple):
    size: Triple  # axes that the image lacks come first, with size 1
    spacing: tuple[float, float, float]
    weight: Triple  # the spacing in multiples of `unit`, so that pricing is exact
    unit: float


def is_faithful(lattice: Lattice) -> bool:
    """Whether the weights are so close to the spacing that the tree's potentials prove a value."""
    lengths = zip(lattice.weight, lattice.spacing, lattice.size, strict=True)
    return all(abs(w * lattice.unit / s - 1) < FAITHFUL for w, s, size in lengths if size > 1)


def make_lattice(grid: EvenAxes) -> Lattice:
    axes = [axis for axis in zip(grid.shape, grid.spacing, strict=True) if axis[0] > 1]
    axes = axes or [(1, grid.spacing[0])]
    lengths = sorted(length for _, length in axes)
    size, spacing = zip(*[(1, lengths[-1])] * (3 - len(axes)), *axes, strict=True)

    # The second longest spacing is kept exact. The others are then off by a negligible part of
    # any cycle in which they compete.
    heaviest = 1 << (PATH_BITS - math.prod(size).bit_length())
    second = lengths[-2:][0]
    unit = second / 2 ** max(math.floor(math.log2(heaviest * second / lengths[-1])), 0)
    weight = tuple(min(max(round(length / unit), 1), heaviest) for length in spacing)
    if abs(min(weight) * unit - lengths[0]) > _WORST_RATIO_ERROR * second:
        raise InputError(
            f"spacing is {grid.spacing}: the longest is too many times the other two for an exact "
            "answer. Make the two short ones equal, or bring the three closer together."
        )
    return Lattice(size, spacing, weight, unit)  # type: ignore[arg-type]
