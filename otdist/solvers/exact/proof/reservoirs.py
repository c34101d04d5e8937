"""Verdicts on flows along a grid's edges, for each kind of reservoir."""

import math

import numpy as np

from otdist.solvers.exact.proof.edge_flows import Audit, EdgeFlow, EdgeGrid, audit_flow, judge
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit.decorators import Record, jit_entry, jit_inner


@jit_inner
def check_edge_flow(
    grid: EdgeGrid, a: np.ndarray, b: np.ndarray, flow: EdgeFlow, price: float, verdict: Record
) -> float:
    """For a reservoir without a limit, or at an infinite price for none.

    Above the grid's diameter, a higher price only makes the difference of the totals dearer. So
    the flow is one for the lesser of the two. Returns by how much its heights must then be raised.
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
    """Of `a`'s total over `b`'s, or 0 if scaling the images can account for it."""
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
    """In the mean of two flows that drains this share of the mass, or less if the first does."""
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
    """For a free reservoir that takes and gives only this share of the images' mass.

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
