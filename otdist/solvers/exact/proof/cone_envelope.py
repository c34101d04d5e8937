"""The lower envelope of cones on a plane or a sphere, without trying every cone at every pixel.

A cone stands on a pixel, and its value elsewhere is its height plus the distance. The pixels that
ask for the envelope are halved again and again. Each group drops the cones that provably lie above
one other cone throughout a disc around the group, so the result is the exact minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.costs import (
    SPHERE,
    GroundCost,
    Norm,
    Point,
    PointLanes,
    load_points,
    locate,
    measure,
    squared_length,
)
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import new_effort, poll_interrupt
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    any_lane,
    at_most,
    doubles,
    first_lane,
    least_lane,
    load,
    square_root,
    store,
    where,
)

_SMALL_GROUP = 24  # pixels, which are not worth halving
_SHRINKAGE = (
    0.6  # a group sifts the cones anew once it is this much narrower than the last that did
)
_MOST_WAITING = 64  # groups
_LISTS = 6  # the room for all lists of cones, in units of the first
_WIDENED = 1 + 1e-12


class _EnvelopeWork(NamedTuple):
    cones: np.ndarray  # (4, room): coordinates and heights. A group's list follows its parent's.
    askers: np.ndarray  # (pixels, 4): coordinates, and the place in the result
    distances: np.ndarray  # from the centre of the disc in hand to each cone
    needed: np.ndarray  # 1 for each cone that the disc in hand keeps, and otherwise 0
    waiting: np.ndarray  # for each group: its range of askers, and its parent's range of cones
    sifted_widths: np.ndarray  # for each waiting group: the width at which its list was made
    effort: np.ndarray


class _Disc(NamedTuple):
    norm: Norm
    centre: Point
    radius: float


def cone_envelope(
    costs: GroundCost, pixels: np.ndarray, heights: np.ndarray, askers: np.ndarray, ceiling: float
) -> np.ndarray:
    """For each of `askers`, find the least of `ceiling` and of the cones that stand on `pixels`.

    The cost must be the great circle's, or Euclidean on open axes. The heights must be finite.
    """
    listed, out = len(pixels) + LANES, np.empty(len(askers))
    work = _EnvelopeWork(
        np.empty((4, _LISTS * listed)),
        np.empty((len(askers), 4)),
        np.empty(listed),
        np.empty(listed),
        np.empty((_MOST_WAITING, 4), np.int64),
        np.empty(_MOST_WAITING),
        new_effort(),
    )
    _envelope(costs, work, pixels, heights / costs.unit, askers, ceiling / costs.unit, out)
    return np.minimum(out * costs.unit, ceiling)


@jit_entry
def _envelope(
    costs: GroundCost,
    work: _EnvelopeWork,
    pixels: np.ndarray,
    heights: np.ndarray,
    askers: np.ndarray,
    ceiling: float,
    out: np.ndarray,
) -> None:
    _list_points(costs, work, pixels, heights, askers)
    waiting, count = work.waiting, int(len(askers) > 0)
    waiting[0, 0], waiting[0, 1], waiting[0, 2], waiting[0, 3] = 0, len(askers), 0, len(pixels)
    work.sifted_widths[0] = math.inf
    while count:
        count -= 1
        group = work.askers[waiting[count, 0] : waiting[count, 1]]
        first, last, sifted_width = waiting[count, 2], waiting[count, 3], work.sifted_widths[count]
        middle, width, axis = _box(group)
        has_room = 2 * (last + LANES) - first <= work.cones.shape[1]
        if width < _SHRINKAGE * sifted_width and has_room and last - first > LANES:
            disc = _disc_around(costs.norm, group, middle)
            first, last = last + LANES, _sift(work, disc, first, last, ceiling)
            sifted_width = width
        poll_interrupt(work.effort, last - first + len(group))
        halves = len(group) > _SMALL_GROUP and last - first > LANES and count + 2 <= _MOST_WAITING
        before = _partition(group, axis, middle[axis]) if halves else 0
        if not 0 < before < len(group):
            _try_all(costs.norm, work, group, first, last, out)
            continue
        cut = waiting[count, 0] + before
        waiting[count + 1, 0], waiting[count + 1, 1] = waiting[count, 0], cut
        waiting[count, 0] = cut
        for half in range(count, count + 2):
            waiting[half, 2], waiting[half, 3], work.sifted_widths[half] = first, last, sifted_width
        count += 2


@jit_inner
def _list_points(
    costs: GroundCost,
    work: _EnvelopeWork,
    pixels: np.ndarray,
    heights: np.ndarray,
    askers: np.ndarray,
) -> None:
    cones, listed = work.cones, work.askers
    for place in range(len(pixels)):
        cones[0, place], cones[1, place], cones[2, place] = locate(costs, pixels[place])
        cones[3, place] = heights[place]
    _end_list(cones, len(pixels))
    for place in range(len(askers)):
        listed[place, 0], listed[place, 1], listed[place, 2] = locate(costs, askers[place])
        listed[place, 3] = place


@jit_inner
def _end_list(cones: np.ndarray, last: int) -> None:
    """Fill a vector past the end of a list with cones that are never the lowest."""
    for row in range(4):
        store(cones[row], last, doubles(math.inf if row == 3 else 0.0))


@jit_inner
def _box(group: np.ndarray) -> tuple[Point, float, int]:
    """Return the middle of the group's bounding box, its diagonal, and its longest axis."""
    low = high = group[0, 0], group[0, 1], group[0, 2]
    for place in range(len(group)):
        z, y, x = group[place, 0], group[place, 1], group[place, 2]
        low = min(low[0], z), min(low[1], y), min(low[2], x)
        high = max(high[0], z), max(high[1], y), max(high[2], x)
    z, y, x = high[0] - low[0], high[1] - low[1], high[2] - low[2]
    axis = 0 if z > max(y, x) else 1 if y > x else 2
    return (low[0] + z / 2, low[1] + y / 2, low[2] + x / 2), math.sqrt(z * z + y * y + x * x), axis


@jit_inner
def _partition(group: np.ndarray, axis: int, middle: float) -> int:
    """Put the pixels that lie before `middle` first, and count them."""
    before = 0
    for place in range(len(group)):
        if group[place, uint64(axis)] < middle:
            for column in range(4):
                held = group[place, column]
                group[place, column] = group[uint64(before), column]
                group[uint64(before), column] = held
            before += 1
    return before


@jit_inner
def _disc_around(norm: Norm, group: np.ndarray, middle: Point) -> _Disc:
    z, y, x = middle
    if norm.kind == SPHERE:
        length = math.sqrt(z * z + y * y + x * x)
        if length < 0.1:  # the group is spread all over the sphere, so any centre is as good
            return _Disc(norm, (1.0, 0.0, 0.0), math.pi * _WIDENED)
        z, y, x = z / length, y / length, x / length
    squared = 0.0
    for place in range(len(group)):
        gaps = group[place, 0] - z, group[place, 1] - y, group[place, 2] - x
        squared = max(squared, gaps[0] * gaps[0] + gaps[1] * gaps[1] + gaps[2] * gaps[2])
    radius = math.sqrt(squared) * _WIDENED
    if norm.kind == SPHERE:
        radius = 2 * math.asin(min(radius / 2, 1.0))
    return _Disc(norm, (z, y, x), radius)


@jit_inline
def _has_slope(disc: _Disc, distance: Simd) -> Simd:
    """Whether a cone is smooth on the disc, which then holds neither its tip nor the antipode."""
    farthest = math.pi - disc.radius if disc.norm.kind == SPHERE else math.inf
    return (distance > disc.radius) & (distance < farthest)


@jit_inline
def _slope(disc: _Disc, tips: PointLanes, distance: Simd) -> PointLanes:
    """A cone's gradient at the centre, which is a unit vector, or 0 if it is not smooth."""
    centre = disc.centre
    z, y, x = centre[0] - tips[0], centre[1] - tips[1], centre[2] - tips[2]
    length = distance
    if disc.norm.kind == SPHERE:
        outward = z * centre[0] + y * centre[1] + x * centre[2]
        z, y, x = z - outward * centre[0], y - outward * centre[1], x - outward * centre[2]
        length = square_root(squared_length(z, y, x))
    scale = where(_has_slope(disc, distance), 1.0 / length, 0.0)
    return z * scale, y * scale, x * scale


@jit_inline
def _rise(disc: _Disc, distance: Simd) -> Simd:
    """The most by which a cone lies above the plane of `_slope`, anywhere on the disc."""
    return where(_has_slope(disc, distance), disc.radius * disc.radius / 2 / distance, disc.radius)


@jit_inline
def _sag(disc: _Disc, distance: Simd) -> Simd:
    """The most by which it lies below. On a sphere, a cone is convex only within 90° of its tip."""
    sag = doubles(0.0)
    if disc.norm.kind == SPHERE:
        is_far = distance > math.pi / 2 - disc.radius
        if any_lane(is_far):
            sag = where(is_far, _rise(disc, math.pi - distance), 0.0)
    return where(_has_slope(disc, distance), sag, disc.radius)


@jit_inner
def _find_leader(work: _EnvelopeWork, disc: _Disc, first: int, last: int) -> tuple[int, float]:
    """Find the cone whose value at the centre plus its rise is least, and return that sum too."""
    cones, least, best = work.cones, math.inf, first
    for place in range(first, last, LANES):
        distance = measure(disc.norm, disc.centre, load_points(cones, place))
        store(work.distances, place - first, distance)
        tops = load(cones[3], place) + distance + _rise(disc, distance)
        if any_lane(tops < least):
            least, best = least_lane(tops), place
    distance = load(work.distances, best - first)
    store(work.needed, 0, load(cones[3], best) + distance + _rise(disc, distance))
    lane = 0
    for other in range(1, LANES):
        if work.needed[other] < work.needed[lane]:
            lane = other
    return best + lane, work.needed[lane]


@jit_inner
def _sift(work: _EnvelopeWork, disc: _Disc, first: int, last: int, ceiling: float) -> int:
    """Copy the cones that may be the lowest somewhere on the disc, and return the copy's end."""
    cones, radius = work.cones, disc.radius
    leader, top = _find_leader(work, disc, first, last)
    slopes = _slope(disc, load_points(cones, leader), doubles(work.distances[leader - first]))
    lead = first_lane(slopes[0]), first_lane(slopes[1]), first_lane(slopes[2])
    for place in range(first, last, LANES):
        distance = load(work.distances, place - first)
        value = load(cones[3], place) + distance
        z, y, x = _slope(disc, load_points(cones, place), distance)
        clearance = value - _sag(disc, distance) - top
        squared_tilt = squared_length(z - lead[0], y - lead[1], x - lead[2]) * (radius * radius)
        is_above = (clearance * absolute(clearance) > squared_tilt) | (value > ceiling + radius)
        store(work.needed, place - first, where(is_above, doubles(0.0), 1.0))
    work.needed[leader - first] = 1.0
    end = last + LANES
    for place in range(first, last):
        if work.needed[uint64(place - first)]:
            for row in range(4):
                cones[row, uint64(end)] = cones[row, uint64(place)]
            end += 1
    _end_list(cones, end)
    return end


@jit_inner
def _try_all(
    norm: Norm, work: _EnvelopeWork, group: np.ndarray, first: int, last: int, out: np.ndarray
) -> None:
    for asker in range(len(group)):
        point, least = (group[asker, 0], group[asker, 1], group[asker, 2]), doubles(math.inf)
        for place in range(first, last, LANES):
            distance = measure(norm, point, load_points(work.cones, place))
            least = at_most(distance + load(work.cones[3], place), least)
        out[int(group[asker, 3])] = least_lane(least)
        poll_interrupt(work.effort, (last - first) // LANES)
