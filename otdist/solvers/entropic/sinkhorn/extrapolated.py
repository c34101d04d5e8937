"""Sinkhorn with extrapolation: fit the rows, and step v as the history and the pyramid suggest.

With the rows fitted, the dual objective is a convex function of log v, and its gradient is the
columns' excess of mass. A step is kept only if the objective's slopes at its two ends say that it
fell. Otherwise the step is shortened once, and then replaced by a plain column fit. Such a fit
always gains, and one comes at least every `_LONGEST_STREAK` steps.

Under a KL penalty those slopes hold only for short steps. But there the objective itself comes
free, as the sum of the two sides' `log_total`, so it must not rise either.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels import anderson
from otdist.solvers.entropic.kernels.anderson import MEMORY, AndersonHistory
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import (
    BACKWARD,
    FORWARD,
    SIZE,
    GridLayout,
    apply_kernel,
    capacity,
    per_pair,
    vectors,
)
from otdist.solvers.entropic.kernels.machine import (
    flush_subnormals,
    poll_while_flushing,
    restore_subnormals,
)
from otdist.solvers.entropic.kernels.separable import PLAIN
from otdist.solvers.entropic.sinkhorn.batching import Lanes, PairBatch, finish, refill, vacate
from otdist.solvers.entropic.sinkhorn.domains import (
    AxisKernel,
    compare,
    fit,
    gauge,
    move,
    overflows,
    plain_masses,
    relax,
)
from otdist.solvers.entropic.sinkhorn.pyramid import (
    CorrectionPyramid,
    build_levels,
    correct,
    pyramid_capacity,
    weigh_levels,
)
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    at_most,
    doubles,
    fill,
    fma,
    load,
    singles,
    store,
    where,
)

_SHORTENING = 0.25
_LONGEST_STREAK = 48  # steps between restarts, which end the stagnation that a short memory brings
# A plain fit starts with a slope of at least error². A step far flatter than that is futile.
_LEAST_SLOPE = 0.1
_SLOPE_NOISE = 1e-5  # a slope's rounding error, as a share of the sum of its terms' sizes
_OBJECTIVE_NOISE = 1e-10


class Stepping(NamedTuple):
    """The arrays on the columns' side from which steps are made. All but `base` are singles."""

    base: np.ndarray  # v at the last accepted iterate
    change: np.ndarray  # the change of log₂ v since then
    weights: np.ndarray  # the masses
    excess: np.ndarray  # the marginal less the masses
    residual: np.ndarray
    scratch: np.ndarray
    correction: np.ndarray
    history: AndersonHistory


def new_stepping(grid: GridLayout) -> Stepping:
    size = capacity(grid.shape, grid.lanes)
    change, weights, excess, residual, scratch = (vectors(size, np.float32) for _ in range(5))
    base, correction = vectors(size, np.float64), vectors(pyramid_capacity(grid), np.float32)
    history = anderson.new_history(size)
    return Stepping(base, change, weights, excess, residual, scratch, correction, history)


@jit_entry
def extrapolate(
    kernel: AxisKernel,
    lanes: Lanes,
    stepping: Stepping,
    pyramid: CorrectionPyramid,
    batch: PairBatch,
) -> None:
    """Solve a batch."""
    state = flush_subnormals()
    vacate(lanes, kernel.nothing)
    fill(stepping.correction, 0, len(stepping.correction), 0.0)
    count = lanes.grid.lanes
    waiting = finished = newest = effort = int64(0)
    streak = slope = singles(0.0)
    plain, retrying, highest_objective = streak == 0.0, streak > 0.0, doubles(0.0)
    while finished < len(batch.pairs):
        effort = poll_while_flushing(effort + len(lanes.image), state)
        refilling = waiting < min(finished + count, len(batch.pairs))
        if refilling:
            waiting = refill(lanes, batch, waiting, kernel.nothing == LOG_ZERO, BACKWARD)
            build_levels(pyramid, lanes.grid, lanes.columns.frame)
        size, fresh = lanes.columns.frame[SIZE], load(lanes.fits, 0) == 0.0
        fits = where(fresh, 1.0, load(lanes.fits, 0) + 2.0)
        store(lanes.fits, 0, fits)

        apply_kernel(kernel, lanes.sweeps, FORWARD, lanes.columns.scalings, lanes.image, PLAIN)
        if batch.yielding:
            relax(kernel, lanes.rows, lanes.image, batch.yielding, count)
        row_sum = per_pair(fit(kernel, lanes.rows, lanes.image), count)
        apply_kernel(kernel, lanes.sweeps, BACKWARD, lanes.rows.scalings, lanes.image, PLAIN)
        if batch.yielding:
            relax(kernel, lanes.columns, lanes.image, batch.yielding, count)
        if refilling or batch.yielding > 0:
            _weigh(kernel, lanes, stepping)
            if pyramid.helps:
                weigh_levels(pyramid, stepping.weights)
        error, level, first_slope, last_slope, noise = _measure(kernel, lanes, stepping)

        spare_fits = load(lanes.budget, 0) - fits
        overflow = overflows(kernel, row_sum, level)
        finished += finish(kernel, lanes, batch, error, spare_fits < 2.0, overflow)
        if finished == waiting:
            continue

        slope = where(retrying, slope * _SHORTENING, first_slope)
        objective = load(lanes.rows.log_total, 0) + load(lanes.columns.log_total, 0)
        accepted = fresh | plain | ((slope + last_slope <= 0.0) & (objective <= highest_objective))
        allowed = fma(absolute(objective) + 1.0, _OBJECTIVE_NOISE, objective)
        highest_objective = where(accepted, allowed, highest_objective)
        futile = slope + singles(error * error * _LEAST_SLOPE) + noise * _SLOPE_NOISE >= 0.0
        restart = fresh | (retrying & ~accepted) | (futile & ~plain) | (streak >= _LONGEST_STREAK)
        streak = where(restart, 0.0, streak + 1.0)
        plain = restart | (spare_fits < 4.0)  # never end on an untried step
        retrying = ~(accepted | plain)

        if pyramid.helps:
            correct(pyramid, stepping.scratch, stepping.correction)
        newest += 1
        last_step = stepping.weights, stepping.change, stepping.residual, stepping.correction
        depth = at_most(streak, MEMORY)
        anderson.next_step(
            stepping.history, newest, size, last_step, depth, accepted, count, stepping.scratch
        )
        shift = gauge(kernel, row_sum, level)
        _take_step(kernel, lanes, stepping, accepted, plain, shift)
    restore_subnormals(state)


@jit_inline
def _weigh(kernel: AxisKernel, lanes: Lanes, stepping: Stepping) -> None:
    for slot in range(0, lanes.columns.frame[SIZE], LANES):
        masses = plain_masses(kernel, load(lanes.columns.masses, slot))
        store(stepping.weights, slot, singles(masses))


@jit_inline
def _measure(kernel: AxisKernel, lanes: Lanes, stepping: Stepping) -> tuple[Simd, ...]:
    """Return the error, the level of v, the last step's slope at both ends, and its noise."""
    columns, count = lanes.columns, lanes.grid.lanes
    error = first_slope = last_slope = noise = singles(0.0)
    level = doubles(0.0)
    for slot in range(0, columns.frame[SIZE], LANES):
        weight, change = load(stepping.weights, slot), load(stepping.change, slot)
        excess, residual, part = compare(kernel, columns, lanes.image, weight, slot)
        error += absolute(excess)
        level += part
        first_slope = fma(load(stepping.excess, slot), change, first_slope)
        last_slope = fma(excess, change, last_slope)
        noise += absolute(excess * change)
        store(stepping.excess, slot, excess)
        store(stepping.residual, slot, residual)
        store(stepping.scratch, slot, residual * weight)
    return (
        doubles(per_pair(error, count)),
        per_pair(level, count),
        per_pair(first_slope, count),
        per_pair(last_slope, count),
        per_pair(noise, count),
    )


@jit_inline
def _take_step(
    kernel: AxisKernel, lanes: Lanes, stepping: Stepping, accepted: Simd, plain: Simd, shift: Simd
) -> None:
    columns = lanes.columns
    shift = where(accepted, shift, 0.0 if kernel.nothing == LOG_ZERO else 1.0)
    shrink = singles(_SHORTENING)
    for slot in range(0, columns.frame[SIZE], LANES):
        base = where(accepted, load(columns.scalings, slot), load(stepping.base, slot))
        change = where(accepted, load(stepping.scratch, slot), load(stepping.change, slot) * shrink)
        change = where(plain, load(stepping.history.residual, slot), change)
        moved, change = move(kernel, base, change, load(columns.masses, slot), shift)
        store(stepping.base, slot, base)
        store(stepping.change, slot, change)
        store(columns.scalings, slot, moved)
