"""The first lower bound: the distance between two images' profiles along some lines.

A plan between two images moves their profile on any line too, so it costs at least what the
profiles cost there. On a line the cityblock cost is an ℓ1 distance between cumulative sums, and
the squared cost an ℓ2 distance between quantile functions. Averaging either over bins only lowers
it, and so does clipping it to the range of 16 bits.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.geometry.offers import Axis
from otdist.solvers.jit import Compiled, jit_entry, jit_fast, jit_inline, jit_inner, uint64

BLOCK = 64  # candidates, of which a query keeps the least gap
WIDEST = 2**16 - 2  # of a gap

_BINS = 8  # for each line
_CHUNK = 8 * BLOCK  # candidates whose codes stay in the cache while all queries pass
_LINES = 5  # three axes, and the two diagonals of a plane
_SUM, _EUCLIDEAN, _SQUARED, _LARGEST = range(4)
_NORMS = {"sum": _SUM, "euclidean": _EUCLIDEAN, "squared": _SQUARED, "largest": _LARGEST}
_LARGEST_CODE, _LARGEST_LINE_SUM = 32_000, 64_000
_SAMPLE = 2048  # images, which set the range of the codes
# For float32 masses, and for totals that differ by rounding. The second is in units of `length`.
_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1e-5, 1e-5

int16: Compiled = np.int16
uint16: Compiled = np.uint16
float32: Compiled = np.float32


class Lines(NamedTuple):
    """Those on which a distance can be bounded. There may be none."""

    shape: tuple[int, int, int]
    used: np.ndarray  # their numbers
    counts: np.ndarray  # of the positions on each line
    positions: np.ndarray  # (_LINES, positions), from 0 and in units of `length`
    length: float
    norm: int
    centred: bool


class GapScale(NamedTuple):
    """What a gap between codes proves."""

    slack: float  # in the codes' units
    unit: float  # as a cost, or as the root of one
    squared: bool


def lines_of(distance: Distance) -> Lines:
    offer = distance.geometry.positions
    axes: list[Axis] = []
    if offer is not None and not distance.mass.reservoir.share:
        axes = [axis for axis in offer.axes if len(axis.positions) > 1]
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
    counts, positions = np.zeros(_LINES, np.int64), np.zeros((_LINES, sum(shape)))
    for line, each in along.items():
        counts[line], positions[line, : len(each)] = len(each), each / length
    norm = _NORMS.get(offer.norm, _SUM) if offer else _SUM
    used = np.array(list(along), np.int64)
    return Lines(
        (shape[0], shape[1], shape[2]), used, counts, positions, float(length), norm, False
    )


class Profiles:
    """The codes of a block of candidates. An image's masses are its `pixels` times its factor."""

    def __init__(self, lines: Lines, pixels: np.ndarray, factors: np.ndarray, size: float) -> None:
        """No candidate has more mass than `size`, counting negative mass as positive."""
        self._lines, self._size = lines, size
        every = math.ceil(len(pixels) / _SAMPLE)
        sample = self._features(pixels[::every].copy(), factors[::every])
        spread = np.ptp(sample, axis=0)
        self._low = sample.min(axis=0) - spread / 4
        self._step = 1.5 * max(
            spread.max(initial=0) / _LARGEST_CODE,
            spread.sum(axis=1).max(initial=0) / _LARGEST_LINE_SUM,
            1e-9,
        )
        self._highest = np.floor(1.5 * spread / self._step)
        self.width = math.ceil(len(pixels) / _CHUNK) * _CHUNK  # with padding
        self._count = len(pixels)
        self._codes = np.zeros((self.width // _CHUNK, len(lines.used), _BINS, _CHUNK), np.int16)
        for start in range(0, len(pixels), _CHUNK):
            part = slice(start, start + _CHUNK)
            codes = self._encoded(pixels[part], factors[part])
            self._codes[start // _CHUNK, :, :, : len(codes)] = codes.transpose(1, 2, 0)

    def measure(self, pixels: np.ndarray, factors: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Fill `gaps` (queries, width), and return the least of each block of them."""
        least = np.empty((len(gaps), self.width // BLOCK), np.uint16)
        queries, parts = self._encoded(pixels, factors), np.zeros((_LINES, _CHUNK), np.float32)
        _measure_gaps(self._lines, queries, self._codes, self._count, parts, gaps, least)
        return least

    def scale(self, query_size: float) -> GapScale:
        lines, squared = self._lines, self._lines.norm == _SQUARED
        rounding = math.sqrt(3 * _BINS) if squared else 3 * _BINS
        slack = rounding + _ABSOLUTE_SLACK * (1 + query_size / self._size) / self._step
        unit = self._step * lines.length * (math.sqrt(self._size) if squared else self._size)
        return GapScale(slack, unit * (1 - _RELATIVE_SLACK), squared)

    def _encoded(self, pixels: np.ndarray, factors: np.ndarray) -> np.ndarray:
        codes = np.rint((self._features(pixels, factors) - self._low) / self._step)
        return np.clip(codes, 0, self._highest, out=codes).astype(np.int16)

    def _features(self, pixels: np.ndarray, factors: np.ndarray) -> np.ndarray:
        features = np.empty((len(pixels), len(self._lines.used), _BINS))
        if features.size:
            sums = np.empty_like(self._lines.positions)
            _describe(self._lines, pixels, factors / self._size, sums, features)
        return features


@jit_entry
def _describe(
    lines: Lines, pixels: np.ndarray, factors: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    for image in range(len(pixels)):
        total = _sum_profiles(pixels[image], lines.shape, sums)
        for place, line in enumerate(lines.used):
            profile, positions = sums[line, : lines.counts[line]], lines.positions[line]
            if lines.norm == _SQUARED:
                _bin_quantiles(profile, positions, total, lines.centred, out[image, place])
            else:
                _bin_cumulative_sums(profile, positions, factors[image], out[image, place])


@jit_fast
def _sum_profiles(image: np.ndarray, shape: tuple[int, int, int], sums: np.ndarray) -> float:
    for line in range(_LINES):
        for position in range(sums.shape[1]):
            sums[line, position] = 0.0
    total = 0.0
    for plane in range(shape[0]):
        for row in range(shape[1]):
            pixels, row_total = image[(plane * shape[1] + row) * shape[2] :], 0.0
            for column in range(uint64(shape[2])):
                row_total += abs(pixels[column])
            if row_total:
                row_total = _add_row(pixels, shape[2], sums[2])
                _add_row(pixels, shape[2], sums[3, row:])
                _add_row(pixels, shape[2], sums[4, shape[1] - 1 - row :])
            sums[0, plane] += row_total
            sums[1, row] += row_total
            total += row_total
    return total


@jit_fast
def _add_row(pixels: np.ndarray, count: int, sums: np.ndarray) -> float:
    total = 0.0
    for column in range(uint64(count)):
        sums[column] += pixels[column]
        total += pixels[column]
    return total


@jit_inner
def _bin_cumulative_sums(
    profile: np.ndarray, positions: np.ndarray, factor: float, out: np.ndarray
) -> None:
    gaps, place, cumulative = len(profile) - 1, 0, 0.0
    for index in range(_BINS):
        area = 0.0
        while place * _BINS < (index + 1) * gaps:
            cumulative += profile[place]
            area += cumulative * (positions[place + 1] - positions[place])
            place += 1
        out[index] = area * factor


@jit_inner
def _bin_quantiles(
    profile: np.ndarray, positions: np.ndarray, total: float, centred: bool, out: np.ndarray
) -> None:
    """The mean position of each equal share of the mass, weighted by the root of that share."""
    share, place, left, mean = total / _BINS, 0, profile[0], 0.0
    for index in range(_BINS):
        moment, wanted = 0.0, share
        while left < wanted and place < len(profile) - 1:
            moment, wanted = moment + left * positions[place], wanted - left
            place += 1
            left = profile[place]
        left -= wanted
        out[index] = (moment + wanted * positions[place]) / (share * math.sqrt(_BINS))
        mean += out[index] / _BINS
    for index in range(_BINS * centred):
        out[index] -= mean


@jit_entry
def _measure_gaps(
    lines: Lines,
    queries: np.ndarray,
    codes: np.ndarray,
    count: int,
    parts: np.ndarray,
    gaps: np.ndarray,
    least: np.ndarray,
) -> None:
    for chunk in range(len(codes)):
        first = chunk * _CHUNK
        for query in range(len(queries)):
            for place, line in enumerate(lines.used):
                if lines.norm == _SQUARED:
                    _sum_squares(queries[query, place], codes[chunk, place], parts[line])
                else:
                    _sum_differences(queries[query, place], codes[chunk, place], parts[line])
            _combine(lines.norm, parts, gaps[query, first:])
            for padding in range(count, first + _CHUNK):
                gaps[query, padding] = WIDEST + 1
            for block in range(first // BLOCK, (first + _CHUNK) // BLOCK):
                least[query, block] = least_of(gaps[query, block * BLOCK :], BLOCK)


@jit_fast
def _sum_differences(own: np.ndarray, theirs: np.ndarray, out: np.ndarray) -> None:
    """The casts keep each step in 16 bits, so that a vector takes many candidates."""
    for candidate in range(uint64(_CHUNK)):
        total = uint16(0)
        for code in range(uint64(_BINS)):
            total = uint16(total + abs(int16(own[code] - theirs[code, candidate])))
        out[candidate] = total


@jit_fast
def _sum_squares(own: np.ndarray, theirs: np.ndarray, out: np.ndarray) -> None:
    for candidate in range(uint64(_CHUNK)):
        total = float32(0)
        for code in range(uint64(_BINS)):
            difference = float32(int16(own[code] - theirs[code, candidate]))
            total += difference * difference
        out[candidate] = total


@jit_fast
def _combine(norm: int, parts: np.ndarray, gaps: np.ndarray) -> None:
    """The greater of what the axes and what the diagonals prove."""
    half = float32(0.5)
    for at in range(uint64(_CHUNK)):
        z, y, x, up, down = parts[0, at], parts[1, at], parts[2, at], parts[3, at], parts[4, at]
        if norm == _SUM:
            gap = max(z + y + x, up, down)
        elif norm == _SQUARED:
            gap = np.sqrt(max(z + y + x, half * (up + down)))
        elif norm == _EUCLIDEAN:
            gap = np.sqrt(max(z * z + y * y + x * x, half * (up * up + down * down)))
        else:
            gap = max(z, y, x, half * (up + down))
        gaps[at] = np.int32(min(gap, float32(WIDEST)))


@jit_inline
def least_of(gaps: np.ndarray, count: int) -> int:
    least = uint16(WIDEST + 1)
    for place in range(uint64(count)):
        least = min(least, gaps[place])
    return least


@jit_inline
def least_cost(scale: GapScale, gap: int) -> float:
    length = max(gap - scale.slack, 0.0) * scale.unit
    return length * length if scale.squared else length


@jit_inline
def widest_gap(scale: GapScale, cost: float) -> int:
    """Beyond it a pair surely costs more than `cost`."""
    gap = (np.sqrt(cost) if scale.squared else cost) / scale.unit + scale.slack + 1
    return int(gap) if gap < WIDEST else WIDEST
