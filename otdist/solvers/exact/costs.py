"""A geometry's cost in compiled code. It is computed from positions, or looked up in a table."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import CostTable, ListedPoints, Positions
from otdist.solvers.jit.decorators import jit_inline, jit_inner, uint64
from otdist.solvers.jit.simd import (
    Simd,
    absolute,
    at_least,
    at_most,
    doubles,
    first_lane,
    fma,
    load,
    polynomial,
    square_root,
    where,
)

Point = tuple[float, float, float]
PointLanes = tuple[Simd, Simd, Simd]

SUM, SQUARES, EUCLIDEAN, LARGEST, SPHERE, TABLE = range(6)
_KINDS = {
    "sum": SUM,
    "squared": SQUARES,
    "euclidean": EUCLIDEAN,
    "largest": LARGEST,
    "sphere": SPHERE,
}
# A `Point` has so many coordinates, which stay in registers. Listed points may have more.
PLAIN_AXES = 3
_WIDEST_STEP_RATIO = 1e50  # beyond which squares in units of the shortest step could overflow


def _arcsine_series() -> tuple[float, ...]:
    """Fit arcsin(s)/s for s² up to 1/2, in powers of 4s² − 1. The fit is right to rounding."""
    fitted = chebyshev.chebinterpolate(
        lambda t: np.arcsin(np.sqrt(t + 1) / 2) * 2 / np.sqrt(t + 1), 19
    )
    return tuple(chebyshev.cheb2poly(fitted).tolist())


_ARCSINE = _arcsine_series()
_NO_TABLE = CostTable(np.empty(0), np.empty(0, np.uint64), np.empty(0, np.uint64))


class Norm(NamedTuple):
    kind: int
    wraps: bool
    periods: Point  # infinite along an open axis


class GroundCost(NamedTuple):
    """The cost between two pixels is `unit` times the norm between their points."""

    norm: Norm
    unit: float
    shape: tuple[int, int, int]  # axes that the image lacks come first
    # By axis. On a sphere: the cosine and sine of each latitude, and then of each longitude.
    positions: np.ndarray
    table: CostTable
    listed: bool = False  # the cells lie on no grid, and `positions` has a column for each


def compiled_costs(geometry: Geometry) -> GroundCost:
    if (listed := geometry.listed_points) is not None:
        return listed_costs(listed)
    if (offer := geometry.positions) is None:
        norm = Norm(TABLE, False, (math.inf,) * 3)
        return GroundCost(norm, 1.0, (1, 1, 1), np.empty((0, 0)), geometry.table())
    planes, rows, columns = shape = (1, 1, *offer.shape)[-3:]
    positions = np.zeros((4, max(shape)))
    if offer.norm == "sphere":
        for place, axis in enumerate(offer.axes):
            parts = _cosines_and_sines(axis.positions * axis.step, of_latitudes=place == 0)
            positions[2 * place : 2 * place + 2, : len(axis.positions)] = parts
        norm, unit = Norm(SPHERE, False, (math.inf,) * 3), offer.radius
    else:
        norm, unit = _place_on_axes(offer, positions)
    return GroundCost(norm, float(unit), (planes, rows, columns), positions, _NO_TABLE)


def _cosines_and_sines(degrees: np.ndarray, *, of_latitudes: bool) -> tuple[np.ndarray, np.ndarray]:
    """Compute them in such a way that a pole is exactly one point, and 360° is exactly 0°."""
    angles = np.radians(degrees if of_latitudes else degrees % 360)
    cosines = np.sin(np.radians(90 - np.abs(degrees))) if of_latitudes else np.cos(angles)
    return cosines, np.sin(angles)


def listed_costs(offer: ListedPoints) -> GroundCost:
    points = np.zeros((max(PLAIN_AXES, len(offer.points)), offer.points.shape[1]))
    if offer.norm == "sphere":
        from_axis, points[0] = _cosines_and_sines(offer.points[0], of_latitudes=True)
        points[1:] = from_axis * _cosines_and_sines(offer.points[1], of_latitudes=False)
    else:
        points[-len(offer.points) :] = offer.points
    norm = Norm(_KINDS[offer.norm], False, (math.inf,) * 3)
    return GroundCost(norm, offer.radius, (1, 1, 1), points, _NO_TABLE, listed=True)


def _place_on_axes(offer: Positions, positions: np.ndarray) -> tuple[Norm, float]:
    """Fill `positions`, and return the norm and its unit.

    An even grid is measured in its shortest step, which gives whole positions and exact ties.
    Uneven positions are never scaled, since that would round the gap between two close ones.
    """
    steps = [axis.step for axis in offer.long_axes] or [1.0]
    is_even = all(np.all(np.abs(np.diff(axis.positions)) == 1) for axis in offer.long_axes)
    unit = min(steps) if is_even and max(steps) < _WIDEST_STEP_RATIO * min(steps) else 1.0
    periods = [math.inf] * 3
    for place, axis in enumerate(offer.axes, 3 - len(offer.axes)):
        if len(axis.positions) > 1:
            positions[place, : len(axis.positions)] = axis.positions * (axis.step / unit)
            periods[place] = axis.period * (axis.step / unit)
    norm = Norm(_KINDS[offer.norm], min(periods) < math.inf, (periods[0], periods[1], periods[2]))
    return norm, unit**2 if norm.kind == SQUARES else unit


def axes_of(costs: GroundCost) -> int:
    """The number of coordinates that work arrays must hold for each point."""
    return len(costs.positions) if costs.listed else PLAIN_AXES


@jit_inline
def has_many_axes(costs: GroundCost) -> bool:
    return costs.listed and len(costs.positions) > PLAIN_AXES


@jit_inline
def indices_of(shape: tuple[int, int, int], pixel: int) -> tuple[int, int, int]:
    line, x = divmod(uint64(pixel), uint64(shape[2]))
    z, y = divmod(line, uint64(shape[1]))
    return z, y, x


@jit_inline
def locate(costs: GroundCost, pixel: int) -> Point:
    positions = costs.positions
    if costs.listed:
        return positions[0, uint64(pixel)], positions[1, uint64(pixel)], positions[2, uint64(pixel)]
    z, y, x = indices_of(costs.shape, pixel)
    if costs.norm.kind == SPHERE:
        return positions[1, y], positions[0, y] * positions[2, x], positions[0, y] * positions[3, x]
    return positions[0, z], positions[1, y], positions[2, x]


@jit_inline
def load_points(points: np.ndarray, place: int) -> PointLanes:
    """Load a vector of consecutive points from an array of shape (3, count)."""
    return load(points[0], place), load(points[1], place), load(points[2], place)


@jit_inline
def gap(one: float, others: Simd, period: float) -> Simd:
    straight = absolute(others - one)
    return at_most(straight, period - straight)


@jit_inline
def gaps(norm: Norm, one: Point, others: PointLanes) -> PointLanes:
    """Return the distances along each axis. Their signs mean nothing."""
    if not norm.wraps:
        return others[0] - one[0], others[1] - one[1], others[2] - one[2]
    return (
        gap(one[0], others[0], norm.periods[0]),
        gap(one[1], others[1], norm.periods[1]),
        gap(one[2], others[2], norm.periods[2]),
    )


@jit_inline
def squared_length(z: Simd, y: Simd, x: Simd) -> Simd:
    return fma(z, z, fma(y, y, x * x))


@jit_inline
def measure(norm: Norm, one: Point, others: PointLanes) -> Simd:
    z, y, x = gaps(norm, one, others)
    if norm.kind == SUM:
        return absolute(z) + absolute(y) + absolute(x)
    if norm.kind == LARGEST:
        return at_least(absolute(z), at_least(absolute(y), absolute(x)))
    squared = squared_length(z, y, x)
    if norm.kind == SQUARES:
        return squared
    if norm.kind == EUCLIDEAN:
        return square_root(squared)
    across = squared_length(others[0] + one[0], others[1] + one[1], others[2] + one[2])
    return _angle(squared, across)


@jit_inline
def _angle(chord: Simd, across: Simd) -> Simd:
    """Find the angle between two points on the unit sphere.

    The arguments are the squared chords to the other point and to its antipode. The shorter of the
    two gives the more precise angle.
    """
    shorter = at_most(chord, across)
    angle = square_root(shorter) * polynomial(shorter - 1.0, _ARCSINE)
    return where(chord <= across, angle, math.pi - angle)


@jit_inline
def measure_one(norm: Norm, one: Point, other: Point) -> float:
    return first_lane(measure(norm, one, (doubles(other[0]), doubles(other[1]), doubles(other[2]))))


@jit_inline
def measure_on_many_axes(
    norm: Norm, points: np.ndarray, place: int, others: np.ndarray, first: int
) -> Simd:
    """The norms from one column of `points` to a vector of consecutive columns of `others`."""
    total = doubles(0.0)
    for axis in range(len(points)):
        total = _with_gap(norm, total, load(others[axis], first) - points[axis, uint64(place)])
    return square_root(total) if norm.kind == EUCLIDEAN else total


@jit_inner
def _measure_one_on_many_axes(norm: Norm, points: np.ndarray, place: int, other: int) -> float:
    total = doubles(0.0)
    for axis in range(len(points)):
        total = _with_gap(norm, total, doubles(points[axis, other] - points[axis, place]))
    return first_lane(square_root(total) if norm.kind == EUCLIDEAN else total)


@jit_inline
def _with_gap(norm: Norm, total: Simd, straight: Simd) -> Simd:
    """Take the gap along one more axis into a norm, or into its square if it is Euclidean."""
    if norm.kind == SUM:
        return total + absolute(straight)
    if norm.kind == LARGEST:
        return at_least(absolute(straight), total)
    return fma(straight, straight, total)


@jit_inline
def cost_between(costs: GroundCost, source: int, target: int) -> float:
    if costs.norm.kind == TABLE:
        return costs.table.costs[costs.table.row_keys[source] + costs.table.column_keys[target]]
    if has_many_axes(costs):
        return costs.unit * _measure_one_on_many_axes(costs.norm, costs.positions, source, target)
    return costs.unit * measure_one(costs.norm, locate(costs, source), locate(costs, target))
