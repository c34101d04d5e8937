"""The values of reg that a pair goes through, each with the marginal error to reach there."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry

_EASY_STEEPNESS = 32  # at a reg above this share of the usual cost, a cold start is quick
_LOOSEST_TOL = 0.1
# A warm-up's tol is this times reg/cost, because an imbalance e that is left over takes about 1/e
# fits to move a potential by 1.
_WARM_UP_TOL = 0.3
_GRID_WARM_UP_RATIO = 4.0
_COLD_STEEPNESS = 3000  # a cold start is slow if the largest cost is more than so many times reg


class Stage(NamedTuple):
    reg: float
    tol: float


class Guarantee(NamedTuple):
    """The paper's choices for a plan within epsilon of the optimum (Algorithms 2, 4, 5 and 7)."""

    stage: Stage
    smoothing: float  # the share of each marginal that is spread evenly


def guarantee(geometry: Geometry, epsilon: float) -> Guarantee:
    reg = epsilon / (2 * math.log(max(math.prod(geometry.sizes), 2)))
    accuracy = epsilon / max(8 * geometry.maximum, epsilon)
    return Guarantee(Stage(reg, accuracy / 2), accuracy / 8)


def smoothed(masses: np.ndarray, share: float) -> np.ndarray:
    """Mix each image (the last axis) with the uniform one on its own pixels that hold mass."""
    held = masses > 0
    return (1 - share) * masses + held * (share / held.sum(axis=-1, keepdims=True))


def steps_to_guarantee(last: Stage, epsilon: float, usual: float) -> list[Stage]:
    """Return stages that halve both reg and tol, down to `last`.

    They start from a reg at which the bounds are still too far apart.
    """
    regs = _halving(max(epsilon, usual / _EASY_STEEPNESS), last.reg)
    return [Stage(reg, min(last.tol * reg / last.reg, _LOOSEST_TOL)) for reg in regs] + [last]


def warm_ups(last: Stage, usual: float) -> list[Stage]:
    regs = _halving(usual / _EASY_STEEPNESS, last.reg)
    return [Stage(reg, max(last.tol, _WARM_UP_TOL * reg / usual)) for reg in regs]


def regs_down_to(last: float, easy_reg: float, largest_cost: float) -> list[float]:
    """The regs of the warm-ups on a grid, the largest first and without `last` itself.

    The first is at least `easy_reg`, and large enough beside `largest_cost` to start cold from.
    """
    regs, cold = [last], max(easy_reg, largest_cost / _COLD_STEEPNESS)
    while regs[-1] < cold:
        regs.append(regs[-1] * _GRID_WARM_UP_RATIO)
    return regs[:0:-1]


def _halving(most: float, last: float) -> list[float]:
    """Return those of 2·last, 4·last, ... that are at most `most`, the largest first."""
    doublings = math.floor(math.log2(max(most / last, 1.0)))
    return [last * 2.0**power for power in range(doublings, 0, -1)]
