"""A grid's axes in whole numbers, so that pricing is exact."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import Axis, Positions
from otdist.solvers.exact.grid_flow.lattice import FAITHFUL, PATH_BITS, Triple

_PRICES_AN_EDGE = 4  # an edge longer than two carries nothing, so its length need not be kept


class WholeAxes(NamedTuple):
    size: Triple  # the axes longer than 1 come last
    positions: np.ndarray  # (3, longest axis): rising from 0
    periods: Triple  # twice the extent, along an open axis
    unit: float


def whole_axes(offer: Positions, price: float = math.inf) -> tuple[WholeAxes, bool]:
    """Round the axes to whole numbers, and say whether those are close enough to prove a value."""
    lengths = [np.minimum(_edge_lengths(axis), _PRICES_AN_EDGE * price) for axis in offer.long_axes]
    # No path in a tree is longer than all edges together, and the way to the reservoir.
    pixels = math.prod(offer.shape)
    longest_path = 3 * sum(each[:-1].sum() * (pixels / len(each) + 2) for each in lengths)
    # The shortest edge is kept exact, so those of an even grid tie as they should.
    shortest = min(each.min() for each in lengths)
    unit = math.ldexp(
        shortest, math.ceil(math.log2(longest_path) - math.log2(shortest)) - PATH_BITS
    )
    size, periods = [1, 1, 1], [0, 0, 0]
    positions = np.zeros((3, max(offer.shape)), np.int64)
    for place, each in enumerate(lengths, 3 - len(lengths)):
        ends = np.cumsum(np.maximum(np.rint(each / unit), 1).astype(np.int64))
        size[place], periods[place] = len(each), int(ends[-1])
        positions[place, 1 : len(each)] = ends[:-1]
        if each[-1] >= each[:-1].sum():
            periods[place] = 2 * int(ends[-2])
    axes = WholeAxes(
        (size[0], size[1], size[2]), positions, (periods[0], periods[1], periods[2]), unit
    )
    # A closing edge matters only if it is a short cut, and a price only up to the diameter.
    used = [each if each[-1] < each[:-1].sum() else each[:-1] for each in lengths]
    wholes = np.concatenate([*used, [price] if price < longest_path else []]) / unit
    return axes, bool(np.all(np.abs(np.rint(wholes) - wholes) < FAITHFUL * wholes))


def _edge_lengths(axis: Axis) -> np.ndarray:
    """Return the lengths of an axis's edges.

    The last leads back to the first pixel, the shorter way.
    """
    gaps = np.abs(np.diff(axis.positions)) * axis.step
    return np.append(gaps, min((axis.period - np.ptp(axis.positions)) * axis.step, gaps.sum()))
