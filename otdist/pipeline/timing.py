"""How long a pair takes, from a timed sample. Taking one also compiles the solver."""

import dataclasses
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from otdist.distance.distance import Distance
from otdist.errors import UnprovedPair
from otdist.execution.in_process import InProcessExecutor
from otdist.execution.stopping import StopSignal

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


def sample_size(distance: Distance) -> int:
    return max(min(_SAMPLE_IMAGES, _SAMPLE_PIXELS // max(distance.geometry.sizes)), 2)


def draw(count: int, size: int, take: Callable[[np.ndarray], np.ndarray], half: int) -> np.ndarray:
    """Images from all over a data set. The two halves, 0 and 1, share none if there are enough."""
    chosen = np.random.default_rng(0).choice(count, min(2 * size, count), replace=False)
    return take(np.sort(chosen[half % count :: 2]))


def time_pairs(distance: Distance, sample: Sample, seconds: float, stop: StopSignal) -> Timing:
    """Spend about `seconds` on it, however long one pair would take."""
    # As a task, because signals go unheard on a thread that is inside compiled code.
    (outcome,) = InProcessExecutor(stop).map(lambda _: _climb(distance, sample, seconds), [None])
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def _climb(distance: Distance, sample: Sample, seconds: float) -> Timing:
    """Go from coarse copies of the images towards the real ones, while there is time."""
    distance.build_solver()  # which refuses what cannot fit in memory
    power = _SEPARABLE_GROWTH if distance.geometry.even_axes else _DENSE_GROWTH
    ladder = [distance.geometry]  # each is twice as coarse as the one before
    while max(ladder[-1].sizes) > _COARSEST_PIXELS and (coarser := ladder[-1].coarser(2)):
        ladder.append(coarser)
    while True:
        coarse = dataclasses.replace(distance, geometry=ladder.pop(), mask=None)
        rows, columns = (_coarse_masses(distance, pixels, coarse, len(ladder)) for pixels in sample)
        spent, pairs = _time_batches(coarse, rows, columns, 0 if ladder else seconds)
        if not ladder:
            return Timing(spent / pairs, pairs, extrapolated=False)
        pixels = max(coarse.geometry.sizes)
        if spent * (max(ladder[-1].sizes) / pixels) ** power > seconds:
            return Timing(spent / pairs * (max(ladder[0].sizes) / pixels) ** power, pairs, True)


def _time_batches(
    distance: Distance, rows: np.ndarray, columns: np.ndarray, seconds: float
) -> tuple[float, int]:
    """The time spent on ever larger batches, and their pairs."""
    solver = distance.build_solver()
    order = np.random.default_rng(0).permutation(len(rows) * len(columns))
    waiting = np.column_stack(np.divmod(order, len(columns)))

    def time_batch(start: int, count: int) -> float:
        began = time.thread_time()
        with suppress(UnprovedPair):  # the work itself reports it, with the images' names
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


def _coarse_masses(
    fine: Distance, pixels: np.ndarray, coarse: Distance, halvings: int
) -> np.ndarray:
    masses = fine.masses(pixels)
    if len(coarse.geometry.shape) > 1:
        masses = masses.reshape(pixels.shape)
    for axis in range(1, masses.ndim):
        masses = np.add.reduceat(masses, np.arange(0, masses.shape[axis], 2**halvings), axis)
    return np.ascontiguousarray(masses.reshape(len(masses), -1))
