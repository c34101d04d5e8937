"""Bounds on the Euclidean or great-circle cost, from any potential and any fluxes on a grid."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import Reservoir
from otdist.solvers.exact.costs import EUCLIDEAN, SPHERE, compiled_costs
from otdist.solvers.exact.proof.cone_envelope import cone_envelope
from otdist.solvers.exact.proof.pixel_blocks import Blocks, deliver, lowest_sinks, make_blocks
from otdist.solvers.exact.proof.repair import Moves
from otdist.solvers.exact.proof.strands import net_outflow, trace_strands
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, new_verdicts

_MASS_BITS = 50  # of the whole units in which a pair's differences are traced
# The envelope's error from rounding, as a share of the largest potential or distance.
_ENVELOPE_ERROR = 2.0**-40
# Blocks widen the gap by about this times the square of their side over the mean move's length.
_BLOCK_EXCESS = 0.45
_SHARE_FOR_BLOCKS = 0.4  # of the tolerance
_FEWEST_BLOCKS = 16  # along an axis
_WIDENING = 3  # of the blocks in which leftover mass is matched, from one round to the next
_NO_STRANDS = np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0, np.int64)


class Fluxes(NamedTuple):
    """The mass that is claimed to cross each edge, in the images' own units of mass.

    Both arrays have the grid's shape, and may be of single or double precision. A pixel's net
    outflow should be near `a - b`. Under a penalty, the rest of `a - b` is paid for.
    """

    right: np.ndarray  # from (i, j) to (i, j + 1). The last column's goes to (i, 0), or is 0.
    down: np.ndarray  # from (i, j) to (i + 1, j). The last row's is ignored.


class FluxBounds:
    """Bounds the value on a grid of two axes, which lies on an open plane or on a sphere.

    The axes may be spaced in any way, and there may be a penalty. `a` and `b` are flat images.

    A `potential` has a value for each pixel, in units of cost. It should be high where `a` exceeds
    `b`, so that its sum over `a - b` is near the value. Only its values at sinks enter a bound.
    """

    def __init__(self, geometry: Geometry, reservoir: Reservoir) -> None:
        self._costs = costs = compiled_costs(geometry)
        self._shape = tuple(length for length in costs.shape if length > 1)
        is_served = costs.norm.kind in (EUCLIDEAN, SPHERE) and not costs.norm.wraps
        if not is_served or len(self._shape) != 2 or reservoir.share not in (0, 1):
            raise ValueError("Fluxes give no bounds for this geometry or this reservoir.")
        self._price = reservoir.price if reservoir.share else math.inf
        self._diameter = geometry.maximum
        self._radius = costs.unit if costs.norm.kind == SPHERE else 0.0
        self._blocks: dict[int, Blocks] = {}
        rows, columns = self._shape
        middle = np.array([(rows - 1) // 2 * columns + (columns - 1) // 2] * 2)
        self._step = float(geometry.between(middle, middle + np.array([1, columns])).max())

    def check(
        self, a: np.ndarray, b: np.ndarray, potential: np.ndarray, fluxes: Fluxes, rtol: float
    ) -> tuple[np.ndarray, int]:
        """Return an array of one verdict, whose value is its upper bound, and the block with which
        `feasible` and `moves` give the potential and the plan behind its bounds.
        """
        block, verdicts = self.widest_block(a - b, potential, rtol), new_verdicts(1)
        lower, upper = self.lower(a, b, potential, block), self.upper(a, b, fluxes, block)
        # Smaller blocks are no use if the gap is far more than blocks can account for.
        if block > 1 and (1 + rtol) * lower < upper < (1 + 2 * rtol) * lower:
            block //= 2
            lower, upper = self.lower(a, b, potential, block), self.upper(a, b, fluxes, block)
        verdicts["lower"], verdicts["value"], verdicts["upper"] = lower, upper, upper
        verdicts["proved"] = upper <= (1 + rtol) * lower
        return verdicts, block

    def widest_block(self, supply: np.ndarray, potential: np.ndarray, rtol: float) -> int:
        """Choose blocks that should use up only a part of the tolerance, if the claim is good."""
        with np.errstate(all="ignore"):
            mean_move = 2 * (potential.ravel() * supply).sum() / np.abs(supply).sum()
            side = mean_move / self._step * math.sqrt(_SHARE_FOR_BLOCKS * rtol / _BLOCK_EXCESS)
        return max(int(min(side, min(self._shape) / _FEWEST_BLOCKS)), 1) if side > 1 else 1

    def lower(self, a: np.ndarray, b: np.ndarray, potential: np.ndarray, block: int = 1) -> float:
        """Make the potential feasible, and sum it over `a - b`.

        Wider blocks are quicker, and give a bound that is a little lower.
        """
        supply = a - b
        tips, heights = self._cones(supply, potential, block)
        is_open = supply != 0
        is_open[tips] = False  # the envelope is no higher at a tip than the cone's own height
        askers = np.flatnonzero(is_open)
        tops = cone_envelope(self._costs, tips, heights, askers, self._price)
        total = (tops * supply[askers]).sum() + (heights * supply[tips]).sum()
        steepest = max(np.abs(tops).max(initial=0.0), np.abs(heights).max(initial=0.0))
        # On a sphere, a point is rounded by a share of the radius, however small the region is.
        reach = steepest + max(self._diameter, self._radius)
        rounding = _ENVELOPE_ERROR * reach * np.abs(supply).sum()
        return max(float(total - rounding - 2 * MASS_ERROR * steepest * (a + b).sum()), 0.0)

    def feasible(
        self, a: np.ndarray, b: np.ndarray, potential: np.ndarray, block: int = 1
    ) -> np.ndarray:
        """Return a potential that is feasible on all pixels, and gives no less than `lower`."""
        tips, heights = self._cones(a - b, potential, block)
        return cone_envelope(self._costs, tips, heights, np.arange(len(a)), self._price)

    def upper(self, a: np.ndarray, b: np.ndarray, fluxes: Fluxes, block: int = 1) -> float:
        """Trace the fluxes between square blocks of this side, and bound the cost of that plan.

        The bound is infinite if the fluxes give no plan.
        """
        return self._plan(a, b, fluxes, block)[2]

    def moves(self, a: np.ndarray, b: np.ndarray, fluxes: Fluxes, block: int = 1) -> Moves:
        """Return the plan behind `upper`, without the mass that both images share."""
        (sources, sinks, amounts), unit, _ = self._plan(a, b, fluxes, block)
        return sources, sinks, amounts * unit

    @property
    def _has_penalty(self) -> bool:
        return self._price < math.inf

    def _blocks_of(self, side: int) -> Blocks:
        if side not in self._blocks:
            self._blocks[side] = make_blocks(self._shape, side)
        return self._blocks[side]

    def _cones(
        self, supply: np.ndarray, potential: np.ndarray, block: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Choose the sinks on which cones stand, and bring their heights into a useful range."""
        # Under a penalty the potential is level wherever mass appears, and there each sink needs a
        # cone of its own.
        blocks = self._blocks_of(1 if self._has_penalty else block)
        tips = lowest_sinks(blocks, supply, potential := potential.ravel().astype(float))
        if self._has_penalty:
            return tips, potential[tips].clip(-self._price, self._price)
        if not len(tips):  # without a ceiling, the envelope needs a cone to be finite
            return np.array([supply.argmin()]), np.zeros(1)
        halves = potential[tips] / 2  # whose differences cannot overflow
        return tips, 2 * np.minimum(halves - halves.min(), self._diameter / 2)

    def _plan(
        self, a: np.ndarray, b: np.ndarray, fluxes: Fluxes, block: int
    ) -> tuple[Moves, float, float]:
        """Return moves of whole amounts, the mass of one unit, and the upper bound."""
        difference = a - b
        unit = math.ldexp(1.0, max(math.frexp(np.abs(difference).sum())[1] - _MASS_BITS, -1000))
        supply = np.rint(difference / unit).astype(np.int64)
        right, down = _between_blocks(fluxes, block, unit, self._shape)
        if not self._has_penalty:
            _balance(right, down, _block_sums(supply.reshape(self._shape), block, (0, 1)))
        moves, cost, missed = self._deliver(supply, trace_strands(right, down), block)
        if not self._has_penalty and missed > abs(supply.sum()):
            return moves, unit, math.inf
        charge = self._price if self._has_penalty else self._diameter
        unplaced = (missed + np.count_nonzero(difference)) * unit + 2 * MASS_ERROR * (a + b).sum()
        # A rounded point on a sphere can shorten a move by a share of the radius.
        shortened = 8 * EPSILON * self._radius * 2.0**_MASS_BITS
        upper = (cost + shortened) * unit + charge * unplaced
        return moves, unit, float(upper * (1 + EPSILON * (64 + len(moves[0]))))

    def _deliver(self, supply: np.ndarray, strands: Moves, block: int) -> tuple[Moves, float, int]:
        """Return the moves along these strands, their cost, and the mass left at both ends.

        Rough fluxes leave a little surplus and shortage side by side. Under a penalty it is far
        cheaper to match those within ever wider blocks than to pay the price for both.
        """
        parts: list[Moves] = []
        left, total = supply.copy(), 0.0
        widest = min(self._price / self._step, max(self._shape)) if self._has_penalty else 0
        while not parts or block <= widest:
            moves, cost = deliver(
                self._costs, self._blocks_of(block), left, strands, 2 * self._price
            )
            parts.append(moves)
            total, block, strands = total + cost, _WIDENING * block, _NO_STRANDS
        sources, sinks, amounts = map(np.concatenate, zip(*parts, strict=True))
        return (sources, sinks, amounts), total, int(np.abs(left).sum())


def _block_sums(values: np.ndarray, block: int, axes: tuple[int, ...]) -> np.ndarray:
    for axis in axes if block > 1 else ():
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], block), axis)
    return values


def _between_blocks(
    fluxes: Fluxes, block: int, unit: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the fluxes that leave each block to the right and downward, in whole units."""
    whole = []
    for axis, flux in (1, fluxes.right), (0, fluxes.down):
        lasts = np.minimum(np.arange(block, shape[axis] + block, block), shape[axis]) - 1
        leaving = flux.reshape(shape).take(lasts, axis).astype(float)
        # No edge need carry more than all the mass. These two also replace what is not a number.
        most = unit * 2.0**_MASS_BITS
        leaving = _block_sums(np.fmax(np.fmin(leaving, most), -most), block, (1 - axis,))
        whole.append(np.rint(leaving / unit).astype(np.int64, order="C"))
    whole[1][-1] = 0
    return whole[0], whole[1]


def _balance(right: np.ndarray, down: np.ndarray, supply: np.ndarray) -> None:
    """Push what the fluxes miss of each supply along its row, and then down the last column."""
    missed = (supply - net_outflow(right, down)).cumsum(axis=1)
    right[:, :-1] += missed[:, :-1]
    down[:-1, -1] += missed[:-1, -1].cumsum()
