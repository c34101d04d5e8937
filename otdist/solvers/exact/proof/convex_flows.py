"""The check of a convex flow, for the squared cost on a grid of two axes.

The labels give an upper bound and the potentials a lower one, whatever their values are.
`docs/internals/proofs.md` says why.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import Axis
from otdist.solvers.exact.proof.convex_claims import Claims
from otdist.solvers.exact.proof.middle_grid import (
    FINE_UNITS,
    Lines,
    MiddleGrid,
    add,
    new_middle_grid,
    read_claim,
    read_images,
)
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit.decorators import Record, jit_entry, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import new_effort, poll_interrupt

# How far rounding can misplace the lower envelopes, as a share of the largest cost.
_ENVELOPE_ERROR = 64 * EPSILON


class FlowChecker(NamedTuple):
    grid: MiddleGrid
    envelope: np.ndarray  # the middle pixels of a line that are the cheapest for some position
    effort: np.ndarray


class _LineSums(NamedTuple):
    cost: float  # of the flow, for a total mass of 1
    rounding: float  # a bound on the error of `cost`
    dual: float  # the duals times their masses
    weighted: float  # the duals' sizes times their masses


def new_flow_checker(axes: tuple[Axis, Axis]) -> FlowChecker:
    longest = max(len(axis.positions) for axis in axes)
    return FlowChecker(new_middle_grid(axes), np.empty(longest, np.uint32), new_effort())


@jit_entry
def check_convex_flows(
    checker: FlowChecker,
    images: tuple[np.ndarray, np.ndarray],
    pairs: np.ndarray,
    claims: Claims,
    verdicts: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Judge each pair's claim. A pair is a row, a column, and whether the column is the source.

    If `duals` has rows, each gets the potentials of its source's pixels with mass.
    """
    grid = checker.grid
    for pair in range(len(pairs)):
        a, b, verdict = images[0][pairs[pair, 0]], images[1][pairs[pair, 1]], verdicts[pair]
        verdict.value, verdict.lower, verdict.upper = math.nan, 0.0, math.inf
        verdict.proved = False
        if not claims.frames[pair].solved:
            continue
        totals = read_images(grid, b if pairs[pair, 2] else a, a if pairs[pair, 2] else b)
        if min(totals) > 0 and read_claim(grid, claims, pair):
            along_rows = _sum_lines(checker, grid.rows, grid.columns)
            along_columns = _sum_lines(checker, grid.columns, grid.rows)
            _judge(grid, along_rows, along_columns, totals, verdict)
            if len(duals):
                _write_duals(grid, duals[pair])


@jit_inner
def _judge(
    grid: MiddleGrid,
    rows: _LineSums,
    columns: _LineSums,
    totals: tuple[float, float],
    verdict: Record,
) -> None:
    """The target counts as scaled to the source's total, and the bounds allow for that."""
    mass, imbalance = totals[0], abs(totals[0] - totals[1])
    cost = (rows.cost + columns.cost) * mass
    dual = rows.dual + columns.dual * (mass / totals[1])
    weighted, dearest = rows.weighted + columns.weighted, grid.largest_cost * mass
    noise = 4 * MASS_ERROR * dearest + imbalance * grid.largest_cost
    lower = dual - 4 * EPSILON * weighted - _ENVELOPE_ERROR * dearest - noise
    # Counting in fine units carries less than a unit from each pixel to the next, line by line.
    carried = 4 * (grid.rows.box[1] + grid.columns.box[1]) / FINE_UNITS + 8 * EPSILON
    upper = cost + (rows.rounding + columns.rounding) * mass + carried * dearest + noise
    # A value as small as the cost of one fine unit cannot be told from 0 here.
    gap = abs(cost - dual) + 4 * EPSILON * weighted + dearest / FINE_UNITS
    # Needlessly large potentials must not buy themselves a large allowance.
    allowance = 64 * EPSILON * min(weighted, 8 * dearest)
    # Each label is rounded too. Together they may explain 1e-15 of the largest cost, at most.
    allowance += EPSILON * min(grid.rows.box[1] * grid.columns.box[1] * weighted, 4 * dearest)
    verdict.proved = gap <= RELATIVE_GAP * dual + allowance and upper * grid.unit < math.inf
    # The solver rounded the masses. That changes the flow's cost, but hardly ever the potentials.
    verdict.value = max(dual if verdict.proved else cost, 0.0) * grid.unit
    verdict.lower = max(lower, 0.0) * grid.unit
    verdict.upper, verdict.residual = upper * grid.unit, imbalance


@jit_inner
def _sum_lines(checker: FlowChecker, lines: Lines, crossing: Lines) -> _LineSums:
    _, count, first_place, places = lines.box
    first_middle, middles = crossing.box[0], crossing.box[1]
    own = lines.positions[first_place : first_place + places]
    middle = lines.positions[first_middle : first_middle + middles]
    cost, rounding, dual, weighted = 0.0, 0.0, (0.0, 0.0), 0.0
    for line in range(count):
        start, amounts = line * places, lines.amounts[line * middles :]
        line_cost, size, terms = _line_cost(own, middle, lines.running[start:], amounts)
        cost, rounding = cost + line_cost, rounding + EPSILON * (8 + terms + count) * size
        potentials = lines.potentials[line * middles :]
        envelope = checker.envelope[: _find_envelope(middle, potentials, checker.envelope)]
        _fit_duals(own, middle, potentials, envelope, lines.duals[start:], lines.nearest[start:])
        for pixel in range(start, start + places):
            term = lines.masses[uint64(pixel)] * lines.duals[uint64(pixel)]
            dual, weighted = add(dual, term), weighted + abs(term)
        poll_interrupt(checker.effort, 4 * terms)
    return _LineSums(cost / FINE_UNITS, rounding / FINE_UNITS, dual[0] + dual[1], weighted)


@jit_inner
def _line_cost(
    own: np.ndarray, middle: np.ndarray, running: np.ndarray, amounts: np.ndarray
) -> tuple[float, float, int]:
    """Send each middle pixel the line's mass from the amount before it up to its own amount.

    Where the amounts fall, that mass and its cost are negative. The line's end pixels stand for
    all mass beyond its ends. Return the cost, the sum of its terms' sizes, and their number.
    """
    place, reached, cost, size, terms = 0, running[0], 0.0, 0.0, 0
    for target in range(len(middle)):
        goal, step = running[0] + amounts[uint64(target)], 1
        while step:
            if goal > running[uint64(place + 1)] and place + 1 < len(own):
                stop, step = running[uint64(place + 1)], 1
            elif goal < running[uint64(place)] and place > 0:
                stop, step = running[uint64(place)], -1
            else:
                stop, step = goal, 0
            term = (stop - reached) * _square(own[uint64(place)] - middle[uint64(target)])
            cost, size, terms = cost + term, size + abs(term), terms + 1
            place, reached = place + step, stop
    return cost, size, terms


@jit_inner
def _find_envelope(middle: np.ndarray, potentials: np.ndarray, envelope: np.ndarray) -> int:
    """List the middle pixels whose parabolas form the lower envelope, and return their number.

    Only differences enter the test, so its rounding does not grow with the potentials' sizes.
    """
    count = 0
    for place in range(len(middle)):
        new = uint64(place)
        while count > 1:
            first, last = envelope[uint64(count - 2)], envelope[uint64(count - 1)]
            before, after = middle[last] - middle[first], middle[new] - middle[last]
            rise, next_rise = (
                potentials[last] - potentials[first],
                potentials[new] - potentials[last],
            )
            if rise * after - next_rise * before <= (before + after) * before * after:
                break
            count -= 1
        envelope[uint64(count)] = place
        count += 1
    return count


@jit_inner
def _fit_duals(
    own: np.ndarray,
    middle: np.ndarray,
    potentials: np.ndarray,
    envelope: np.ndarray,
    duals: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Give each pixel of a line the greatest dual that the middle pixels leave feasible."""
    best, rank = envelope[0], 1
    for place in range(len(own)):
        position = own[uint64(place)]
        while rank < len(envelope):
            rival = envelope[uint64(rank)]
            gaps = (middle[rival] - position) + (middle[best] - position)
            if (middle[rival] - middle[best]) * gaps >= potentials[best] - potentials[rival]:
                break
            best, rank = rival, rank + 1
        duals[uint64(place)] = _square(position - middle[best]) + potentials[best]
        nearest[uint64(place)] = best


@jit_inline
def _square(gap: float) -> float:
    return gap * gap


@jit_inner
def _write_duals(grid: MiddleGrid, duals: np.ndarray) -> None:
    rows = grid.rows
    top, height, left, width = rows.box
    for row in range(height):
        for column in range(width):
            if rows.masses[row * width + column] > 0:
                dual = rows.duals[row * width + column] * grid.unit
                duals[(top + row) * rows.strides[0] + left + column] = dual
