"""How long a pair takes, from a timed sample. Taking one also compiles the solver."""

import dataclasses
import itertools
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numba.core import event

from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.distance.pairing import Pairing
from otdist.execution.in_process import InProcessExecutor
from otdist.execution.stopping import StopSignal
from otdist.solvers.base import Solver
from otdist.solvers.routes import build_solver
from otdist.util.errors import UnprovedPair

_SAMPLE_IMAGES, _FEWEST_IMAGES = 64, 2  # on a side
_SAMPLE_PIXELS = 2**20  # on a side
_COARSEST_PIXELS, _COARSEST_EXACT_PIXELS = 64, 2048
_COARSE_SHARE = 1 / 16  # of the time, for each coarser copy
# Time grows about with a power of the number of pixels, and the power itself creeps up.
_USUAL_POWER, _LEAST_POWER, _MOST_POWER, _POWER_CREEP = 1.75, 1.0, 2.5, 0.1
_LEAST_TELLING_SECONDS = 1e-3  # a pair that takes less says little of that power


class Budget(NamedTuple):
    """Timing takes `seconds`, or longer to time so many `pairs`, up to `most_seconds`."""

    seconds: float
    pairs: float = 0.0
    most_seconds: float = 0.0

    def given(self, pair_seconds: float) -> float:
        return max(self.seconds, min(self.pairs * pair_seconds, self.most_seconds))


class Timing(NamedTuple):
    pair_seconds: float  # on one core
    pairs: int  # that were timed
    extrapolated: bool  # from coarser images, because the real ones would have taken too long


class Sample(NamedTuple):
    rows: Images
    columns: Images


def sample_size(largest_size: int, generous: bool = False) -> int:
    """Large images differ widely in their time, so an estimate for users needs more of them."""
    fitting = _SAMPLE_PIXELS * (8 if generous else 1) // largest_size
    return max(min(_SAMPLE_IMAGES, fitting), _FEWEST_IMAGES)


def draw(count: int, size: int, take: Callable[[np.ndarray], Images], half: int) -> Images:
    """Draw images from all over a data set.

    The draws for `half` 0 and 1 have no image in common, if there are enough images.
    """
    chosen = np.random.default_rng(0).choice(count, min(2 * size, count), replace=False)
    return take(np.sort(chosen[half % count :: 2]))


def time_pairs(distance: Distance, sample: Sample, budget: Budget, stop: StopSignal) -> Timing:
    """Estimate the time of a pair, keeping roughly to the budget however slow a pair is."""
    # Timing runs as a task, so that the run's time limit and signals can end it.
    (outcome,) = InProcessExecutor(stop).map(lambda _: _time(distance, sample, budget), [None])
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def _time(distance: Distance, sample: Sample, budget: Budget) -> Timing:
    """Average the time over a few pairs of supports, which share the budget."""
    chosen = list(itertools.product(sample.rows.groups[:2], sample.columns.groups[-2:]))
    share = Budget._make(each / len(chosen) for each in budget)
    timings = []
    for rows, columns in chosen:
        pairing = Pairing.of(distance, rows.support, columns.support)
        first = pairing.spread(rows.values, pairing.row_cells)
        second = pairing.spread(columns.values, pairing.column_cells)
        timings.append(_climb(pairing.distance, (first, second), share))
    seconds, pairs, extrapolated = zip(*timings, strict=True)
    return Timing(sum(seconds) / len(seconds), sum(pairs), any(extrapolated))


def _climb(distance: Distance, sample: tuple[np.ndarray, np.ndarray], budget: Budget) -> Timing:
    """Go from coarse copies of the images towards the real ones, while there is time."""
    build_solver(distance)  # which refuses what cannot fit in memory
    ladder = [distance.geometry]  # each is twice as coarse as the one before
    coarsest = _COARSEST_EXACT_PIXELS if distance.method.exact else _COARSEST_PIXELS
    while max(ladder[-1].sizes) > coarsest and (coarser := ladder[-1].coarser(2)):
        ladder.append(coarser)
    last_pixels, last_seconds = 0, 0.0
    while True:
        coarse = dataclasses.replace(distance, geometry=ladder.pop(), mask=None)
        rows, columns = (_coarse_masses(distance, pixels, coarse, len(ladder)) for pixels in sample)
        share = _COARSE_SHARE if ladder else 1.0
        seconds, pairs = _time_batches(coarse, rows, columns, budget, share)
        if not ladder:
            return Timing(seconds, pairs, extrapolated=False)
        pixels, power = max(coarse.geometry.sizes), _USUAL_POWER
        if last_seconds > _LEAST_TELLING_SECONDS:
            power = math.log(seconds / last_seconds, pixels / last_pixels) + _POWER_CREEP
            power = min(max(power, _LEAST_POWER), _MOST_POWER)
        finer, finest = (seconds * (max(ladder[at].sizes) / pixels) ** power for at in (-1, 0))
        if finer * min(pairs, build_solver(coarse).least_batch) > budget.given(finest):
            return Timing(finest, pairs, extrapolated=True)
        last_pixels, last_seconds = pixels, seconds


def _time_batches(
    distance: Distance, rows: np.ndarray, columns: np.ndarray, budget: Budget, share: float
) -> tuple[float, int]:
    """The mean time of a pair in ever larger batches, and the number of their pairs."""
    solver = build_solver(distance)
    turn, row = np.divmod(np.arange(len(rows) * len(columns)), len(rows))
    waiting = np.column_stack([row, (row + turn) % len(columns)])  # every image soon takes part
    spent, timed, batch = 0.0, 0, solver.least_batch
    while batch > 0 and timed < len(waiting):
        pairs = waiting[timed : timed + batch]
        spent, timed = spent + _time_batch(solver, rows, columns, pairs), timed + len(pairs)
        left = share * budget.given(spent / timed) - spent
        batch = min(timed, int(left / spent * timed))
        batch -= batch % solver.least_batch
    return spent / timed, timed


def _time_batch(solver: Solver, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> float:
    """Time a batch, and time it again if it was the first to load some part of the solver."""
    while True:
        compiling: list[float] = []
        began = time.thread_time()
        # The work itself reports an unproved pair, with the images' names.
        with event.install_timer("numba:compiler_lock", compiling.append), suppress(UnprovedPair):
            solver.solve_pairs(rows, columns, pairs)
        spent = max(time.thread_time() - began, 1e-7)
        if sum(compiling) < spent / 10:
            return spent


def _coarse_masses(
    fine: Distance, pixels: np.ndarray, coarse: Distance, halvings: int
) -> np.ndarray:
    masses = fine.masses(pixels)
    if len(coarse.geometry.shape) > 1:
        masses = masses.reshape(pixels.shape)
    for axis in range(1, masses.ndim):
        masses = np.add.reduceat(masses, np.arange(0, masses.shape[axis], 2**halvings), axis)
    return np.ascontiguousarray(masses.reshape(len(masses), -1))
