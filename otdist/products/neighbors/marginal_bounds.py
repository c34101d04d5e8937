"""The bound from profiles in two forms: a coarse one for every candidate, and a fine one for a few.

The coarse features are codes of 16 bits. Clipping them to that range only lowers the bound.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.products.neighbors import profiles
from otdist.products.neighbors.profiles import (
    LINES,
    SQUARED,
    SUM,
    ProfileLines,
    ProfileScratch,
    combined,
    float32,
)
from otdist.solvers.jit.decorators import (
    Compiled,
    jit_entry,
    jit_fast,
    jit_inline,
    jit_inner,
    uint64,
)
from otdist.util.interruption import checkpoint

BLOCK = 64  # a query keeps the least gap among each so many candidates
WIDEST = 2**16 - 2  # the largest value of a gap

_BINS, _FINE_BINS = 8, 64  # for each line
_CHUNK = 4 * BLOCK  # candidates whose codes stay in the cache while all queries pass
_LARGEST_CODE, _LARGEST_SUM = 32_000, 64_000  # the sum is over a diagonal, or over all axes
_SAMPLE = 2048  # so many images set the range of the codes
_PIECE = 8 * _CHUNK
# For float32 masses, and for totals that differ by rounding. The second is in units of `length`.
_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1e-5, 1e-5

int16: Compiled = np.int16
uint16: Compiled = np.uint16


class GapScale(NamedTuple):
    """What a gap between features proves."""

    slack: float  # in the features' units
    unit: float  # as a cost, or as the root of one
    squared: bool


class FineBounds(NamedTuple):
    lines: ProfileLines
    scale: GapScale
    size: float
    queries: np.ndarray  # their features
    candidate: np.ndarray  # the rest is scratch
    scratch: ProfileScratch
    parts: np.ndarray


class Codes:
    """The coarse profiles of some candidates. An image's masses are its pixels × its factor."""

    def __init__(
        self, lines: ProfileLines, pixels: np.ndarray, factors: np.ndarray, size: float
    ) -> None:
        """No candidate has more mass than `size`, counting negative mass as positive."""
        self._lines, self._size, self._count = lines, size, len(pixels)
        every = math.ceil(len(pixels) / _SAMPLE)
        sample = self._features(np.ascontiguousarray(pixels[::every]), factors[::every], _BINS)
        spread = 1.5 * np.ptp(sample, axis=0)
        self._low = sample.min(axis=0) - spread / 6
        self._step = max(
            spread.max(initial=0) / _LARGEST_CODE,
            spread.sum(axis=1).max(initial=0) / _LARGEST_SUM,
            spread[lines.used < 3].sum() / _LARGEST_SUM,
            1e-9,
        )
        self._highest = np.floor(spread / self._step)
        self.width = math.ceil(len(pixels) / _CHUNK) * _CHUNK  # with padding
        self._codes = np.zeros((self.width // _CHUNK, len(lines.used), _BINS, _CHUNK), np.int16)
        for start in range(0, len(pixels), _PIECE):
            checkpoint()
            codes = self._encoded(pixels[start : start + _PIECE], factors[start : start + _PIECE])
            for first in range(0, len(codes), _CHUNK):
                chunk = codes[first : first + _CHUNK].transpose(1, 2, 0)
                self._codes[(start + first) // _CHUNK, :, :, : chunk.shape[2]] = chunk

    def measure(self, pixels: np.ndarray, factors: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Fill `gaps` (queries, width), and return the least of each block of them."""
        least = np.empty((len(gaps), self.width // BLOCK), np.uint16)
        parts = np.zeros((LINES, _CHUNK), np.uint16), np.zeros((LINES, _CHUNK), np.float32)
        queries = self._encoded(pixels, factors)
        _measure_gaps(self._lines, queries, self._codes, self._count, *parts, gaps, least)
        return least

    def scale(self, query_size: float) -> GapScale:
        rounding = math.sqrt(3 * _BINS) if self._lines.norm == SQUARED else 3 * _BINS
        slack, unit, squared = self._fine_scale(query_size)
        return GapScale(rounding + slack / self._step, unit * self._step, squared)

    def fine_bounds(self, pixels: np.ndarray, factors: np.ndarray, query_size: float) -> FineBounds:
        queries, scale = self._features(pixels, factors, _FINE_BINS), self._fine_scale(query_size)
        scratch = queries[0].copy(), profiles.new_scratch(self._lines), np.zeros(LINES)
        return FineBounds(self._lines, scale, self._size, queries, *scratch)

    def _fine_scale(self, query_size: float) -> GapScale:
        squared = self._lines.norm == SQUARED
        unit = self._lines.length * (math.sqrt(self._size) if squared else self._size)
        slack = _ABSOLUTE_SLACK * (1 + query_size / self._size)
        return GapScale(slack, unit * (1 - _RELATIVE_SLACK), squared)

    def _encoded(self, pixels: np.ndarray, factors: np.ndarray) -> np.ndarray:
        codes = self._features(pixels, factors, _BINS)
        codes -= self._low
        codes *= 1 / self._step
        return np.clip(np.rint(codes, out=codes), 0, self._highest, out=codes).astype(np.int16)

    def _features(self, pixels: np.ndarray, factors: np.ndarray, bins: int) -> np.ndarray:
        return profiles.features_of(self._lines, pixels, factors / self._size, bins)


@jit_inner
def fine_bound(fine: FineBounds, query: int, pixels: np.ndarray, factor: float) -> float:
    if not len(fine.lines.used):
        return 0.0
    profiles.describe(fine.lines, pixels, factor / fine.size, fine.scratch, fine.candidate)
    gap = profiles.gap_between(fine.lines, fine.queries[query], fine.candidate, fine.parts)
    return least_cost(fine.scale, gap)


@jit_entry
def _measure_gaps(
    lines: ProfileLines,
    queries: np.ndarray,
    codes: np.ndarray,
    count: int,
    sums: np.ndarray,
    squares: np.ndarray,
    gaps: np.ndarray,
    least: np.ndarray,
) -> None:
    for chunk in range(len(codes)):
        first = chunk * _CHUNK
        for query in range(len(queries)):
            if lines.norm == SQUARED:
                for place, line in enumerate(lines.used):
                    _sum_squares(queries[query, place], codes[chunk, place], squares[line])
                _combine(lines.norm, squares, gaps[query, first:])
            else:
                for place, line in enumerate(lines.used):
                    _sum_differences(queries[query, place], codes[chunk, place], sums[line])
                if lines.norm == SUM:
                    _combine_sums(sums, gaps[query, first:])
                else:
                    _combine(lines.norm, sums, gaps[query, first:])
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
    for at in range(uint64(_CHUNK)):
        z, y, x = float32(parts[0, at]), float32(parts[1, at]), float32(parts[2, at])
        gap = combined(norm, z, y, x, float32(parts[3, at]), float32(parts[4, at]))
        gaps[at] = np.int32(min(gap, float32(WIDEST)))


@jit_fast
def _combine_sums(parts: np.ndarray, gaps: np.ndarray) -> None:
    """`_combine` for the commonest norm, without leaving 16 bits."""
    for at in range(uint64(_CHUNK)):
        axes = uint16(parts[0, at] + parts[1, at] + parts[2, at])
        gaps[at] = max(axes, parts[3, at], parts[4, at])


@jit_inline
def least_of(gaps: np.ndarray, count: int) -> int:
    least = uint16(WIDEST + 1)
    for place in range(uint64(count)):
        least = min(least, gaps[place])
    return least


@jit_inline
def least_cost(scale: GapScale, gap: float) -> float:
    length = max(gap - scale.slack, 0.0) * scale.unit
    return length * length if scale.squared else length


@jit_inline
def widest_gap(scale: GapScale, cost: float) -> int:
    """The gap beyond which a pair surely costs more than `cost`."""
    gap = (np.sqrt(cost) if scale.squared else cost) / scale.unit + scale.slack + 1
    return int(gap) if gap < WIDEST else WIDEST
