"""The check of a flow between neighbouring pixels, under the cityblock cost on an even grid.

The flow must take `a` to `b`, and the heights must fall by no more than an edge's length along any
edge. Then no flow costs less than this one's descent, and the two must meet.

`edge_flows.py` can check such a flow too. This check exists beside it because it reads the
simplex's tree where it lies. Copying the tree onto edges for the general check makes `pairwise` on
MNIST 8% slower.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.proof.edge_flows import Triple, compare
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit.decorators import Record, int64, jit_fast, jit_inline, jit_inner, uint64

_PIECE = 1024  # nodes that are summed at a time, which keeps the rounding of the sums small
_OUTSIDE = math.inf


class FlowGrid(NamedTuple):
    size: Triple  # axes that the image lacks come first, with size 1
    spacing: np.ndarray
    surplus: np.ndarray  # scratch, by node: a − b, less what the flow takes away


class Flow(NamedTuple):
    """A solver's claim, on a box of the image. Nodes number the box in C order from `first`.

    An unused node follows each line, and an unused line each plane, unless that axis has size 1.
    """

    corner: Triple
    size: Triple
    first: int
    neighbor: np.ndarray  # by node: where it sends
    amount: np.ndarray  # what it sends, which may be negative
    mass_unit: float  # of the amounts
    height: np.ndarray  # by node
    height_unit: float


class _FlowSums(NamedTuple):
    cost: float  # in the flow's units
    descent: float
    traffic: float


def new_flow_grid(size: Triple, spacing: tuple[float, float, float], nodes: int) -> FlowGrid:
    return FlowGrid(size, np.array(spacing, float), np.empty(nodes))


@jit_inner
def check_flow(grid: FlowGrid, a: np.ndarray, b: np.ndarray, flow: Flow, verdict: Record) -> None:
    size = flow.size
    line = size[2] + (size[2] > 1)
    plane = line * (size[1] + (size[1] > 1))
    stride = plane * (size[0] > 1), line * (size[1] > 1), int(size[2] > 1)
    end = flow.first + (size[0] - 1) * plane + (size[1] - 1) * line + size[2]
    _load_surplus(grid, a, b, flow, stride, end)
    mass, imbalance, differing = compare(a, b)

    surplus = grid.surplus[flow.first : end]
    confined = differing == _count_differences(surplus)  # or they also differ outside the box

    cost, descent, traffic = 0.0, 0.0, 0.0
    for start in range(flow.first, end, _PIECE):
        sums = _send(grid, flow, stride, start, min(start + _PIECE, end))
        cost, descent, traffic = cost + sums.cost, descent + sums.descent, traffic + sums.traffic
    scale = abs(flow.mass_unit)
    cost, descent, traffic = cost * scale, descent * flow.height_unit * scale, traffic * scale
    residual = _total_missed(surplus) if confined else math.inf

    diameter, steepest, too_steep = 0.0, 1.0, 0
    for axis in range(3):
        length = grid.spacing[axis]
        diameter += (grid.size[axis] - 1) * length
        # Heights are whole numbers. Where this is a little steep, the bound is scaled down.
        greatest_fall = np.rint(length / flow.height_unit)
        if grid.size[axis] > 1:
            steepest = max(steepest, greatest_fall * flow.height_unit / length)
        if stride[axis]:
            too_steep += _count_steeper(grid, flow, stride[axis], end, int(greatest_fall))
    noise = diameter * (residual + 8 * EPSILON * traffic + MASS_ERROR * mass)
    rounding = EPSILON * (64 + min(end, _PIECE) + end / _PIECE) * cost
    dual = 0.0 if too_steep else min(descent / steepest, cost)
    feasible = residual <= 2 * imbalance + EPSILON * ((64 + end / 64) * mass + 8 * traffic)
    verdict.value, verdict.residual = cost, residual
    verdict.lower, verdict.upper = max(dual - rounding - noise, 0.0), cost + rounding + 2 * noise
    verdict.proved = feasible and cost - dual <= RELATIVE_GAP * cost


@jit_inline
def _load_surplus(
    grid: FlowGrid, a: np.ndarray, b: np.ndarray, flow: Flow, stride: Triple, end: int
) -> None:
    reach, corner = max(stride[0], stride[1], stride[2]), flow.corner
    for node in range(flow.first - reach, end + reach):
        grid.surplus[uint64(node)] = _OUTSIDE
    for z in range(min(flow.size[0], grid.size[0] - corner[0])):
        for y in range(min(flow.size[1], grid.size[1] - corner[1])):
            pixel = ((corner[0] + z) * grid.size[1] + corner[1] + y) * grid.size[2] + corner[2]
            node = flow.first + z * stride[0] + y * stride[1]
            for x in range(min(flow.size[2], grid.size[2] - corner[2])):
                grid.surplus[uint64(node + x)] = a[uint64(pixel + x)] - b[uint64(pixel + x)]


@jit_inner
def _count_differences(surplus: np.ndarray) -> int:
    count = 0
    for node in range(len(surplus)):
        count += (surplus[node] != 0) & (surplus[node] != _OUTSIDE)
    return count


@jit_inner
def _send(grid: FlowGrid, flow: Flow, stride: Triple, start: int, stop: int) -> _FlowSums:
    """Move the surplus as the flow says, but only along edges within the box."""
    cost, descent, traffic, surplus = 0.0, 0.0, 0.0, grid.surplus
    for node in range(uint64(start), uint64(stop)):
        other = flow.neighbor[node]
        step = abs(int64(other) - int64(node))
        down, across = int64(step == stride[1]), int64(step == stride[2])
        if not step or not down + across + int64(step == stride[0]):
            continue
        if max(surplus[node], surplus[other]) == _OUTSIDE:
            continue
        amount = float(flow.amount[node])
        surplus[node] -= amount * flow.mass_unit
        surplus[other] += amount * flow.mass_unit
        cost += abs(amount) * grid.spacing[uint64(down + 2 * across)]
        descent += amount * (flow.height[node] - flow.height[other])
        traffic += abs(amount)
    return _FlowSums(cost, descent, traffic)


@jit_fast
def _total_missed(surplus: np.ndarray) -> float:
    total = 0.0
    for node in range(len(surplus)):
        total += abs(surplus[node]) if surplus[node] != _OUTSIDE else 0.0
    return total


@jit_inner
def _count_steeper(grid: FlowGrid, flow: Flow, stride: int, end: int, greatest_fall: int) -> int:
    """Count the edges along one axis on which the heights fall by more than `greatest_fall`."""
    count = 0
    for node in range(uint64(flow.first), uint64(end - stride)):
        other = node + uint64(stride)
        exists = (grid.surplus[node] != _OUTSIDE) & (grid.surplus[other] != _OUTSIDE)
        fall = flow.height[node] - flow.height[other]
        count += exists & ((fall > greatest_fall) | (fall < -greatest_fall))
    return count
