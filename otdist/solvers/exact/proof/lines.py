"""The check of a flow along a line or round a ring, where a move costs its length.

On an open line only one flow takes `a` to `b`, so a flow that does so is optimal. On a ring such
flows differ by a constant, and the best runs neither way over more than half of the ring.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import Axis
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit.decorators import Record, jit_entry, jit_inline, jit_inner
from otdist.solvers.jit.simd import LANES, absolute, add_lanes, doubles, first_lane, fma, load

_RUN = 4 * LANES  # pixels that are summed side by side
_CACHED_SUMS = 2**15  # of the column images in hand, so that they stay in the processor's cache
_SHARED_ROUNDING = RELATIVE_GAP / 100  # the most of a value that each image's own sums may blur


class Line(NamedTuple):
    lengths: np.ndarray  # from each pixel to the next; zeros fill it up to a multiple of `_RUN`
    closed: bool  # then the last pixel's next is the first
    extent: float  # all lengths together


class RunningSums(NamedTuple):
    """A solver's claim for some of a set's images: the mass up to each pixel, that one included.

    The flow between two images is the difference of their sums, so each image is checked once.
    """

    images: np.ndarray
    chosen: np.ndarray
    sums: np.ndarray  # a row for each image, as long as the line's `lengths`
    found: np.ndarray  # the check's own: for each image its mass, and the worst error of a sum


def line_of(axis: Axis) -> Line:
    count, closed = len(axis.positions), axis.period < math.inf
    lengths = np.zeros(math.ceil(count / _RUN) * _RUN)
    lengths[: count - 1] = np.abs(np.diff(axis.positions)) * axis.step
    if closed:
        lengths[count - 1] = (axis.period - np.ptp(axis.positions)) * axis.step
    return Line(lengths, bool(closed), float(lengths.sum()))


@jit_entry
def check_running_sums(
    line: Line, rows: RunningSums, columns: RunningSums, pairs: np.ndarray, verdicts: np.ndarray
) -> None:
    """Check the sums and judge each pair, on an open line.

    A value is proved only if it lies far above the rounding of the sums.
    """
    check_sums_of_images(rows)
    check_sums_of_images(columns)
    strip, last = max(_CACHED_SUMS // len(line.lengths), 1), rows.images.shape[1] - 1
    for first in range(0, len(columns.chosen), strip):
        left = columns.chosen[first]
        right = columns.chosen[min(first + strip, len(columns.chosen)) - 1]
        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            if left <= b <= right:
                cost = _cost_between(line.lengths, rows.sums[a], columns.sums[b])
                mass = rows.found[a, 0] + columns.found[b, 0]
                residual = rows.found[a, 1] + columns.found[b, 1]
                residual += abs(rows.sums[a, last] - columns.sums[b, last])
                _bound(line, cost, cost, residual, mass, verdicts[pair])
                blur = line.extent * (residual + EPSILON * mass)
                verdicts[pair].proved = blur <= _SHARED_ROUNDING * cost < math.inf


@jit_inner
def check_sums_of_images(claim: RunningSums) -> None:
    """Fill in the claim's `found`."""
    for image in claim.chosen:
        masses, sums = claim.images[image], claim.sums[image]
        mass, before, drift, worst = 0.0, 0.0, 0.0, 0.0
        for pixel in range(len(masses)):
            drift += (sums[pixel] - before) - masses[pixel]
            mass, before, worst = mass + abs(masses[pixel]), sums[pixel], max(worst, abs(drift))
        claim.found[image, 0], claim.found[image, 1] = mass, worst + abs(drift)  # NaN stays NaN


@jit_inline
def _cost_between(lengths: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> float:
    first = second = third = fourth = doubles(0.0)
    for start in range(0, len(lengths), _RUN):
        first = _add_cost(first, lengths, ours, theirs, start)
        second = _add_cost(second, lengths, ours, theirs, start + LANES)
        third = _add_cost(third, lengths, ours, theirs, start + 2 * LANES)
        fourth = _add_cost(fourth, lengths, ours, theirs, start + 3 * LANES)
    return first_lane(add_lanes((first + second) + (third + fourth)))


@jit_inline
def _add_cost(
    cost: np.ndarray, lengths: np.ndarray, ours: np.ndarray, theirs: np.ndarray, start: int
) -> np.ndarray:
    return fma(absolute(load(ours, start) - load(theirs, start)), load(lengths, start), cost)


@jit_inner
def check_line_flow(
    line: Line, a: np.ndarray, b: np.ndarray, flow: np.ndarray, verdict: Record
) -> None:
    """Check a flow along a line or a ring. Each entry runs from one pixel to the next."""
    mass, imbalance, residual, traffic = 0.0, 0.0, 0.0, 0.0
    cost, forward, backward = 0.0, 0.0, 0.0
    arriving = flow[len(a) - 1] if line.closed else 0.0
    for pixel in range(len(a)):
        difference, leaving, length = a[pixel] - b[pixel], flow[pixel], line.lengths[pixel]
        mass, imbalance = mass + (abs(a[pixel]) + abs(b[pixel])), imbalance + difference
        residual += abs(leaving - arriving - difference)
        cost, traffic, arriving = cost + abs(leaving) * length, traffic + abs(leaving), leaving
        forward, backward = forward + length * (leaving > 0), backward + length * (leaving < 0)
    residual += 0.0 if line.closed else abs(arriving)
    # Heights fall with the flow. Round a ring they must come back, so they may fall less steeply.
    longer = max(forward, backward)
    slope = min((line.extent - longer) / longer, 1.0) if line.closed and longer else 1.0
    _bound(line, cost, cost * slope, residual + 2 * EPSILON * traffic, mass, verdict)
    verdict.residual = residual
    feasible = residual <= 2 * abs(imbalance) + EPSILON * ((64 + len(a) / 64) * mass + 8 * traffic)
    verdict.proved = feasible and slope >= 1 - RELATIVE_GAP and cost < math.inf


@jit_inline
def _bound(
    line: Line, cost: float, dual: float, residual: float, mass: float, verdict: Record
) -> None:
    noise = line.extent * (residual + (EPSILON + MASS_ERROR) * mass)
    rounding = EPSILON * (64 + len(line.lengths)) * cost
    verdict.value, verdict.residual = cost, residual
    verdict.lower, verdict.upper = max(dual - rounding - noise, 0.0), cost + rounding + 2 * noise
