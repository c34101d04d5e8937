"""Groups of nearby cells, and a bound by which a search passes over whole groups.

A group's potentials lie below a plane, and a convex cost lies above its tangent at the group's
centre. So the cost less the potential is at least the difference of two planes.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import Node
from otdist.solvers.exact.costs import (
    EUCLIDEAN,
    LARGEST,
    SPHERE,
    SQUARES,
    Norm,
    Point,
    PointLanes,
    load_points,
    measure,
    squared_length,
)
from otdist.solvers.exact.points.cells import Cells, onto_sphere, point_at, put_point
from otdist.solvers.exact.points.prices import Prices
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    at_least,
    doubles,
    load,
    rounded,
    square_root,
    where,
)

_FITTING_SWEEPS = 2
_TINY = 1e-100


class Groups(NamedTuple):
    start: np.ndarray  # each one's first cell, and the end of the last
    centers: np.ndarray  # (3, groups), like the next two
    reach: np.ndarray  # how far its cells lie from the centre
    slopes: np.ndarray  # of the plane
    top: np.ndarray  # the plane's height at the centre


def new_groups(cells: int) -> Groups:
    centers, reach, slopes = np.zeros((3, 3, cells + LANES))
    return Groups(np.zeros(cells + 1, Node), centers, reach, slopes, np.zeros(cells + LANES))


@jit_inner
def form_groups(
    norm: Norm, cells: Cells, first: int, stop: int, size: int, heights: np.ndarray, groups: Groups
) -> int:
    """Divide a range of cells into groups of up to `size`, and return the number of groups."""
    count = int64(0)
    while first < stop:
        end = stop if stop - first <= size else _oldest_cut(cells.parted, first, size)
        groups.start[count], groups.start[count + 1] = first, end
        _fit_plane(norm, cells.points, heights, first, end, groups, count)
        count, first = count + 1, end
    for group in range(count, count + LANES):
        groups.top[group] = -math.inf
    return count


@jit_inline
def _oldest_cut(parted: np.ndarray, first: int, size: int) -> int:
    """End a group at the earliest cut in reach, so that it is a coarser cell and thus compact."""
    cut = first + size
    for cell in range(cut - 1, first, -1):
        cut = cell if parted[uint64(cell)] < parted[uint64(cut)] else cut
    return cut


@jit_inline
def _dot(one: Point, other: Point) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@jit_inline
def _less(point: Point, other: Point, times: float) -> Point:
    return point[0] - times * other[0], point[1] - times * other[1], point[2] - times * other[2]


@jit_inline
def _fit_plane(
    norm: Norm,
    points: np.ndarray,
    heights: np.ndarray,
    first: int,
    stop: int,
    groups: Groups,
    group: int,
) -> None:
    center = 0.0, 0.0, 0.0
    for cell in range(first, stop):
        center = _less(center, point_at(points, cell), -1 / (stop - first))
    slope = _least_squares(points, heights, first, stop, center, groups.slopes, group)
    if norm.kind == SPHERE:
        center = onto_sphere(center)
        slope = _less(slope, center, _dot(slope, center))
    top, reach = -math.inf, (0.0, 0.0, 0.0)
    for cell in range(first, stop):
        z, y, x = _less(point_at(points, cell), center, 1.0)
        top = max(top, heights[uint64(cell)] - _dot(slope, (z, y, x)))
        reach = max(reach[0], abs(z)), max(reach[1], abs(y)), max(reach[2], abs(x))
    put_point(groups.centers, group, center)
    put_point(groups.reach, group, reach)
    put_point(groups.slopes, group, slope)
    groups.top[group] = top


@jit_inline
def _least_squares(
    points: np.ndarray,
    heights: np.ndarray,
    first: int,
    stop: int,
    mean: Point,
    slopes: np.ndarray,
    group: int,
) -> Point:
    """Fit the slope of a plane to the heights, one axis at a time.

    The fit need not be exact. Any slope gives a true bound, and a good one gives a tight bound.
    """
    put_point(slopes, group, (0.0, 0.0, 0.0))
    for sweep in range(3 * _FITTING_SWEEPS):
        axis, slope, along, spread = sweep % 3, point_at(slopes, group), 0.0, 0.0
        for cell in range(first, stop):
            offset = _less(point_at(points, cell), mean, 1.0)
            left = heights[uint64(cell)] - heights[uint64(first)] - _dot(slope, offset)
            step = points[uint64(axis), uint64(cell)] - mean[axis]
            along, spread = along + step * left, spread + step * step
        if spread > 1e-12 * _dot(mean, mean):  # or it is only the mean's rounding
            slopes[axis, group] += along / spread
    return point_at(slopes, group)


@jit_inline
def lower_bounds(prices: Prices, groups: Groups, first: int, point: Point) -> Simd:
    """For eight groups, bound from below each cell's cost from `point` less its potential."""
    norm, centers = prices.norm, load_points(groups.centers, first)
    reach, slopes = load_points(groups.reach, first), load_points(groups.slopes, first)
    cost = measure(norm, point, centers)
    gaps = (
        _signed_gap(norm, centers[0] - point[0], norm.periods[0]),
        _signed_gap(norm, centers[1] - point[1], norm.periods[1]),
        _signed_gap(norm, centers[2] - point[2], norm.periods[2]),
    )
    if norm.kind == SPHERE:
        tangent, sag = _sphere_tangent(gaps, centers)
        cost = cost - sag * squared_length(reach[0], reach[1], reach[2])
    else:
        tangent = _tangent(norm, gaps, cost)
    bound = cost * prices.factor - load(groups.top, first)
    for axis in range(3):
        rise = tangent[axis] * prices.factor
        steepness = absolute(rise - slopes[axis])
        if norm.wraps:  # a group may reach past the point where the other way round is shorter
            beyond = absolute(gaps[axis]) + reach[axis] > norm.periods[axis] / 2
            steepness = where(beyond, absolute(rise) + absolute(slopes[axis]), steepness)
        bound = bound - steepness * reach[axis]
    return bound


@jit_inline
def _signed_gap(norm: Norm, straight: Simd, period: float) -> Simd:
    if norm.wraps and period < math.inf:
        return straight - rounded(straight * (1 / period)) * period
    return straight


@jit_inline
def _sign(gap: Simd) -> Simd:
    return where(gap < 0.0, doubles(-1.0), 1.0)


@jit_inline
def _tangent(norm: Norm, gaps: PointLanes, cost: Simd) -> PointLanes:
    """The cost's slope along each axis."""
    z, y, x = gaps
    if norm.kind in (SQUARES, EUCLIDEAN):
        scale = doubles(2.0) if norm.kind == SQUARES else 1.0 / at_least(cost, _TINY)
        return z * scale, y * scale, x * scale
    if norm.kind == LARGEST:
        deep = absolute(z) >= at_least(absolute(y), absolute(x))
        tall, wide = ~deep & (absolute(y) >= absolute(x)), ~deep & (absolute(y) < absolute(x))
        return where(deep, _sign(z), 0.0), where(tall, _sign(y), 0.0), where(wide, _sign(x), 0.0)
    return _sign(z), _sign(y), _sign(x)


@jit_inline
def _sphere_tangent(gaps: PointLanes, centers: PointLanes) -> tuple[PointLanes, Simd]:
    """Return the cost's slope along the surface, and its sag for each unit of squared distance.

    The sag is how far the sphere's curvature can take the cost below its tangent.
    """
    outward = squared_length(gaps[0], gaps[1], gaps[2]) * 0.5
    z, y = gaps[0] - centers[0] * outward, gaps[1] - centers[1] * outward
    x = gaps[2] - centers[2] * outward
    scale = 1.0 / at_least(square_root(squared_length(z, y, x)), _TINY)
    return (z * scale, y * scale, x * scale), outward * scale * 0.5
