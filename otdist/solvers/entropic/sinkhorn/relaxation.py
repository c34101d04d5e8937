"""Marginals that yield to the plan, under a KL penalty ρ.

A fit then gives a side the marginal a·(Kv)^power, with power = reg/(ρ + reg). Here that is scaled
to a sum of 1, which takes out the iteration's slowest error, that of the plan's mass. All else is
as in a balanced fit, and the two sides' sums tell the plan's true mass.
"""

import numpy as np

from otdist.solvers.entropic.sinkhorn.dispatch import implements
from otdist.solvers.entropic.sinkhorn.domains import (
    LEAST_MASS,
    LOG_KERNELS,
    PLAIN_KERNELS,
    TINY,
    Kernel,
    Side,
)
from otdist.solvers.entropic.sinkhorn.layout import SIZE, per_pair
from otdist.solvers.entropic.sinkhorn.powers import EMPTY, exp2, log2
from otdist.solvers.jit.decorators import jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    any_lane,
    at_least,
    at_most,
    doubles,
    fma,
    least_lane,
    load,
    store,
    where,
)


@jit_inner
def relax(kernel: Kernel, side: Side, image: np.ndarray, power: float, lanes: int) -> None:
    """Set a side's masses from `image`, the kernel times the other side's scalings."""
    _relax(kernel, side, image, power, lanes)


def _relax(kernel: Kernel, side: Side, image: np.ndarray, power: float, lanes: int) -> None:
    """The same, in one domain."""


@implements(_relax, *PLAIN_KERNELS)
def _relax_plain(kernel: Kernel, side: Side, image: np.ndarray, power: float, lanes: int) -> None:
    masses, size, total = side.masses, side.frame[SIZE], doubles(0.0)
    # In one loop, the logarithm and the power would be too long a chain to overlap with the next.
    for slot in range(0, size, LANES):
        if any_lane(load(side.given, slot) > 0.0):
            store(masses, slot, log2(at_most(at_least(load(image, slot), TINY), 1 / TINY)))
    for slot in range(0, size, LANES):
        if any_lane(load(side.given, slot) > 0.0):
            mass = load(side.given, slot) * exp2(load(masses, slot) * power)
            store(masses, slot, mass)
            total += mass
    total = at_least(per_pair(total, lanes), TINY)
    inverse = 1.0 / total
    for slot in range(0, size, LANES):
        mass = at_least(load(masses, slot) * inverse, LEAST_MASS)
        store(masses, slot, where(load(side.given, slot) > 0.0, mass, 0.0))
    store(side.log_total, 0, log2(total))


@implements(_relax, *LOG_KERNELS)
def _relax_log(kernel: Kernel, side: Side, image: np.ndarray, power: float, lanes: int) -> None:
    masses, size, top, total = side.masses, side.frame[SIZE], doubles(EMPTY), doubles(0.0)
    for slot in range(0, size, LANES):
        given = load(side.given, slot)
        mass = where(given > EMPTY, fma(load(image, slot), power, given), EMPTY)
        store(masses, slot, mass)
        top = at_least(mass, top)
    if lanes == 1:
        top = doubles(-least_lane(0.0 - top))
    for slot in range(0, size, LANES):
        total += exp2(load(masses, slot) - top)
    log_total = top + log2(per_pair(total, lanes))
    for slot in range(0, size, LANES):
        mass = load(masses, slot)
        store(masses, slot, where(mass > EMPTY, mass - log_total, EMPTY))
    store(side.log_total, 0, log_total)
