"""How boldly and for how long the iteration runs on each level.

These numbers were found by timing. They affect the speed, and under `rtol` the width of the bounds.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.convex_flow.grid import HORIZONTAL, VERTICAL, LevelGrid
from otdist.solvers.exact.convex_flow.iteration import IterationBudget, Steps
from otdist.solvers.exact.convex_flow.levels import PRESSURE, Level
from otdist.solvers.jit.decorators import jit_fast, jit_inner

# The gap between the bounds, in squared pixels, is seldom more than so many mean residuals.
_GAP_PER_RESIDUAL = 14


class Schedule(NamedTuple):
    rtol: float  # 0 for an exact solve, in which every level is finished
    steps: Steps
    finest: IterationBudget  # whose residual is divided by the fourth root of the number of pixels
    second: IterationBudget
    coarser: IterationBudget


def make_schedule(grid: LevelGrid, rtol: float) -> Schedule:
    if rtol:
        budgets = (
            IterationBudget(30, 6, 0.0),
            IterationBudget(6, 6, 0.03),
            IterationBudget(8, 8, 0.03),
        )
    elif grid.square:
        budgets = (
            IterationBudget(24, 12, 0.03),
            IterationBudget(20, 10, 0.015),
            IterationBudget(10, 10, 0.02),
        )
    else:  # rounding makes no ties here, so the finish needs a better start
        budgets = (
            IterationBudget(16, 20, 0.008),
            IterationBudget(20, 10, 0.015),
            IterationBudget(10, 10, 0.02),
        )
    return Schedule(float(rtol), _steps(grid), *budgets)


def _steps(grid: LevelGrid) -> Steps:
    """Steps in inverse proportion to each axis's treads would starve the coarser axis of them.

    So each axis's tread is taken a quarter of the way towards the other's, by their logarithms.
    """
    down, right = min(grid.aspect, 1) ** 2, min(1 / grid.aspect, 1) ** 2
    treads = down**0.75 * right**0.25, right**0.75 * down**0.25
    return Steps((0.25 / treads[0], 0.25 / treads[1]), 0.25, 0.28)


@jit_inner
def level_budget(
    schedule: Schedule, halvings: int, level: Level, estimate: np.ndarray
) -> IterationBudget:
    blocks, iterations, residual = schedule.second if halvings == 1 else schedule.coarser
    if not halvings:
        blocks, iterations, residual = schedule.finest
        residual /= (level.shape[0] * level.shape[1]) ** 0.25
    if schedule.rtol:
        residual = max(residual, schedule.rtol * _rough_cost(level, estimate) / _GAP_PER_RESIDUAL)
    return IterationBudget(blocks, iterations, residual)


@jit_fast
def _rough_cost(level: Level, estimate: np.ndarray) -> float:
    """The mean squared move in pixels. The rise along an edge is about the length of its moves."""
    width, pixels = level.shape[1], level.shape[0] * level.shape[1]
    down, right, pressures = estimate[VERTICAL], estimate[HORIZONTAL], estimate[PRESSURE]
    below, beside, total = pressures[width:], pressures[1:], 0.0
    for pixel in range(pixels - width):
        total += down[pixel] * (below[pixel] - pressures[pixel])
        total += right[pixel] * (beside[pixel] - pressures[pixel])
    return total / pixels
