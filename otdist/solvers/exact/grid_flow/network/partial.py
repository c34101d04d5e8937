"""Partial transport, by a search for the price at which the right share of the mass stays away.

The least cost of moving is convex in the mass that is drained, and each price gives a point of that
curve. The slope between the nearest points on either side is the next price to try (Eisner and
Severance 1976). The answer is a mean of those two flows.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from otdist.distance.geometry.offers import Positions
from otdist.solvers.exact.algorithm import Algorithm, Pairs, PlanBuilder, Potentials
from otdist.solvers.exact.cones import spread_heights
from otdist.solvers.exact.grid_flow.edge_flows import edges_of, split_into_moves
from otdist.solvers.exact.grid_flow.network.axes import WholeAxes
from otdist.solvers.exact.grid_flow.network.edge_list_simplex import EdgeListSimplex
from otdist.solvers.exact.grid_flow.network.simplex import (
    EdgeListWorkspace,
    find_flow,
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
from otdist.solvers.jit.decorators import jit_entry, jit_inline

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The prices of the two flows and the first one's share in their mean; the price of the proof.
_FOUND = np.dtype([(name, float) for name in ("low", "high", "weight", "price")])
_MOST_TRIALS = 100  # each usually halves the range of prices


class PenaltySearch(Algorithm):
    def __init__(self, offer: Positions, share: float) -> None:
        self._network, self._share = EdgeListSimplex(offer), float(share)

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
        verdicts, found, network = (
            new_verdicts(len(pairs)),
            np.empty(len(pairs), _FOUND),
            self._network,
        )
        images, grids = (pairs.rows, pairs.columns, pairs.indices), (network.axes, network.grid)
        _solve_each(*images, *grids, self._share, network.space, verdicts, found, heights)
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


@jit_entry
def _solve_each(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    axes: WholeAxes,
    grid: EdgeGrid,
    share: float,
    space: EdgeListWorkspace,
    verdicts: np.ndarray,
    results: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Search for each pair's price. Heights are written only if `heights` has rows."""
    for pair in range(len(pairs)):
        a, b, found = rows[pairs[pair, 0]], columns[pairs[pair, 1]], results[pair]
        over = under = latest = Audit(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False)
        # At the first price nothing moves, and at the second all does.
        price = found.low = found.high = axes.unit
        for trial in range(_MOST_TRIALS):
            flow, pivots = find_flow(a, b, axes, price, space)
            latest, found.price = audit_flow(grid, a, b, flow, price), price
            verdicts[pair].pivots += pivots
            is_over, on_chord = latest.drained > share * latest.mass, _cost(over, price)
            if trial > 1 and _cost(latest, price) >= on_chord * (1 - latest.rounding):
                break
            if trial == 0 or (is_over and trial > 1):
                over, found.low = latest, price
            if trial <= 1 or not is_over:
                under, found.high = latest, price
            if trial == 0 and not is_over:
                break
            slope = (under.moving - over.moving) / (over.drained - under.drained)
            price = max(round(slope / axes.unit), 1) * axes.unit if trial else grid.diameter
            price = min(price, grid.diameter)
        found.weight = share_of_the_first(over, under, share)
        judge_partial(grid, share, (over, under, latest), found.price, verdicts[pair])
        if len(heights):
            write_source_heights(a, b, axes, flow, heights[pair])


@jit_inline
def _cost(audit: Audit, price: float) -> float:
    return audit.moving + price * audit.drained
