"""Sinkhorn's iteration as it is printed: a row fit, a column fit, and so on."""

import math

from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import BACKWARD, FORWARD, SIZE, apply_kernel, per_pair
from otdist.solvers.entropic.kernels.machine import (
    flush_subnormals,
    poll_while_flushing,
    restore_subnormals,
)
from otdist.solvers.entropic.kernels.separable import PLAIN
from otdist.solvers.entropic.sinkhorn.batching import Lanes, PairBatch, finish, refill, vacate
from otdist.solvers.entropic.sinkhorn.domains import (
    AxisKernel,
    LaneSide,
    fit,
    marginal,
    overflows,
    plain_masses,
    relax,
)
from otdist.solvers.jit.decorators import jit_entry, jit_inline
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    doubles,
    load,
    store,
    where,
)


@jit_entry
def alternate(kernel: AxisKernel, lanes: Lanes, batch: PairBatch) -> None:
    """Solve a batch. The pass that prepares a fit also measures the error of the one before."""
    state = flush_subnormals()
    vacate(lanes, kernel.nothing)
    waiting = finished = effort = 0
    fitted_sum = doubles(0.0)
    on_columns = FORWARD
    while finished < len(batch.pairs):
        effort = poll_while_flushing(effort + len(lanes.image), state)
        if not on_columns:
            waiting = refill(lanes, batch, waiting, kernel.nothing == LOG_ZERO, FORWARD)
        side, other = (lanes.columns, lanes.rows) if on_columns else (lanes.rows, lanes.columns)
        apply_kernel(kernel, lanes.sweeps, on_columns, other.scalings, lanes.image, PLAIN)
        if batch.yielding:
            relax(kernel, side, lanes.image, batch.yielding, lanes.grid.lanes)
        error, own_sum = _measure(kernel, lanes, side)
        fits = load(lanes.fits, 0)
        begun = fits > 0.0  # before that, u is left over from another pair
        overflow = begun & overflows(kernel, fitted_sum, own_sum)
        spent = load(lanes.budget, 0) <= fits
        finished += finish(kernel, lanes, batch, where(begun, error, math.inf), spent, overflow)
        fitted_sum = per_pair(fit(kernel, side, lanes.image), lanes.grid.lanes)
        store(lanes.fits, 0, fits + 1.0)
        on_columns = FORWARD if on_columns else BACKWARD
    restore_subnormals(state)


@jit_inline
def _measure(kernel: AxisKernel, lanes: Lanes, side: LaneSide) -> tuple[Simd, Simd]:
    """The error of a side's marginal, and the sum of its scalings."""
    error = total = doubles(0.0)
    for slot in range(0, side.frame[SIZE], LANES):
        scaling = load(side.scalings, slot)
        reached = marginal(kernel, scaling, load(lanes.image, slot))
        error += absolute(reached - plain_masses(kernel, load(side.masses, slot)))
        total += scaling
    return per_pair(error, lanes.grid.lanes), per_pair(total, lanes.grid.lanes)
