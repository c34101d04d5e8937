"""The check of a flow between neighbouring pixels, under the cityblock cost on an even grid.

The flow must take `a` to `b`, and the heights must fall by no more than an edge's length along any
edge. Then no flow costs less than this one's descent, and the two must meet.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.proof.edge_flows import Triple, compare
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit import Record, jit_fast, jit_inline, jit_inner, uint64

_PIECE = 1024  # nodes that are summed at a time, which keeps the rounding of the sums small
_OUTSIDE = math.inf


class FlowGrid(NamedTuple):
    size: Triple  # axes that the image lacks come first, with size 1
    spacing: tuple[float, float, float]
    difference: np.ndarray  # scratch, by node: a − b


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


class _Sums(NamedTuple):
    cost: float  # in the flow's units, with each edge counted from both ends
    descent: float
    traffic: float
    residual: float
    too_steep: int


def new_flow_grid(size: Triple, spacing: tuple[float, float, float], nodes: int) -> FlowGrid:
    return FlowGrid(size, spacing, np.empty(nodes))


@jit_inner
def check_flow(grid: FlowGrid, a: np.ndarray, b: np.ndarray, flow: Flow, verdict: Record) -> None:
    size = flow.size
    line = size[2] + (size[2] > 1)
    plane = line * (size[1] + (size[1] > 1))
    stride = plane * (size[0] > 1), line * (size[1] > 1), int(size[2] > 1)
    end = flow.first + (size[0] - 1) * plane + (size[1] - 1) * line + size[2]
    _load_difference(grid, a, b, flow, stride, end)
    mass, imbalance, differing = compare(a, b)

    cost, descent, traffic, residual, too_steep = 0.0, 0.0, 0.0, 0.0, 0
    for start in range(flow.first, end, _PIECE):
        sums = _sum_nodes(grid, flow, stride, start, min(start + _PIECE, end))
        cost, descent, traffic = cost + sums.cost, descent + sums.descent, traffic + sums.traffic
        residual, too_steep = residual + sums.residual, too_steep + sums.too_steep
    scale = abs(flow.mass_unit) / 2
    cost, descent, traffic = cost * scale, descent * flow.height_unit * scale, traffic * scale
    if differing != _count_differences(grid.difference[flow.first : end]):
        residual = math.inf  # the images also differ outside the box

    diameter, steepest = 0.0, 1.0
    for axis in range(3):
        length = grid.spacing[axis]
        diameter += (grid.size[axis] - 1) * length
        if grid.size[axis] > 1:
            steepest = max(steepest, _greatest_fall(flow, length) * flow.height_unit / length)
    noise = diameter * (residual + 8 * EPSILON * traffic + MASS_ERROR * mass)
    rounding = EPSILON * (64 + min(end, _PIECE) + end / _PIECE) * cost
    dual = 0.0 if too_steep else min(descent / steepest, cost)
    feasible = residual <= 2 * imbalance + EPSILON * ((64 + end / 64) * mass + 8 * traffic)
    verdict.value, verdict.residual = cost, residual
    verdict.lower, verdict.upper = max(dual - rounding - noise, 0.0), cost + rounding + 2 * noise
    verdict.proved = feasible and cost - dual <= RELATIVE_GAP * cost


@jit_inline
def _load_difference(
    grid: FlowGrid, a: np.ndarray, b: np.ndarray, flow: Flow, stride: Triple, end: int
) -> None:
    reach, corner = max(stride[0], stride[1], stride[2]), flow.corner
    for node in range(flow.first - reach, end + reach):
        grid.difference[uint64(node)] = _OUTSIDE
    for z in range(min(flow.size[0], grid.size[0] - corner[0])):
        for y in range(min(flow.size[1], grid.size[1] - corner[1])):
            pixel = ((corner[0] + z) * grid.size[1] + corner[1] + y) * grid.size[2] + corner[2]
            node = flow.first + z * stride[0] + y * stride[1]
            for x in range(min(flow.size[2], grid.size[2] - corner[2])):
                grid.difference[uint64(node + x)] = a[uint64(pixel + x)] - b[uint64(pixel + x)]


@jit_inner
def _count_differences(difference: np.ndarray) -> int:
    count = 0
    for node in range(len(difference)):
        count += (difference[node] != 0) & (difference[node] != _OUTSIDE)
    return count


@jit_fast
def _sum_nodes(grid: FlowGrid, flow: Flow, stride: Triple, start: int, stop: int) -> _Sums:
    cost, descent, traffic, residual, too_steep = 0.0, 0.0, 0.0, 0.0, 0
    for node in range(start, stop):
        edges = _along(grid, flow, node, stride[1], grid.spacing[1])
        edges = _added(edges, _along(grid, flow, node, stride[2], grid.spacing[2]))
        if stride[0]:
            edges = _added(edges, _along(grid, flow, node, stride[0], grid.spacing[0]))
        cost, descent, traffic = cost + edges.cost, descent + edges.descent, traffic + edges.traffic
        too_steep += edges.too_steep
        difference = grid.difference[uint64(node)]
        missed = abs(difference - edges.residual * flow.mass_unit)
        residual += missed if difference != _OUTSIDE else 0.0
    return _Sums(cost, descent, traffic, residual, too_steep)


@jit_inline
def _along(grid: FlowGrid, flow: Flow, node: int, stride: int, length: float) -> _Sums:
    behind = _edge(grid, flow, uint64(node), uint64(node - stride), length)
    return _added(behind, _edge(grid, flow, uint64(node), uint64(node + stride), length))


@jit_inline
def _edge(grid: FlowGrid, flow: Flow, node: int, other: int, length: float) -> _Sums:
    """One edge's share. Its `residual` is what leaves `node` along it."""
    exists = (grid.difference[node] != _OUTSIDE) & (grid.difference[other] != _OUTSIDE)
    sent, received = float(flow.amount[node]), float(flow.amount[other])
    sent = sent if exists & (flow.neighbor[node] == np.uint32(other)) else 0.0
    out = sent - (received if exists & (flow.neighbor[other] == np.uint32(node)) else 0.0)
    fall = float(flow.height[node] - flow.height[other])
    too_steep = exists & (fall > _greatest_fall(flow, length))
    return _Sums(abs(out) * length, out * fall, abs(out), out, int(too_steep))


@jit_inline
def _greatest_fall(flow: Flow, length: float) -> float:
    """Heights are whole numbers. Where this is a little steep, the bound is scaled down."""
    return np.rint(length / flow.height_unit)


@jit_inline
def _added(first: _Sums, second: _Sums) -> _Sums:
    return _Sums(
        first.cost + second.cost,
        first.descent + second.descent,
        first.traffic + second.traffic,
        first.residual + second.residual,
        first.too_steep + second.too_steep,
    )
