"""The images between two others, made by stopping each move of a plan part of the way."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse

from otdist.distance.geometry.offers import Axis, Positions
from otdist.distance.points import Points

_MOVES_AT_ONCE = 2**18
# Between antipodes every great circle is as short, and the chord says nothing of the direction.
_LEAST_SINE = 1e-9
_ROUNDING = 1e-12  # A weight below this share of the largest is left over from rounding.

Plan: TypeAlias = np.ndarray | sparse.sparray


def interpolate(
    positions: Positions, plan: Plan, a: np.ndarray, b: np.ndarray, time: float
) -> np.ndarray:
    """From the flat masses `a` at time 0 to `b` at time 1. Mass that does not move fades."""
    signed = min(a.min(), b.min()) < 0
    sent, sent_share = _within(a, plan.sum(axis=1), signed)
    received, received_share = _within(b, plan.sum(axis=0), signed)
    image = (1 - time) * (a - sent) + time * (b - received)
    halt = _along_great_circles if positions.norm == "sphere" else _along_lines
    for source, target, amount in _moves(plan):
        starts, ends = (np.unravel_index(end, positions.shape) for end in (source, target))
        masses = amount * ((1 - time) * sent_share[source] + time * received_share[target])
        image += _spread(positions, halt(positions, starts, ends, time), masses)
    return image.reshape(positions.shape)


def interpolate_points(
    starts: np.ndarray,
    ends: np.ndarray,
    plan: Plan,
    a: np.ndarray,
    b: np.ndarray,
    time: float,
    *,
    on_globe: bool,
) -> Points:
    """As `interpolate`, for masses at `starts` and `ends` (dimensions, points), and on no grid."""
    signed = min(a.min(), b.min()) < 0
    sent, sent_share = _within(a, plan.sum(axis=1), signed)
    received, received_share = _within(b, plan.sum(axis=0), signed)
    places, masses = [starts, ends], [(1 - time) * (a - sent), time * (b - received)]
    for source, target, amount in _moves(plan):
        first, last = starts[:, source], ends[:, target]
        if on_globe:
            places.append(_on_great_circles(np.radians(first), np.radians(last), time))
        else:
            places.append((1 - time) * first + time * last)
        masses.append(amount * ((1 - time) * sent_share[source] + time * received_share[target]))
    weights = np.concatenate(masses)
    kept = abs(weights) >= _ROUNDING * abs(weights).max()
    return Points(np.hstack(places).T[kept], weights[kept])


def _within(masses: np.ndarray, moved: np.ndarray, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """An entropic plan may move more than a pixel has. Gives what counts of it, and its share."""
    counted = moved if signed else np.minimum(moved, masses)
    return counted, np.divide(counted, moved, out=np.ones_like(moved), where=moved > 0)


def _moves(plan: Plan) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    step = plan.shape[0] if sparse.issparse(plan) else max(_MOVES_AT_ONCE // plan.shape[1], 1)
    for top in range(0, plan.shape[0], step):
        entries = sparse.coo_array(plan[top : top + step])
        yield top + entries.row, entries.col, entries.data


Indices = tuple[np.ndarray, ...]  # of each move, by axis


def _along_lines(
    positions: Positions, starts: Indices, ends: Indices, time: float
) -> list[np.ndarray]:
    halts = []
    for axis, start, end in zip(positions.axes, starts, ends, strict=True):
        first, last = axis.positions[start], axis.positions[end]
        if axis.period < math.inf:
            last = last - axis.period * np.rint((last - first) / axis.period)
        halts.append((1 - time) * first + time * last)
    return halts


def _along_great_circles(
    positions: Positions, starts: Indices, ends: Indices, time: float
) -> list[np.ndarray]:
    angles = [np.radians(axis.positions * axis.step) for axis in positions.axes]
    first, last = (np.array([angles[0][at[0]], angles[1][at[1]]]) for at in (starts, ends))
    halts = _on_great_circles(first, last, time)
    return [halt / axis.step for halt, axis in zip(halts, positions.axes, strict=True)]


def _on_great_circles(starts: np.ndarray, ends: np.ndarray, time: float) -> np.ndarray:
    """The latitudes and longitudes in degrees on the way between those in radians."""
    (latitude, longitude), last_longitude = starts, ends[1]
    first, last = _on_sphere(*starts), _on_sphere(*ends)
    cosine = (first * last).sum(axis=0)
    heading = last - cosine * first
    sine = np.linalg.norm(heading, axis=0)
    north = _on_sphere(latitude + np.pi / 2, longitude)
    heading = np.where(sine > _LEAST_SINE, heading / np.maximum(sine, _LEAST_SINE), north)
    gone = time * np.arctan2(sine, cosine)
    x, y, z = np.cos(gone) * first + np.sin(gone) * heading
    # At a pole every longitude is the same place, so the mass keeps that of its nearer end.
    at_pole = np.hypot(x, y) < _LEAST_SINE
    east = np.where(at_pole, longitude if time < 0.5 else last_longitude, np.arctan2(y, x))
    return np.degrees([np.arctan2(z, np.hypot(x, y)), east])


def _on_sphere(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    radius = np.cos(latitude)
    return np.array([radius * np.cos(longitude), radius * np.sin(longitude), np.sin(latitude)])


def _spread(positions: Positions, halts: list[np.ndarray], masses: np.ndarray) -> np.ndarray:
    """Each mass is shared among the pixels around it, so that its centroid is kept."""
    axes = list(positions.axes)
    if positions.norm == "sphere":
        axes[1] = axes[1]._replace(period=360 / axes[1].step)
    around = [_neighbors(axis, halt) for axis, halt in zip(axes, halts, strict=True)]
    image = np.zeros(math.prod(positions.shape))
    for corner in np.ndindex(*[2] * len(axes)):
        indices, shares = zip(
            *(sides[side] for sides, side in zip(around, corner, strict=True)), strict=True
        )
        pixels = np.ravel_multi_index(indices, positions.shape)
        image += np.bincount(pixels, math.prod(shares, start=masses), len(image))
    return image


def _neighbors(axis: Axis, halts: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The index on either side of each halt, and its share. An open end takes all past it."""
    order = axis.positions.argsort()
    rising = axis.positions[order]
    if axis.period < math.inf:
        halts = rising[0] + (halts - rising[0]) % axis.period
        order, rising = np.append(order, order[0]), np.append(rising, rising[0] + axis.period)
    place = np.interp(halts, rising, np.arange(len(rising)))
    below = np.floor(place).astype(int)
    past = place - below
    return [(order[below], 1 - past), (order[np.minimum(below + 1, len(order) - 1)], past)]
