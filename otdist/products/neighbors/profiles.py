"""Images' profiles along some lines, and the lower bound that they give.

A plan between two images moves their profile on any line too, so it costs at least what the
profiles cost there. On a line the cityblock cost is an ℓ1 distance between cumulative sums, and
the squared cost an ℓ2 distance between quantile functions. Averaging either over bins only lowers
it. None of this holds on an axis that wraps around, or where mass need not move.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.bounds import SearchBounds
from otdist.solvers.jit.decorators import Compiled, jit_entry, jit_fast, jit_inner, uint64
from otdist.solvers.jit.simd import LANES, add_lanes, doubles, fill, first_lane, load, store

LINES = 5  # three axes, and the two diagonals of a plane
SUM, EUCLIDEAN, SQUARED, LARGEST = range(4)
_NORMS = {"sum": SUM, "euclidean": EUCLIDEAN, "squared": SQUARED, "largest": LARGEST}

float32: Compiled = np.float32


class ProfileLines(NamedTuple):
    """The lines along which a distance can be bounded. There may be none."""

    shape: tuple[int, int, int]
    used: np.ndarray  # their numbers
    counts: np.ndarray  # of the positions on each line
    positions: np.ndarray  # (LINES, positions), from 0 and in units of `length`
    length: float
    norm: int
    centred: bool


class ProfileScratch(NamedTuple):
    image: np.ndarray  # with room for a whole vector at its end
    inside: np.ndarray  # 1 along a row, and 0 past its end
    sums: np.ndarray  # (LINES, positions)


def lines_of(bounds: SearchBounds) -> ProfileLines:
    offer = bounds.profiles_along
    axes = () if offer is None else offer.long_axes
    shape = (1,) * (3 - len(axes)) + tuple(len(axis.positions) for axis in axes)
    along = {
        line: abs(axis.positions - axis.positions[0]) * axis.step
        for line, axis in enumerate(axes, 3 - len(axes))
        if axis.period == math.inf
    }
    if offer is not None and offer.norm == "sphere":  # no arc is shorter than its gap in latitude
        along = {1: np.radians(along[1]) * offer.radius} if 1 in along else {}
    elif along.keys() == {1, 2}:
        # No move costs less than on an even grid with the least of all steps.
        step = min(np.diff(positions).min() for positions in along.values())
        along[3] = along[4] = step * np.arange(shape[1] + shape[2] - 1.0)
    length = max((each[-1] for each in along.values()), default=1.0)
    counts, positions = np.zeros(LINES, np.int64), np.zeros((LINES, sum(shape) + LANES))
    for line, each in along.items():
        counts[line], positions[line, : len(each)] = len(each), each / length
    norm = _NORMS.get(offer.norm, SUM) if offer else SUM
    used = np.array(list(along), np.int64)
    return ProfileLines(
        (shape[0], shape[1], shape[2]),
        used,
        counts,
        positions,
        float(length),
        norm,
        bounds.free_shift is not None,
    )


def new_scratch(lines: ProfileLines) -> ProfileScratch:
    width, sums = lines.shape[2], np.empty((LINES, LANES * (lines.positions.shape[1] // LANES + 1)))
    inside = (np.arange(width + LANES) < width).astype(float)
    return ProfileScratch(np.zeros(math.prod(lines.shape) + LANES), inside, sums)


def features_of(
    lines: ProfileLines, pixels: np.ndarray, factors: np.ndarray, bins: int
) -> np.ndarray:
    """The binned profiles (count, lines, bins). An image's masses are its pixels × its factor."""
    features = np.empty((len(pixels), len(lines.used), bins))
    if features.size:
        _describe_each(lines, pixels, factors, new_scratch(lines), features)
    return features


@jit_entry
def _describe_each(
    lines: ProfileLines,
    pixels: np.ndarray,
    factors: np.ndarray,
    scratch: ProfileScratch,
    out: np.ndarray,
) -> None:
    for image in range(len(pixels)):
        describe(lines, pixels[image], factors[image], scratch, out[image])


@jit_inner
def describe(
    lines: ProfileLines, pixels: np.ndarray, factor: float, scratch: ProfileScratch, out: np.ndarray
) -> None:
    for pixel in range(uint64(len(pixels))):
        scratch.image[pixel] = pixels[pixel]
    total = _sum_profiles(lines.shape, scratch)
    for place, line in enumerate(lines.used):
        profile, positions = scratch.sums[line, : lines.counts[line]], lines.positions[line]
        if lines.norm == SQUARED:
            _bin_quantiles(profile, positions, total, lines.centred, out[place])
        else:
            _bin_cumulative_sums(profile, positions, factor, out[place])


@jit_inner
def _sum_profiles(shape: tuple[int, int, int], scratch: ProfileScratch) -> float:
    (planes, rows, columns), sums, total = shape, scratch.sums, 0.0
    fill(sums, 0, sums.size, 0.0)
    for plane in range(planes):
        for row in range(rows):
            start, row_totals = (plane * rows + row) * columns, doubles(0.0)
            for column in range(0, columns, LANES):
                masses = load(scratch.image, start + column) * load(scratch.inside, column)
                row_totals += masses
                for line, offset in (2, 0), (3, row), (4, rows - 1 - row):
                    place = line * sums.shape[1] + offset + column
                    store(sums, place, load(sums, place) + masses)
            row_total = first_lane(add_lanes(row_totals))
            sums[0, plane] += row_total
            sums[1, row] += row_total
            total += row_total
    return total


@jit_inner
def _bin_cumulative_sums(
    profile: np.ndarray, positions: np.ndarray, factor: float, out: np.ndarray
) -> None:
    gaps, place, cumulative = len(profile) - 1, 0, 0.0
    for index in range(len(out)):
        area = 0.0
        while place * len(out) < (index + 1) * gaps:
            cumulative += profile[place]
            area += cumulative * (positions[place + 1] - positions[place])
            place += 1
        out[index] = area * factor


@jit_inner
def _bin_quantiles(
    profile: np.ndarray, positions: np.ndarray, total: float, centred: bool, out: np.ndarray
) -> None:
    """The mean position of each equal share of the mass, weighted by the root of that share."""
    share, place, left, mean = total / len(out), 0, profile[0], 0.0
    for index in range(len(out)):
        moment, wanted = 0.0, share
        while left < wanted and place < len(profile) - 1:
            moment, wanted = moment + left * positions[place], wanted - left
            place += 1
            left = profile[place]
        left -= wanted
        out[index] = (moment + wanted * positions[place]) / (share * math.sqrt(len(out)))
        mean += out[index] / len(out)
    for index in range(len(out) * centred):
        out[index] -= mean


@jit_fast
def gap_between(
    lines: ProfileLines, first: np.ndarray, second: np.ndarray, parts: np.ndarray
) -> float:
    """The bound from two images' features. `parts` is a work array, and is 0 at unused lines."""
    for place, line in enumerate(lines.used):
        total = 0.0
        for index in range(uint64(first.shape[1])):
            difference = first[place, index] - second[place, index]
            total += difference * difference if lines.norm == SQUARED else abs(difference)
        parts[line] = total
    return combined(lines.norm, parts[0], parts[1], parts[2], parts[3], parts[4])


@jit_fast
def combined(norm: int, z: float, y: float, x: float, up: float, down: float) -> float:
    """Join the costs on each line into the greater of the axes' bound and the diagonals' bound.

    Under the squared norm, the result is the root of that bound.
    """
    half = float32(0.5)
    if norm == SUM:
        return max(z + y + x, up, down)
    if norm == SQUARED:
        return np.sqrt(max(z + y + x, half * (up + down)))
    if norm == EUCLIDEAN:
        return np.sqrt(max(z * z + y * y + x * x, half * (up * up + down * down)))
    return max(z, y, x, half * (up + down))
