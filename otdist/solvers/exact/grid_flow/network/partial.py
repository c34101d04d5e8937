"""Partial transport, by a search for the price at which the right share of the mass stays away.

The least cost of moving is convex in the mass that is drained, and each price gives a point of that
curve. A coarse level gives the first price, and growing strides lead from it to the other side of
the share. From then on, the slope between the nearest points on either side is the next price to
try (Eisner and Severance 1976). The answer is a mean of those two flows.
"""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from otdist.distance.geometry.offers import Positions
from otdist.solvers.exact.algorithm import Algorithm, Pairs, PlanBuilder, Potentials
from otdist.solvers.exact.cones import spread_heights
from otdist.solvers.exact.grid_flow.edge_flows import edges_of, split_into_moves
from otdist.solvers.exact.grid_flow.network.axes import WholeAxes
from otdist.solvers.exact.grid_flow.network.edge_list_simplex import EdgeListSimplex
from otdist.solvers.exact.grid_flow.network.simplex import (
    EdgeListWorkspace,
    drained_from_level,
    find_flow,
    load_pair,
    write_source_heights,
)
from otdist.solvers.exact.plan_algorithm import sparse_plan
from otdist.solvers.exact.proof.edge_flows import (
    Audit,
    EdgeGrid,
    audit_flow,
    judge_partial,
    share_of_the_first,
)
from otdist.solvers.exact.proof.verdict import new_verdicts
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The prices of the two flows and the first one's share in their mean; the price of the proof.
_FOUND = np.dtype([(name, float) for name in ("low", "high", "weight", "price")])
_MOST_TRIALS = 100  # each usually halves the range of prices
_GUESSING_HEIGHT = 4  # its level has a sixteenth of the nodes


class PenaltySearch(Algorithm):
    def __init__(self, offer: Positions, share: float) -> None:
        self._network, self._share = EdgeListSimplex(offer), float(share)
        axes, grid = self._network.axes, self._network.grid
        self._search = _Search(axes, grid, self._share, _price_step(axes))

    def prove(self, pairs: Pairs) -> np.ndarray:
        return self._solve(pairs, np.empty((0, 0)))[0]

    def prove_with_potentials(self, pairs: Pairs) -> Potentials:
        verdicts, found = self._solve(pairs, f := np.empty((len(pairs), pairs.rows.shape[1])))
        prices = np.where(found["weight"] < 1, found["price"], 0.0)[:, None]
        spread_heights(edges_of(self._network.grid), f, -np.inf)
        f = np.clip(f, -prices, prices)
        return verdicts, f - self._share * prices, -f - self._share * prices

    def prove_with_plan(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, PlanBuilder]:
        verdicts, found = self._solve(Pairs.one(a, b), np.empty((0, 0)))
        return verdicts, partial(_solve_for_plan, self._network.offer, self._share, found[0], a, b)

    def _solve(self, pairs: Pairs, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        verdicts, found = new_verdicts(len(pairs)), np.empty(len(pairs), _FOUND)
        images = pairs.rows, pairs.columns, pairs.indices
        _solve_each(*images, self._search, self._network.space, verdicts, found, heights)
        return verdicts, found


def _solve_for_plan(
    offer: Positions, share: float, found: np.void, a: np.ndarray, b: np.ndarray
) -> "csr_array":
    (low, high, weight, _), staying = found.item(), np.minimum(a, b)
    if weight == 1:  # the images share more than has to move
        staying *= (1 - share) * a.sum() / staying.sum()
    network, parts = EdgeListSimplex(offer), []
    for price, part in (low, weight), (high, 1 - weight):
        source, target, mass = split_into_moves(network.grid, a, b, network.flow(a, b, price)[0])
        parts.append((source, target, part * mass))
    source, target, mass = map(np.concatenate, zip(*parts, strict=True))
    moves = source[mass > 0], target[mass > 0], mass[mass > 0]
    return sparse_plan(moves, staying, (len(a), len(b)))


def _price_step(axes: WholeAxes) -> float:
    """Return half the usual edge. On an even grid, the flow changes only at multiples of that."""
    edges = np.concatenate([np.diff(axes.positions[k, : axes.size[k]]) for k in range(3)])
    return max(int(np.sort(edges)[len(edges) // 2]) // 2, 1) * axes.unit


class _Trial(NamedTuple):
    price: float  # 0 stands for no trial
    audit: Audit


class _Search(NamedTuple):
    axes: WholeAxes
    grid: EdgeGrid
    share: float
    step: float


@jit_entry
def _solve_each(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    search: _Search,
    space: EdgeListWorkspace,
    verdicts: np.ndarray,
    results: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Search for each pair's price. Heights are written only if `heights` has rows."""
    for pair in range(len(pairs)):
        a, b, found = rows[pairs[pair, 0]], columns[pairs[pair, 1]], results[pair]
        over, under, proving, verdicts[pair].pivots = _find_price(a, b, search, space)
        found.low, found.high, found.price = over.price, under.price, proving.price
        found.weight = share_of_the_first(over.audit, under.audit, search.share)
        audits = over.audit, under.audit, proving.audit
        judge_partial(search.grid, search.share, audits, found.price, verdicts[pair])
        if len(heights):
            flow = find_flow(a, b, search.axes, proving.price, space)[0]
            write_source_heights(a, b, search.axes, flow, heights[pair])


@jit_inner
def _find_price(
    a: np.ndarray, b: np.ndarray, search: _Search, space: EdgeListWorkspace
) -> tuple[_Trial, _Trial, _Trial, int]:
    """Return trials that drain more and less than the share, one that proves both, and the pivots.

    At the least price nothing moves, and at the diameter all does.
    """
    axes, grid, share, stride = search
    over = under = latest = _Trial(0.0, Audit(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False))
    price, pivots = _guess_price(a, b, search, space), 0
    for _ in range(_MOST_TRIALS):
        price = min(max(round(price / axes.unit), 1) * axes.unit, grid.diameter)
        flow, more = find_flow(a, b, axes, price, space)
        latest, pivots = _Trial(price, audit_flow(grid, a, b, flow, price)), pivots + more
        if over.price and under.price and _ties(over, latest):
            break
        if latest.audit.drained > share * latest.audit.mass and price < grid.diameter:
            over = latest
        elif price > axes.unit:
            under = latest
        else:
            return latest, latest, latest, pivots
        if not (over.price and under.price):
            price, stride = price + (stride if over.price else -stride), 2 * stride
        elif _ties(under, over):
            return over, under, over, pivots
        elif _ties(over, under):
            return over, under, under, pivots
        else:
            price = under.audit.moving - over.audit.moving
            price = min(price / (over.audit.drained - under.audit.drained), grid.diameter)
    return over, under, latest, pivots


@jit_inner
def _guess_price(a: np.ndarray, b: np.ndarray, search: _Search, space: EdgeListWorkspace) -> float:
    """Find by bisection the least multiple of the step at which a coarse level keeps the share."""
    allowed, differing = 0.0, 0.0
    for pixel in range(len(a)):
        allowed += search.share * (a[pixel] + b[pixel])
        differing += abs(a[pixel] - b[pixel])
    if differing <= allowed:
        return 0.0
    pair = load_pair(a, b, search.axes, space)
    height = min(_GUESSING_HEIGHT, pair.top)
    low, high = 0, math.ceil(search.grid.diameter / search.step)
    while high - low > 1:
        middle = (low + high) // 2
        if drained_from_level(pair, search.axes, middle * search.step, height, space) > allowed:
            low = middle
        else:
            high = middle
    return high * search.step


@jit_inline
def _ties(other: _Trial, optimal: _Trial) -> bool:
    """Whether the other trial's flow is optimal too, at the price of `optimal`."""
    price, least = optimal
    cost = other.audit.moving + price * other.audit.drained
    return least.moving + price * least.drained >= cost * (1 - least.rounding)
