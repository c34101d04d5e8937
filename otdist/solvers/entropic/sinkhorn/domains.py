"""The steps between two kernel passes, on plain scalings and on their logarithms.

The plan is diag(u) K diag(v). In the log domain the masses, too, are held as base-2 logarithms. A
function that returns a sum returns one for each lane, not yet one for each pair.
"""

# Declarations have no body: `implements` gives them theirs.
# mypy: disable-error-code="empty-body"

from typing import NamedTuple, TypeAlias

import numpy as np

from otdist.solvers.entropic.kernels.dispatch import implements
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import SIZE, per_pair
from otdist.solvers.entropic.kernels.log_separable import LogGaussianBand, LogRecursiveFilter
from otdist.solvers.entropic.kernels.machine import exponent, two_to_the
from otdist.solvers.entropic.kernels.powers import exp2, log2, log2_ratio, power_and_excess
from otdist.solvers.entropic.kernels.separable import GaussianBand, RecursiveFilter
from otdist.solvers.jit.decorators import jit_inline, jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    any_lane,
    at_least,
    at_most,
    doubles,
    fma,
    least_lane,
    load,
    rounded,
    singles,
    store,
    where,
)

# A smaller mass is raised to this, so that single precision holds it. That changes no sum.
LEAST_MASS = 1e-30

# Below this sum of scalings, what underflows in a pass cannot reach 1e-20 of the mass. And where
# a whole pass underflows at a pixel with mass, its scaling LEAST_MASS/TINY lies above it.
_LARGEST_SUM = 1e270
TINY = 1e-307
_TINY_SINGLE = 1e-37
_WIDEST_SINGLE = 120.0  # an exponent
_LONGEST_LOG_STEP = 1e6

AxisKernel: TypeAlias = RecursiveFilter | GaussianBand | LogRecursiveFilter | LogGaussianBand

PLAIN_KERNELS = RecursiveFilter, GaussianBand
LOG_KERNELS = LogRecursiveFilter, LogGaussianBand


class LaneSide(NamedTuple):
    frame: np.ndarray
    masses: np.ndarray  # the marginal to fit
    scalings: np.ndarray
    given: np.ndarray  # under a KL penalty, the image's own masses; else no entries
    log_total: np.ndarray  # one vector: log₂ of the sum by which `relax` divided the masses


def fit(kernel: AxisKernel, side: LaneSide, image: np.ndarray) -> Simd:
    """Fit a side to `image`, the kernel times the other side's scalings. Returns their sum."""


def compare(
    kernel: AxisKernel, columns: LaneSide, image: np.ndarray, weight: Simd, slot: int
) -> tuple[Simd, Simd, Simd]:
    """Compare one vector of the columns' marginal with their masses.

    Returns the marginal less the mass and log₂ of the mass over the marginal, both as singles, and
    the vector's part of the level that `gauge` needs.
    """


def gauge(kernel: AxisKernel, row_sum: Simd, level: Simd) -> Simd:
    """Return the shift of v for `move` that keeps u and v furthest from overflow and underflow."""


def move(
    kernel: AxisKernel, base: Simd, change: Simd, mass: Simd, shift: Simd
) -> tuple[Simd, Simd]:
    """Return a vector of scalings times 2^(change + shift), and the change that was really made."""


def marginal(kernel: AxisKernel, scaling: Simd, image: Simd) -> Simd:
    """Return the product of a vector of scalings and one of the image, as plain numbers."""


def weighted_log_ratio(kernel: AxisKernel, scaling: Simd, mass: Simd) -> Simd:
    """mass·log₂(scaling/mass), as plain numbers."""


def overflows(kernel: AxisKernel, row_sum: Simd, column_sum: Simd) -> Simd:
    """Return which pairs have scalings too large to be trusted in this domain."""


@implements(fit, *PLAIN_KERNELS)
def _fit_plain(kernel: AxisKernel, side: LaneSide, image: np.ndarray) -> Simd:
    total = doubles(0.0)
    for slot in range(0, side.frame[SIZE], LANES):
        scaling = load(side.masses, slot) / at_least(load(image, slot), TINY)
        store(side.scalings, slot, scaling)
        total += scaling
    return total


@implements(fit, *LOG_KERNELS)
def _fit_log(kernel: AxisKernel, side: LaneSide, image: np.ndarray) -> Simd:
    for slot in range(0, side.frame[SIZE], LANES):
        mass = load(side.masses, slot)
        store(side.scalings, slot, where(mass > LOG_ZERO, mass - load(image, slot), LOG_ZERO))
    return doubles(0.0)


@implements(compare, *PLAIN_KERNELS)
def _compare_plain(
    kernel: AxisKernel, columns: LaneSide, image: np.ndarray, weight: Simd, slot: int
) -> tuple[Simd, Simd, Simd]:
    scaling = load(columns.scalings, slot)
    reached = at_most(scaling * load(image, slot), 2.0)
    excess = singles(reached - load(columns.masses, slot))
    top, bottom = at_least(weight, _TINY_SINGLE), at_least(singles(reached), _TINY_SINGLE)
    return excess, log2_ratio(top, bottom, 0.0 - excess), scaling


@implements(compare, *LOG_KERNELS)
def _compare_log(
    kernel: AxisKernel, columns: LaneSide, image: np.ndarray, weight: Simd, slot: int
) -> tuple[Simd, Simd, Simd]:
    scaling, mass = load(columns.scalings, slot), load(columns.masses, slot)
    logarithm = singles(where(mass > LOG_ZERO, scaling + load(image, slot) - mass, 0.0))
    power, excess = power_and_excess(_clip(logarithm, _WIDEST_SINGLE))
    residual = _clip(0.0 - logarithm, _LONGEST_LOG_STEP)
    return weight * (power - 1.0 + excess), residual, doubles(weight) * scaling


@implements(gauge, *PLAIN_KERNELS)
def _gauge_plain(kernel: AxisKernel, row_sum: Simd, level: Simd) -> Simd:
    return two_to_the(rounded((exponent(row_sum) - exponent(level)) * 0.5))


@implements(gauge, *LOG_KERNELS)
def _gauge_log(kernel: AxisKernel, row_sum: Simd, level: Simd) -> Simd:
    return rounded(0.0 - level)


@implements(move, *PLAIN_KERNELS)
def _move_plain(
    kernel: AxisKernel, base: Simd, change: Simd, mass: Simd, shift: Simd
) -> tuple[Simd, Simd]:
    change = _clip(change, _WIDEST_SINGLE)
    power, excess = power_and_excess(change)
    moved = base * shift * (doubles(power) + doubles(excess))
    return at_least(moved, mass * (1 / _LARGEST_SUM)), change  # no step leads back from 0


@implements(move, *LOG_KERNELS)
def _move_log(
    kernel: AxisKernel, base: Simd, change: Simd, mass: Simd, shift: Simd
) -> tuple[Simd, Simd]:
    change = _clip(change, _LONGEST_LOG_STEP)
    return base + shift + doubles(change), change


@implements(marginal, *PLAIN_KERNELS)
def _marginal_plain(kernel: AxisKernel, scaling: Simd, image: Simd) -> Simd:
    return scaling * image


@implements(marginal, *LOG_KERNELS)
def _marginal_log(kernel: AxisKernel, scaling: Simd, image: Simd) -> Simd:
    return exp2(scaling + image)


@implements(weighted_log_ratio, *PLAIN_KERNELS)
def _weighted_log_ratio_plain(kernel: AxisKernel, scaling: Simd, mass: Simd) -> Simd:
    return where(mass > 0.0, mass * log2(scaling / mass), 0.0)


@implements(weighted_log_ratio, *LOG_KERNELS)
def _weighted_log_ratio_log(kernel: AxisKernel, scaling: Simd, mass: Simd) -> Simd:
    return where(mass > LOG_ZERO, exp2(mass) * (scaling - mass), 0.0)


@implements(overflows, *PLAIN_KERNELS)
def _overflows_plain(
    kernel: RecursiveFilter | GaussianBand, row_sum: Simd, column_sum: Simd
) -> Simd:
    largest = at_least(at_most(row_sum, np.inf), at_most(column_sum, np.inf))
    # The second test bounds the mass that the kernel's dropped entries would have carried.
    return (largest > _LARGEST_SUM) | (row_sum * kernel.dropped * column_sum > 1e-20)


@implements(overflows, *LOG_KERNELS)
def _overflows_log(kernel: AxisKernel, row_sum: Simd, column_sum: Simd) -> Simd:
    return doubles(0.0) > 0.0


@jit_inner
def relax(kernel: AxisKernel, side: LaneSide, image: np.ndarray, power: float, lanes: int) -> None:
    """Under a KL penalty ρ, set a side's masses to the marginal that its next fit should reach.

    That marginal is a·(Kv)^power, with power = reg/(ρ + reg), where `image` holds Kv. It is scaled
    to a sum of 1, which removes the iteration's slowest error, that of the plan's mass. All else is
    as in a balanced fit, and the two sides' sums tell the plan's true mass.
    """
    _relax(kernel, side, image, power, lanes)


def _relax(kernel: AxisKernel, side: LaneSide, image: np.ndarray, power: float, lanes: int) -> None:
    """Do the work of `relax` in the kernel's domain."""


@implements(_relax, *PLAIN_KERNELS)
def _relax_plain(
    kernel: AxisKernel, side: LaneSide, image: np.ndarray, power: float, lanes: int
) -> None:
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
def _relax_log(
    kernel: AxisKernel, side: LaneSide, image: np.ndarray, power: float, lanes: int
) -> None:
    masses, size, top, total = side.masses, side.frame[SIZE], doubles(LOG_ZERO), doubles(0.0)
    for slot in range(0, size, LANES):
        given = load(side.given, slot)
        mass = where(given > LOG_ZERO, fma(load(image, slot), power, given), LOG_ZERO)
        store(masses, slot, mass)
        top = at_least(mass, top)
    if lanes == 1:
        top = doubles(-least_lane(0.0 - top))
    for slot in range(0, size, LANES):
        total += exp2(load(masses, slot) - top)
    log_total = top + log2(per_pair(total, lanes))
    for slot in range(0, size, LANES):
        mass = load(masses, slot)
        store(masses, slot, where(mass > LOG_ZERO, mass - log_total, LOG_ZERO))
    store(side.log_total, 0, log_total)


@jit_inline
def plain_masses(kernel: AxisKernel, masses: Simd) -> Simd:
    return marginal(kernel, masses, doubles(0.0 if kernel.nothing == LOG_ZERO else 1.0))


@jit_inline
def _clip(x: Simd, limit: float) -> Simd:
    return at_most(at_least(x, -limit), limit)
