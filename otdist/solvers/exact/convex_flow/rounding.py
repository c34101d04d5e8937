"""Round an estimate to whole labels and potentials."""

import math

import numpy as np

from otdist.solvers.exact.convex_flow.grid import HORIZONTAL, VERTICAL
from otdist.solvers.exact.convex_flow.levels import (
    PRESSURE,
    Level,
    flow_per_unit,
    resting_potential,
)
from otdist.solvers.jit.decorators import int64, jit_inner, uint64

_PHASES = 16
_COSINES, _SINES = (
    wave(2 * np.pi * (np.arange(_PHASES) + 0.5) / _PHASES) for wave in (np.cos, np.sin)
)


@jit_inner
def round_labels(level: Level, estimate: np.ndarray, labels: np.ndarray) -> None:
    """Average the labels that the rows' amounts give with those that the columns' give.

    Each of the two misses the far rim a little, and that error is spread evenly over its way.
    """
    height, width = level.shape
    stride, units = width + 1, 1 / flow_per_unit(level)
    _sum_row_amounts(level, estimate[HORIZONTAL], labels)
    misses, totals, rim = labels[height * stride :], level.sums[VERTICAL, height * stride :], 0
    for j in range(1, width):
        rim += totals[j - 1]
        misses[j] = rim - misses[j]
    for i in range(1, height):
        row, sums = labels[i * stride :], level.sums[VERTICAL, i * stride :]
        flows, total = estimate[VERTICAL, (i - 1) * width :], 0
        for j in range(width):
            total += sums[j] + int64(flows[j] * units)
        miss, share, total = (row[width] - total) / width, i / height, 0
        for j in range(width - 1):
            total += sums[j] + int64(flows[j] * units)
            node = uint64(j + 1)
            row[node] = (row[node] + total + int64(share * misses[node] + (j + 1) * miss)) >> 1
    for j in range(width):
        misses[j + 1] = misses[j] + totals[j]  # from here on, this row is the lower rim


@jit_inner
def _sum_row_amounts(level: Level, flows: np.ndarray, labels: np.ndarray) -> None:
    height, width = level.shape
    stride, units = width + 1, 1 / flow_per_unit(level)
    for j in range(stride):
        labels[j] = 0
    for i in range(height):
        above, below = labels[i * stride + 1 :], labels[(i + 1) * stride + 1 :]
        sums, row_flows = level.sums[HORIZONTAL, i * stride + 1 :], flows[i * width :]
        labels[(i + 1) * stride] = 0
        for j in range(width - 1):
            below[j] = above[j] + sums[j] - int64(row_flows[j] * units)
        below[width - 1] = above[width - 1] + sums[width - 1]


@jit_inner
def round_potentials(level: Level, estimate: np.ndarray, potentials: np.ndarray) -> None:
    """With square pixels the slopes are the whole numbers, so this makes every tension a slope."""
    height, width = level.shape
    pressures, scale = estimate[PRESSURE], level.grid.typical_slope
    shift = 0.5 - _mean_phase(level, pressures) if level.grid.square else scale * pressures[0]
    for i in range(height):
        row, row_pressures = potentials[i * width :], pressures[i * width :]
        for j in range(width):
            potential = resting_potential(level, i, j) - scale * row_pressures[j]
            row[j] = int64(np.floor(potential + shift))


@jit_inner
def _mean_phase(level: Level, pressures: np.ndarray) -> float:
    """The circular mean of the potentials' fractional parts, from a third of the pixels."""
    height, width = level.shape
    cosine, sine = 0.0, 0.0
    for i in range(height):
        for j in range(i % 3, width, 3):
            potential = resting_potential(level, i, j) - pressures[uint64(i * width + j)]
            phase: int = uint64(int64(np.floor(potential * _PHASES)) & (_PHASES - 1))
            cosine, sine = cosine + _COSINES[phase], sine + _SINES[phase]
    return math.atan2(sine, cosine) / (2 * math.pi)
