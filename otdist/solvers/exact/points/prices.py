"""Costs between cells as whole numbers, which both int64 and float64 hold exactly."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.mass.base import Reservoir
from otdist.solvers.exact.costs import (
    PLAIN_AXES,
    GroundCost,
    Norm,
    load_points,
    measure,
    measure_on_many_axes,
)
from otdist.solvers.exact.points.cells import CellLevel, point_at
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner
from otdist.solvers.jit.simd import Simd, at_most, first_lane, rounded

# Rounding breaks ties between sums of roots. Gains so small are not worth a pivot.
LEAST_GAIN = 16

_COST_BITS = 49  # which leaves room for potentials, each an alternating sum of costs
_LARGEST_EXPONENT = 900


class Prices(NamedTuple):
    norm: Norm
    factor: float  # from the norm to a whole cost; a power of two, so that whole norms stay exact
    cap: float
    reservoirs: int  # 1 if each side ends with a reservoir, else 0
    reservoir_price: int
    unit: float  # the true cost of a whole cost of 1
    price_left_out: float  # true cost


@jit_inner
def whole_prices(costs: GroundCost, maximum: float, reservoir: Reservoir) -> Prices:
    """Scale the costs so that neither a huge nor a tiny reservoir price uses up the digits.

    All prices above the largest cost give the same plan, and no move is made that costs more than
    twice the price. So both the price and the costs can be capped.
    """
    price, cap = min(reservoir.price, maximum) if maximum else reservoir.price, 2 * maximum
    if reservoir.share == 1:
        cap = min(cap, 4 * price) if cap else 4 * price
    exponent = min(_COST_BITS - math.frexp(cap / costs.unit)[1], _LARGEST_EXPONENT)
    factor = math.ldexp(1.0, exponent)
    return Prices(
        costs.norm,
        factor,
        float(round(cap / costs.unit * factor)),
        int(reservoir.share > 0),
        round(price / costs.unit * factor),
        costs.unit / factor,
        float(reservoir.price - price),
    )


@jit_inline
def whole_costs(
    prices: Prices, points: np.ndarray, cell: int, others: np.ndarray, first: int
) -> Simd:
    """The costs from one column of `points` to a vector of consecutive columns of `others`."""
    if len(points) > PLAIN_AXES:
        norms = measure_on_many_axes(prices.norm, points, cell, others, first)
    else:
        norms = measure(prices.norm, point_at(points, cell), load_points(others, first))
    return rounded(at_most(norms * prices.factor, prices.cap))


@jit_inline
def arc_cost(prices: Prices, level: CellLevel, source: int, target: int) -> int:
    lends = int64(source) == level.sources - prices.reservoirs
    stores = int64(target) == level.nodes - prices.reservoirs
    if lends or stores:
        return 0 if lends and stores else prices.reservoir_price
    points = level.cells.points
    costs = whole_costs(prices, points, source, points, target)
    return int64(first_lane(costs))
