"""The check of a flow on any edges of a grid, under the cityblock cost.

The axes may be uneven or wrap around, and there may be a reservoir. The flow must take `a` to `b`.
Heights that fall by no more than an edge's length, and stay within the reservoir's price of 0, show
that no flow costs less than this one's descent.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from otdist.distance.geometry.offers import Positions
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit.decorators import Record, jit_entry, jit_fast, jit_inline, jit_inner, uint64

Triple = tuple[int, int, int]

_Number = TypeVar("_Number", int, float)


class EdgeGrid(NamedTuple):
    size: Triple  # the axes longer than 1 come last
    positions: np.ndarray  # (3, longest axis)
    steps: tuple[float, float, float]
    # An open axis has twice its extent here: the way round is then the way back.
    periods: tuple[float, float, float]
    diameter: float
    lengths: np.ndarray  # scratch, like `positions`


class EdgeFlow(NamedTuple):
    """A solver's claim, on the grid that some places on each of the image's axes span.

    Nodes number that grid in C order. Along each axis, the first node comes after the last.
    """

    size: Triple
    kept: np.ndarray  # (3, longest axis): the places, in their order
    amount: np.ndarray  # (3, nodes): from a node to the next; not read along a z axis of size 1
    drained: np.ndarray  # by node: into the reservoir; not read if there is none
    height: np.ndarray  # by node: whole numbers
    height_unit: float


class Audit(NamedTuple):
    moving: float  # the cost on the edges
    drained: float  # the mass that goes to the reservoir or comes from it
    gap: float  # by which the whole cost may exceed the optimum
    rounding: float  # as a share of these sums
    residual: float
    doubt: float  # the mass that the residual and rounding may leave out of place
    mass: float
    feasible: bool


class _EdgeSums(NamedTuple):
    moving: float
    drained: float
    slack: float  # of the cost over the descent
    traffic: float
    residual: float
    steepest: float  # fall over length, if that is above 1


def edge_grid(offer: Positions) -> EdgeGrid:
    axes = offer.long_axes
    positions = np.zeros((3, max(offer.shape)))
    size, steps, periods, diameter = [1, 1, 1], [1.0] * 3, [0.0] * 3, 0.0
    for place, axis in enumerate(axes, 3 - len(axes)):
        extent = float(np.ptp(axis.positions))
        size[place], steps[place] = len(axis.positions), float(axis.step)
        positions[place, : size[place]] = axis.positions
        periods[place] = float(min(axis.period, 2 * extent))
        diameter += min(extent, periods[place] / 2) * steps[place]
    return EdgeGrid(
        _triple(size), positions, _triple(steps), _triple(periods), diameter, positions.copy()
    )


def _triple(values: list[_Number]) -> tuple[_Number, _Number, _Number]:
    return values[0], values[1], values[2]


@jit_inner
def audit_flow(grid: EdgeGrid, a: np.ndarray, b: np.ndarray, flow: EdgeFlow, price: float) -> Audit:
    """Measure a flow against the images. `price` is the reservoir's, or infinite without one."""
    mass, imbalance, differing = compare(a, b)
    if not _measure_edges(grid, flow):
        return Audit(math.nan, math.nan, math.nan, 0.0, math.inf, math.inf, mass, False)
    sums, (planes, rows, columns) = _EdgeSums(0.0, 0.0, 0.0, 0.0, 0.0, 1.0), flow.size
    for z in range(planes):
        for y in range(rows):
            line, seen = _sum_line(grid, a, b, flow, price, z, y)
            sums, differing = _added(sums, line), differing - seen
    residual = math.inf if differing else sums.residual  # if so, they differ where no node is
    cost = sums.moving + (price * sums.drained if sums.drained else 0.0)
    gap = sums.slack + (cost - sums.slack) * (1 - 1 / sums.steepest)
    allowed = EPSILON * ((64 + len(a) / 64) * mass + 8 * sums.traffic)
    feasible = residual <= allowed + (2 * imbalance if price == math.inf else 0.0)
    rounding = EPSILON * (64 + planes * rows + 4 * columns)
    doubt = residual + 8 * EPSILON * sums.traffic + MASS_ERROR * mass
    return Audit(sums.moving, sums.drained, gap, rounding, residual, doubt, mass, feasible)


@jit_inner
def judge(audit: Audit, cost: float, gap: float, max_unit_cost: float, verdict: Record) -> None:
    """Write the verdict. `max_unit_cost` is the most that a misplaced unit of mass can cost."""
    noise, rounding = max_unit_cost * audit.doubt, audit.rounding * cost
    lower = cost - gap - rounding - noise
    verdict.value, verdict.residual = cost, audit.residual
    verdict.lower = min(lower, cost) if lower > 0 else 0.0
    verdict.upper = cost + rounding + 2 * noise
    verdict.proved = audit.feasible and gap <= RELATIVE_GAP * cost < math.inf


@jit_fast
def compare(a: np.ndarray, b: np.ndarray) -> tuple[float, float, int]:
    """Return the mass of both images, the gap between their totals, and how many pixels differ."""
    mass, imbalance, differing = 0.0, 0.0, 0
    for pixel in range(len(a)):
        # That is |a| + |b|, in a form that rounds alike for both orders of a pair.
        mass += max(abs(a[pixel] + b[pixel]), abs(a[pixel] - b[pixel]))
        imbalance += a[pixel] - b[pixel]
        differing += a[pixel] != b[pixel]
    return mass, abs(imbalance), differing


@jit_inner
def _measure_edges(grid: EdgeGrid, flow: EdgeFlow) -> bool:
    """Fill `grid.lengths`. Return whether the kept places lie in the image, and each only once."""
    for axis in range(3):
        kept, positions, last = flow.kept[axis], grid.positions[axis], flow.size[axis] - 1
        if not (0 <= last < grid.size[axis] and kept[0] >= 0 and kept[last] < grid.size[axis]):
            return False
        for place in range(last):
            if not kept[place] < kept[place + 1] <= kept[last]:
                return False
            gap = abs(positions[kept[place + 1]] - positions[kept[place]])
            grid.lengths[axis, place] = gap * grid.steps[axis]
        span = abs(positions[kept[last]] - positions[kept[0]])
        grid.lengths[axis, last] = (grid.periods[axis] - span) * grid.steps[axis]
    return True


@jit_inline
def _sum_line(
    grid: EdgeGrid, a: np.ndarray, b: np.ndarray, flow: EdgeFlow, price: float, z: int, y: int
) -> tuple[_EdgeSums, int]:
    """Return the sums over one line of nodes, and at how many of them the images differ."""
    (planes, rows, columns), kept, amount = flow.size, flow.kept, flow.amount
    first = (z * rows + y) * columns
    first_pixel = (kept[0, z] * grid.size[1] + kept[1, y]) * grid.size[2]
    front, back = _either_side(z, planes, rows * columns)
    above, below = _either_side(y, rows, columns)
    sums, differing = _EdgeSums(0.0, 0.0, 0.0, 0.0, 0.0, 1.0), 0
    for x in range(columns):
        node, pixel = uint64(first + x), uint64(first_pixel + kept[2, uint64(x)])
        left, right = _either_side(x, columns, 1)
        sums = _with_edge(sums, flow, 2, first + x, right, grid.lengths[2, uint64(x)])
        sums = _with_edge(sums, flow, 1, first + x, below, grid.lengths[1, y])
        out = amount[2, node] - amount[2, uint64(first + x + left)]
        out += amount[1, node] - amount[1, uint64(first + x + above)]
        if planes > 1:
            sums = _with_edge(sums, flow, 0, first + x, back, grid.lengths[0, z])
            out += amount[0, node] - amount[0, uint64(first + x + front)]
        drained = 0.0
        if price < math.inf:
            drained = flow.drained[node]
            sums = _with_move(sums, drained, flow.height[node] * flow.height_unit, price, 0.0)
        moving, all_drained, slack, traffic, residual, steepest = sums
        residual += abs(a[pixel] - b[pixel] - out - drained)
        sums = _EdgeSums(moving, all_drained + abs(drained), slack, traffic, residual, steepest)
        differing += a[pixel] != b[pixel]
    return sums, differing


@jit_inline
def _either_side(place: int, size: int, stride: int) -> tuple[int, int]:
    """How far it is to the nodes behind and ahead."""
    lap = (size - 1) * stride
    return -stride if place else lap, stride if place + 1 < size else -lap


@jit_inline
def _with_edge(
    sums: _EdgeSums, flow: EdgeFlow, axis: int, node: int, ahead: int, length: float
) -> _EdgeSums:
    fall = (flow.height[uint64(node)] - flow.height[uint64(node + ahead)]) * flow.height_unit
    return _with_move(sums, flow.amount[axis, uint64(node)], fall, length, length)


@jit_inline
def _with_move(
    sums: _EdgeSums, amount: float, fall: float, price: float, length: float
) -> _EdgeSums:
    moving, drained, slack, traffic, residual, steepest = sums
    if abs(fall) > steepest * price:
        steepest = abs(fall) / price
    slack += abs(amount) * price - amount * fall
    moving, traffic = moving + abs(amount) * length, traffic + abs(amount)
    return _EdgeSums(moving, drained, slack, traffic, residual, steepest)


@jit_inline
def _added(first: _EdgeSums, second: _EdgeSums) -> _EdgeSums:
    return _EdgeSums(
        first.moving + second.moving,
        first.drained + second.drained,
        first.slack + second.slack,
        first.traffic + second.traffic,
        first.residual + second.residual,
        max(first.steepest, second.steepest),
    )


@jit_inner
def check_edge_flow(
    grid: EdgeGrid, a: np.ndarray, b: np.ndarray, flow: EdgeFlow, price: float, verdict: Record
) -> float:
    """Check a flow with an unlimited reservoir at this price, which is infinite if there is none.

    Above the grid's diameter, a higher price only adds to the cost of the difference between the
    totals. So the flow is taken to be one for the lesser of the price and the diameter. The result
    says how far its heights must be raised to suit the full price.
    """
    paid = price if price == math.inf else min(price, grid.diameter)
    audit = audit_flow(grid, a, b, flow, paid)
    cost, lift = audit.moving + (paid * audit.drained if audit.drained else 0.0), 0.0
    if paid < price:
        surplus = _surplus(a, b)
        cost, lift = cost + (price - paid) * abs(surplus), (price - paid) * np.sign(surplus)
    judge(audit, cost, audit.gap, grid.diameter if price == math.inf else price, verdict)
    return lift


@jit_entry
def check_balanced_flow(
    grid: EdgeGrid, a: np.ndarray, b: np.ndarray, flow: EdgeFlow, verdicts: np.ndarray
) -> None:
    check_edge_flow(grid, a, b, flow, math.inf, verdicts[0])


@jit_inner
def _surplus(a: np.ndarray, b: np.ndarray) -> float:
    """Return `a`'s total less `b`'s, or 0 if scaling the images can account for the difference."""
    total, lost, mass = 0.0, 0.0, 0.0
    for pixel in range(len(a)):
        if a[pixel] != b[pixel]:
            before, difference = total, a[pixel] - b[pixel]
            total += difference
            taken = total - before
            lost += (before - (total - taken)) + (difference - taken)
            mass += abs(a[pixel]) + abs(b[pixel])
    return total + lost if abs(total + lost) > MASS_ERROR / 2 * mass else 0.0


@jit_inner
def share_of_the_first(first: Audit, second: Audit, share: float) -> float:
    """Return the first flow's weight in the mean of two flows that drains this share of the mass.

    If the first flow alone drains no more than that, its weight is 1.
    """
    allowed = share * first.mass
    if first.drained <= allowed:
        return 1.0
    return max(allowed - second.drained, 0.0) / (first.drained - second.drained)


@jit_inner
def judge_partial(
    grid: EdgeGrid,
    share: float,
    flows: tuple[Audit, Audit, Audit],
    price: float,
    verdict: Record,
) -> None:
    """Write the verdict for a free reservoir that takes and gives only this share of the mass.

    A mean of the first two flows keeps that limit. The third was audited at `price`, and no flow
    within the limit costs less than that one would if it got `price` for each unit below it.
    """
    first, second, priced = flows
    weight, allowed = share_of_the_first(first, second, share), share * first.mass
    cost = weight * first.moving + (1 - weight) * second.moving
    beyond = max(weight * first.drained + (1 - weight) * second.drained - allowed, 0.0)
    lower = max(priced.moving + price * (priced.drained - allowed) - priced.gap, 0.0)
    # The sums of the drained mass count at full size, however little of it is left to move.
    blur = first.rounding * (allowed + first.drained)
    doubt = first.doubt + second.doubt + priced.doubt + blur + beyond
    residual = weight * first.residual + (1 - weight) * second.residual + beyond
    feasible = first.feasible and second.feasible and priced.feasible and beyond <= doubt - beyond
    mean = Audit(cost, allowed, 0.0, first.rounding, residual, doubt, first.mass, feasible)
    judge(mean, cost, cost - lower, max(grid.diameter, price), verdict)
    allowance = 64 * EPSILON * price * first.mass
    verdict.proved = feasible and cost - lower <= RELATIVE_GAP * cost + allowance
