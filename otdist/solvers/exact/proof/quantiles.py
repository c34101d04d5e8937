"""The check of the squared cost on an open line, where the optimal plan keeps mass in its order.

That plan matches equal quantiles, so two images' running sums F and G settle it. Its cost is twice
the integral of max(F(x) − G(y), 0) + max(G(x) − F(y), 0) over all x < y. An error of δ in the sums
changes the integrand only where y − x is a move between quantiles that lie within δ of each other.
So it changes the cost by at most 4δ, times the line's extent, times the longest such move.
"""

import math

import numpy as np

from otdist.solvers.exact.proof.lines import RunningSums, check_sums_of_images
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR, RELATIVE_GAP
from otdist.solvers.jit.decorators import jit_entry, jit_inner, uint64

_LEAST_COST = 1e-280  # below this, some of its terms may have underflowed


@jit_entry
def check_quantiles(
    positions: np.ndarray,
    step: float,
    rows: RunningSums,
    columns: RunningSums,
    pairs: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """Check the sums of images without negative mass, and judge each pair.

    `positions` rise, and are in units of `step`. A value is proved only if it lies far above the
    rounding of the sums.
    """
    check_sums_of_images(rows)
    check_sums_of_images(columns)
    last = len(positions) - 1
    extent = (positions[last] - positions[0]) * step
    for pair in range(len(pairs)):
        a, b, verdict = pairs[pair, 0], pairs[pair, 1], verdicts[pair]
        mass = rows.found[a, 0] + columns.found[b, 0]
        residual = rows.found[a, 1] + columns.found[b, 1]
        residual += abs(rows.sums[a, last] - columns.sums[b, last])
        error = residual + (EPSILON + MASS_ERROR) * mass
        cost, reach = _match(positions, step, rows.sums[a], columns.sums[b], error)
        noise = 4 * error * extent * reach
        rounding = EPSILON * (64 + 2 * len(positions)) * cost
        verdict.value, verdict.residual = cost, residual
        verdict.lower, verdict.upper = max(cost - rounding - noise, 0.0), cost + rounding + noise
        verdict.proved = noise <= RELATIVE_GAP * cost and _LEAST_COST < cost < math.inf


@jit_inner
def _match(
    positions: np.ndarray, step: float, ours: np.ndarray, theirs: np.ndarray, error: float
) -> tuple[float, float]:
    """The cost of matching equal quantiles, and the longest move if they are off by `error`.

    Quantiles that close cannot lie on either side of a whole move of more mass than `error`. So no
    move reaches back beyond the ends of the last such one.
    """
    last = uint64(len(positions) - 1)
    source = target = uint64(0)
    matched = cost = reach = 0.0
    firm_source = firm_target = positions[0]
    while True:
        here, there = positions[source], positions[target]
        given, taken = ours[source], theirs[target]
        reached = max(min(given, taken), matched)
        amount, matched, length = reached - matched, reached, (here - there) * step
        cost += amount * (length * length)
        reach = max(reach, max(here - firm_target, there - firm_source))
        if amount > error:
            firm_source, firm_target = here, there
        if source == last or target == last:  # one side has only its last pixel left
            if source == target:
                return cost, reach * step
            source, target = min(source + uint64(1), last), min(target + uint64(1), last)
        else:
            source += uint64(not given > taken)
            target += uint64(not taken > given)
