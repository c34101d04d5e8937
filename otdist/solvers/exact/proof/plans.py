"""The check of a plan between pixels, under any cost.

The plan must take `a` to `b`. From the targets' potentials the check finds the greatest feasible
ones for the sources, so their sum over the masses is a lower bound. The plan's cost must meet it.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.mass.base import Reservoir
from otdist.solvers.exact.costs import GroundCost, axes_of, cost_between
from otdist.solvers.exact.proof.c_transform import TransformScratch, c_transform, new_scratch
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import Record, jit_entry, jit_inline, jit_inner


class PlanProblem(NamedTuple):
    costs: GroundCost
    metric: bool  # then the plans leave out the mass that both images share
    reservoir: Reservoir
    outside: int  # stands for the reservoir in a plan; it is past all pixels
    max_unit_cost: float  # the most that it can cost to put a unit of mass right


class ClaimedPlans(NamedTuple):
    """The claimed moves, pair after pair. Each target with mass should occur in one."""

    ends: np.ndarray  # of each pair's moves; a pair's begin at the entry before, from 0
    source: np.ndarray
    target: np.ndarray
    amount: np.ndarray
    dual: np.ndarray  # the target's potential


class _Side(NamedTuple):
    """The sources or the targets of the pair in hand. The reservoir, if any, is the last."""

    loose: np.ndarray  # by pixel: mass not yet listed; all 0 between pairs
    slot: np.ndarray  # by pixel: its place in the lists below, from 1; all 0 between pairs
    pixels: np.ndarray
    mass: np.ndarray
    left: np.ndarray  # once the plan is taken from it
    dual: np.ndarray


class Checker(NamedTuple):
    sources: _Side
    targets: _Side
    scratch: TransformScratch


def new_plans(pairs: int, moves: int) -> ClaimedPlans:
    source, target = np.empty((2, moves), np.uint32)
    return ClaimedPlans(np.zeros(pairs + 1, np.int64), source, target, *np.empty((2, moves)))


def new_checker(problem: PlanProblem) -> Checker:
    kinds = float, np.uint32, np.uint32, float, float, float
    sides = (_Side(*(np.zeros(problem.outside + 1, kind) for kind in kinds)) for _ in "ab")
    return Checker(next(sides), next(sides), new_scratch(problem.outside, axes_of(problem.costs)))


@jit_entry
def check_plans(
    problem: PlanProblem,
    checker: Checker,
    nonzero: SparseMasses,
    pairs: np.ndarray,
    plans: ClaimedPlans,
    verdicts: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        moves = range(plans.ends[pair], plans.ends[pair + 1])
        check_plan(problem, checker, nonzero, pairs[pair], plans, moves, verdicts[pair])


@jit_inner
def check_plan(
    problem: PlanProblem,
    checker: Checker,
    nonzero: SparseMasses,
    pair: np.ndarray,
    plans: ClaimedPlans,
    moves: range,
    verdict: Record,
) -> None:
    """Judge these moves as the plan between the two images that `pair` names."""
    counts, mass, imbalance = _list_pair(problem, checker, nonzero, pair[0], pair[1])
    drift = _take_plan(problem, checker, plans, moves)
    _fit_sources(problem, checker, counts)
    cost, slack = _cost_and_slack(problem, checker, plans, moves, drift < math.inf)
    missed, weighted, steepest = _sum_up(checker.sources, counts[0], 0.0, 0.0, 0.0)
    missed, weighted, steepest = _sum_up(checker.targets, counts[1], missed, weighted, steepest)
    sums = _PlanSums(cost, slack, missed, missed + drift, weighted, steepest)
    _judge(problem, sums, mass, imbalance, counts[0] + counts[1], verdict)


class _PlanSums(NamedTuple):
    cost: float
    slack: float  # of the cost over the potentials at the ends of its moves
    missed: float  # mass
    residual: float  # `missed`, and what rounding could hide of it
    weighted: float  # the potentials' sizes, times their masses
    steepest: float  # the largest size


@jit_inner
def _judge(
    problem: PlanProblem,
    sums: _PlanSums,
    mass: float,
    imbalance: float,
    nodes: int,
    verdict: Record,
) -> None:
    cost, residual = sums.cost, sums.residual
    # Under a metric the shared mass has potentials too, which only the geometry bounds.
    spread = (sums.steepest + problem.max_unit_cost) * mass if problem.metric else sums.weighted
    noise = (2 * MASS_ERROR + (residual / mass if mass else 0.0)) * spread
    rounding = EPSILON * (64 + nodes + 4 * max(problem.costs.shape)) * cost
    lower = cost - sums.slack - rounding - noise - sums.steepest * residual
    verdict.value, verdict.residual = cost, sums.missed
    verdict.lower = min(lower, cost) if lower > 0 else 0.0
    verdict.upper = cost + rounding + 2 * problem.max_unit_cost * (residual + MASS_ERROR * mass)
    feasible = residual <= 2 * imbalance + EPSILON * (64 + 4 * nodes) * mass
    # Needlessly large potentials must not buy themselves a large allowance.
    allowance = 64 * EPSILON * min(sums.weighted, 8 * problem.max_unit_cost * mass)
    gap = sums.slack + 4 * EPSILON * sums.weighted
    verdict.proved = feasible and gap <= RELATIVE_GAP * cost + allowance and cost < math.inf


@jit_inner
def _list_pair(
    problem: PlanProblem, checker: Checker, nonzero: SparseMasses, a: int, b: int
) -> tuple[tuple[int, int], float, float]:
    """List the pair's sources and targets.

    Return their two counts, the mass of both images, and the imbalance that no plan can make up
    for.
    """
    sources, targets = checker.sources, checker.targets
    total_a, total_b = _pour(sources, nonzero, a), _pour(targets, nonzero, b)
    given, taken, supply, demand = 0, 0, 0.0, 0.0
    for image in (a, b):
        for place in range(nonzero.starts[image], nonzero.starts[image + 1]):
            pixel = nonzero.pixels[place]
            own, other = sources.loose[pixel], targets.loose[pixel]
            if problem.metric:
                own, other = own - other, other - own
            sources.loose[pixel] = targets.loose[pixel] = 0.0
            given, supply = _enlist(sources, given, pixel, own), supply + max(own, 0.0)
            taken, demand = _enlist(targets, taken, pixel, other), demand + max(other, 0.0)
    share, spare = problem.reservoir.share, (supply + demand) / 4
    lent, stored = demand + spare, supply + spare
    if share < 1:
        lent, stored = min(lent, share * total_b), min(stored, share * total_a)
    given = _enlist(sources, given, problem.outside, lent)
    taken = _enlist(targets, taken, problem.outside, stored)
    return (given, taken), total_a + total_b, abs(supply + lent - demand - stored)


@jit_inline
def _pour(side: _Side, nonzero: SparseMasses, image: int) -> float:
    total = 0.0
    for place in range(nonzero.starts[image], nonzero.starts[image + 1]):
        side.loose[nonzero.pixels[place]] = nonzero.masses[place]
        total += abs(nonzero.masses[place])
    return total


@jit_inline
def _enlist(side: _Side, count: int, pixel: int, mass: float) -> int:
    if not mass > 0:
        return count
    side.pixels[count], side.mass[count], side.left[count] = pixel, mass, mass
    side.dual[count], side.slot[pixel] = -math.inf, count + 1
    return count + 1


@jit_inner
def _take_plan(problem: PlanProblem, checker: Checker, plans: ClaimedPlans, moves: range) -> float:
    """Take the plan's moves off the masses of both sides.

    Return a bound on the rounding of what is left, or infinity if a move is impossible.
    """
    sources, targets, drift = checker.sources, checker.targets, 0.0
    for move in moves:
        source, target, amount = plans.source[move], plans.target[move], plans.amount[move]
        if max(source, target) > problem.outside or not amount >= 0:
            return math.inf
        if sources.slot[source] == 0 or targets.slot[target] == 0:
            return math.inf
        giver, taker = sources.slot[source] - 1, targets.slot[target] - 1
        sources.left[giver] -= amount
        targets.left[taker] -= amount
        targets.dual[taker] = plans.dual[move]
        drift += abs(sources.left[giver]) + abs(targets.left[taker])
    return EPSILON / 2 * drift


@jit_inner
def _fit_sources(problem: PlanProblem, checker: Checker, counts: tuple[int, int]) -> None:
    """Give the sources the greatest potentials that the targets' leave feasible."""
    sources, targets, price = checker.sources, checker.targets, problem.reservoir.price
    given = counts[0] - (sources.slot[problem.outside] > 0)
    taken = counts[1] - (targets.slot[problem.outside] > 0)
    c_transform(
        problem.costs,
        checker.scratch,
        targets.pixels[:taken],
        targets.dual[:taken],
        given >= 0,  # not the literal True, for which all of it would be compiled once more
        sources.pixels[:given],
        sources.dual,
    )
    stored = targets.dual[taken] if taken < counts[1] else -math.inf
    for source in range(given):
        sources.dual[source] = min(sources.dual[source], price - stored)
    if given < counts[0]:
        sources.dual[given] = -stored
        for target in range(taken):
            sources.dual[given] = min(sources.dual[given], price - targets.dual[target])


@jit_inner
def _cost_and_slack(
    problem: PlanProblem, checker: Checker, plans: ClaimedPlans, moves: range, possible: bool
) -> tuple[float, float]:
    if not possible:
        return math.nan, math.nan
    sources, targets, cost, slack = checker.sources, checker.targets, 0.0, 0.0
    for move in moves:
        source, target, amount = plans.source[move], plans.target[move], plans.amount[move]
        if max(source, target) < problem.outside:
            price = cost_between(problem.costs, source, target)
        else:
            price = problem.reservoir.price if source != target else 0.0
        f, g = sources.dual[sources.slot[source] - 1], targets.dual[targets.slot[target] - 1]
        cost += amount * price
        slack += amount * abs(price - g - f)
    return cost, slack


@jit_inner
def _sum_up(
    side: _Side, count: int, missed: float, weighted: float, steepest: float
) -> tuple[float, float, float]:
    """Add a side to these sums, and leave it ready for the next pair."""
    for node in range(count):
        side.slot[side.pixels[node]] = 0
        missed += abs(side.left[node])
        if abs(side.dual[node]) != math.inf:  # or it has no move, and all its mass is missed
            weighted += abs(side.dual[node]) * side.mass[node]
            steepest = max(steepest, abs(side.dual[node]))
    return missed, weighted, steepest
