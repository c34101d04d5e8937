"""How pairs are loaded into the lanes of the vectors, and how their answers are taken out."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels import layout
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import (
    EXTENT,
    FORWARD,
    FRAME_FIELDS,
    INWARD,
    OUTWARD,
    SIZE,
    STRIDE,
    GridLayout,
    SweepPlan,
    apply_kernel,
    copy_box,
    find_box,
    per_pair,
    place,
    plan_sweeps,
    vectors,
)
from otdist.solvers.entropic.sinkhorn.domains import (
    LEAST_MASS,
    AxisKernel,
    LaneSide,
    marginal,
    weighted_log_ratio,
)
from otdist.solvers.jit.decorators import jit_inline, jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    any_lane,
    at_least,
    doubles,
    fill,
    fma,
    load,
    store,
    where,
)

IDLE = -1
OVERFLOWED = -1  # in place of a pair's iterations


class BatchSide(NamedTuple):
    masses: np.ndarray  # (images, pixels)
    boxes: np.ndarray  # (images, 6): the start of a frame, or zeros until it is needed
    potentials: np.ndarray  # (pairs, pixels) for the scalings, as the domain holds them; or no rows


class PairBatch(NamedTuple):
    """The pairs to solve, and room for their answers."""

    rows: BatchSide
    columns: BatchSide
    pairs: np.ndarray
    budget: np.ndarray  # fits
    start: np.ndarray  # (pairs, pixels): log₂ v, or no rows
    tol: float
    yielding: float  # reg/(ρ + reg) under a KL penalty ρ, else 0
    value: np.ndarray
    entropic: np.ndarray  # W/reg in bits, or no entries
    log_totals: np.ndarray  # the sum of both sides' `log_total`
    error: np.ndarray
    iterations: np.ndarray


class Lanes(NamedTuple):
    """The pairs that are being solved.

    Each array from `pair` on is one vector. A pair that is solved alone fills all of its lanes.
    """

    grid: GridLayout
    unit_costs: tuple[float, ...]  # of moving by one pixel along each axis
    rows: LaneSide
    columns: LaneSide
    sweeps: SweepPlan
    image: np.ndarray  # the kernel times one side's scalings
    scratch: np.ndarray
    pair: np.ndarray  # its index in the batch, or IDLE
    fits: np.ndarray
    budget: np.ndarray  # 0 in an idle lane
    error: np.ndarray
    value: np.ndarray
    entropic: np.ndarray
    ending: np.ndarray  # 1 where the pair is done, OVERFLOWED where it is given up, else 0


def new_lanes(grid: GridLayout, unit_costs: tuple[float, ...], relaxed: bool) -> Lanes:
    def large() -> np.ndarray:
        return vectors(layout.capacity(grid.shape, grid.lanes), np.float64)

    def side() -> LaneSide:
        frame = np.zeros(FRAME_FIELDS, np.int64)
        frame[EXTENT:STRIDE] = grid.shape
        given = large() if relaxed else np.empty(0)
        return LaneSide(frame, large(), large(), given, vectors(LANES, np.float64))

    sweeps, pair = layout.new_sweep_plan(grid, large()), np.zeros(LANES, np.int64)
    small = (vectors(LANES, np.float64) for _ in range(6))
    return Lanes(grid, unit_costs, side(), side(), sweeps, large(), large(), pair, *small)


@jit_inner
def vacate(lanes: Lanes, nothing: float) -> None:
    """Make every lane idle and empty."""
    for lane in range(LANES):
        lanes.pair[lane], lanes.budget[lane] = IDLE, 0
    for side in lanes.rows, lanes.columns:
        fill(side.masses, 0, len(side.masses), nothing)
        fill(side.scalings, 0, len(side.scalings), nothing)
        fill(side.given, 0, len(side.given), nothing)


@jit_inner
def refill(
    lanes: Lanes, batch: PairBatch, waiting: int, logarithmic: bool, from_masses: bool
) -> int:
    """Give each idle lane the next pair from `waiting` on, and return the first that still waits.

    Unless the batch has a start, v begins as 1 on the support, or as the masses.
    """
    grid, rows, columns = lanes.grid, lanes.rows, lanes.columns
    for lane in range(grid.lanes):
        if lanes.pair[lane] != IDLE or waiting == len(batch.pairs):
            continue
        lanes.pair[lane] = waiting
        for slot in range(lane, LANES, grid.lanes):
            lanes.budget[slot], lanes.fits[slot] = batch.budget[waiting], 0
        for which in range(2):
            images, side = (batch.columns, columns) if which else (batch.rows, rows)
            _load_masses(grid, images, batch.pairs[waiting, which], side, lane, which == 0)
        plan_sweeps(lanes.sweeps.passes, grid, columns.frame, rows.frame)
        if len(batch.start):
            copy_box(batch.start[waiting], columns.scalings, grid, columns.frame, lane, INWARD)
        if logarithmic:
            _take_logarithms(rows, lane, grid.lanes)
            _take_logarithms(columns, lane, grid.lanes)
        if len(rows.given):
            _keep_masses(rows, lane, grid.lanes)
            _keep_masses(columns, lane, grid.lanes)
        _start(columns, lane, grid.lanes, logarithmic, len(batch.start) > 0, from_masses)
        waiting += 1
    return waiting


@jit_inline
def _load_masses(
    grid: GridLayout, images: BatchSide, image: int, side: LaneSide, lane: int, transposed: bool
) -> None:
    frame, masses = side.frame, side.masses
    if grid.lanes == 1:
        if images.boxes[image, EXTENT] == 0:
            find_box(images.masses[image], grid, images.boxes[image])
        for field in range(STRIDE):
            frame[field] = images.boxes[image, field]
    place(frame, grid.lanes, transposed)
    if grid.lanes == 1:
        fill(masses, 0, frame[SIZE], 0.0)
    copy_box(images.masses[image], masses, grid, frame, lane, INWARD)
    for slot in range(0, frame[SIZE], LANES):
        mass = load(masses, slot)  # other lanes may hold logarithms, which are not positive
        store(masses, slot, where(mass > 0.0, at_least(mass, LEAST_MASS), mass))


@jit_inner
def _take_logarithms(side: LaneSide, lane: int, lanes: int) -> None:
    for slot in range(lane, side.frame[SIZE], lanes):
        side.masses[slot] = math.log2(side.masses[slot]) if side.masses[slot] > 0 else LOG_ZERO


@jit_inner
def _keep_masses(side: LaneSide, lane: int, lanes: int) -> None:
    for slot in range(lane, side.frame[SIZE], lanes):
        side.given[np.uint64(slot)] = side.masses[np.uint64(slot)]


@jit_inline
def _start(
    columns: LaneSide, lane: int, lanes: int, logarithmic: bool, given: bool, from_masses: bool
) -> None:
    masses, scalings = columns.masses, columns.scalings
    nothing, one = (LOG_ZERO, 0.0) if logarithmic else (0.0, 1.0)
    for slot in range(lane, columns.frame[SIZE], lanes):
        at = np.uint64(slot)
        if from_masses and not given:
            scalings[at] = masses[at]
        elif masses[at] == nothing:
            scalings[at] = nothing
        elif not given:
            scalings[at] = one
        elif not logarithmic:
            scalings[at] = np.exp2(scalings[at])


@jit_inline
def finish(
    kernel: AxisKernel, lanes: Lanes, batch: PairBatch, error: Simd, spent: Simd, overflow: Simd
) -> int:
    """Release the pairs that converged, `spent` their budget or overflowed, and count them."""
    done = (error <= batch.tol) | spent
    ending = where(overflow, OVERFLOWED, where(done, doubles(1.0), 0.0))
    ending = where(load(lanes.budget, 0) > 0.0, ending, 0.0)
    if not any_lane(absolute(ending) > 0.0):
        return 0
    store(lanes.ending, 0, ending)
    store(lanes.error, 0, error)
    if any_lane(ending > 0.0):
        _evaluate(kernel, lanes)
        if len(batch.entropic):
            _evaluate_entropic(kernel, lanes)
    return _release(lanes, batch)


@jit_inner
def _evaluate(kernel: AxisKernel, lanes: Lanes) -> None:
    """Find ⟨C, P⟩ in every lane, as a sum over the axes of that axis's kernel times its cost."""
    rows, image = lanes.rows, lanes.scratch
    value = doubles(0.0)
    for axis in range(lanes.grid.first_axis, 3):
        apply_kernel(kernel, lanes.sweeps, FORWARD, lanes.columns.scalings, image, axis)
        total = doubles(0.0)
        for slot in range(0, rows.frame[SIZE], LANES):
            total += marginal(kernel, load(rows.scalings, slot), load(image, slot))
        value = fma(total, lanes.unit_costs[axis], value)
    store(lanes.value, 0, per_pair(value, lanes.grid.lanes))


@jit_inner
def _evaluate_entropic(kernel: AxisKernel, lanes: Lanes) -> None:
    total = doubles(0.0)
    for side in lanes.rows, lanes.columns:
        for slot in range(0, side.frame[SIZE], LANES):
            total += weighted_log_ratio(kernel, load(side.scalings, slot), load(side.masses, slot))
    store(lanes.entropic, 0, per_pair(total, lanes.grid.lanes))


@jit_inner
def _release(lanes: Lanes, batch: PairBatch) -> int:
    """Write the answers of the pairs that end, and return how many they are."""
    grid, count = lanes.grid, 0
    for lane in range(grid.lanes):
        index = lanes.pair[lane]
        if index == IDLE or lanes.ending[lane] == 0:
            continue
        lanes.pair[lane], lanes.budget[lane], count = IDLE, 0, count + 1
        if lanes.ending[lane] == OVERFLOWED:
            batch.iterations[index] = OVERFLOWED
            continue
        batch.iterations[index] = lanes.fits[lane]
        batch.value[index], batch.error[index] = lanes.value[lane], lanes.error[lane]
        if len(batch.entropic):
            batch.entropic[index] = lanes.entropic[lane]
        for which in range(2):
            images, side = (batch.columns, lanes.columns) if which else (batch.rows, lanes.rows)
            batch.log_totals[index] += side.log_total[lane]
            if len(images.potentials):
                copy_box(images.potentials[index], side.scalings, grid, side.frame, lane, OUTWARD)
    return count
