"""How long a pair takes, from a timed sample. Taking one also compiles the solver."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otdist.execution.in_process import InProcessExecutor
from otdist.execution.stopping import StopSignal
from otdist.solvers.cost import Cost
from otdist.solvers.masses import unit_masses
from otdist.solvers.settings import Settings

_SAMPLE_IMAGES = 64  # on a side
_SAMPLE_PIXELS = 2**20  # on a side
_COARSEST_PIXELS = 64
# Time grows about with these powers of the number of pixels.
_SEPARABLE_GROWTH, _DENSE_GROWTH = 1.5, 2.5


class Timing(NamedTuple):
    pair_seconds: float  # on one core
    pairs: int  # that were timed
    extrapolated: bool  # from coarser images, because the real ones would have taken too long


class Sample(NamedTuple):
    rows: np.ndarray  # pixels
    columns: np.ndarray


def sample_size(settings: Settings) -> int:
    return max(min(_SAMPLE_IMAGES, _SAMPLE_PIXELS // max(settings.cost.sizes)), 2)


def draw(count: int, size: int, take: Callable[[np.ndarray], np.ndarray], half: int) -> np.ndarray:
    """Images from all over a data set. The two halves, 0 and 1, share none if there are enough."""
    chosen = np.random.default_rng(0).choice(count, min(2 * size, count), replace=False)
    return take(np.sort(chosen[half % count :: 2]))


def time_pairs(settings: Settings, sample: Sample, seconds: float, stop: StopSignal) -> Timing:
    """Spend about `seconds` on it, however long one pair would take."""
    # As a task, because signals go unheard on a thread that is inside compiled code.
    (outcome,) = InProcessExecutor(stop).map(lambda _: _climb(settings, sample, seconds), [None])
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def _climb(settings: Settings, sample: Sample, seconds: float) -> Timing:
    """Go from coarse copies of the images towards the real ones, while there is time."""
    settings.build_solver()  # which refuses what cannot fit in memory
    cost, factor = settings.cost, 1
    power = _SEPARABLE_GROWTH if cost.separable else _DENSE_GROWTH
    while max(_coarse_cost(cost, factor).sizes) > _COARSEST_PIXELS:
        factor *= 2
    while True:
        coarse = dataclasses.replace(settings, cost=_coarse_cost(cost, factor))
        rows, columns = (_coarse_masses(pixels, cost, factor) for pixels in sample)
        spent, pairs = _time_batches(coarse, rows, columns, seconds if factor == 1 else 0)
        if factor == 1:
            return Timing(spent / pairs, pairs, extrapolated=False)
        factor, pixels = factor // 2, max(coarse.cost.sizes)
        if spent * (max(_coarse_cost(cost, factor).sizes) / pixels) ** power > seconds:
            return Timing(spent / pairs * (max(cost.sizes) / pixels) ** power, pairs, True)


def _time_batches(
    settings: Settings, rows: np.ndarray, columns: np.ndarray, seconds: float
) -> tuple[float, int]:
    """The time spent on ever larger batches, and their pairs."""
    solver = settings.build_solver()
    order = np.random.default_rng(0).permutation(len(rows) * len(columns))
    waiting = np.column_stack(np.divmod(order, len(columns)))

    def time_batch(start: int, count: int) -> float:
        began = time.thread_time()
        solver.solve_pairs(rows, columns, waiting[start : start + count])
        return max(time.thread_time() - began, 1e-7)

    timed = solver.least_batch
    time_batch(0, timed)  # which may compile
    spent = time_batch(0, timed)
    while 2 * spent < seconds and timed < len(waiting):
        more = time_batch(timed, timed)
        # A rarely used part of the solver may have compiled only now.
        spent += more if more < 10 * spent else time_batch(timed, timed)
        timed *= 2
    return spent, min(timed, len(waiting))


def _coarse_cost(cost: Cost, factor: int) -> Cost:
    if factor == 1:
        return cost
    if cost.matrix is not None:
        matrix = np.ascontiguousarray(cost.matrix[::factor, ::factor])
        return Cost(cost.name, matrix.shape[:1], (), matrix)
    return Cost(cost.name, tuple(math.ceil(size / factor) for size in cost.shape), cost.spacing)


def _coarse_masses(pixels: np.ndarray, cost: Cost, factor: int) -> np.ndarray:
    masses = unit_masses(pixels)
    if cost.matrix is None:
        masses = masses.reshape(pixels.shape)
    for axis in range(1, masses.ndim):
        masses = np.add.reduceat(masses, np.arange(0, masses.shape[axis], factor), axis)
    return np.ascontiguousarray(masses.reshape(len(masses), -1))
