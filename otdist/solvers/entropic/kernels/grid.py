"""One pair's passes under the separable costs, by the same sweeps that batches of pairs use.

Each image is cropped to the box around its mass. A pass scatters one side's potentials into that
side's box, sweeps along every axis, and gathers the results from the other side's box.
"""

import functools
import math
from typing import Any

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.entropic.kernels import elementary
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO, exp, larger, largest, log
from otdist.solvers.entropic.kernels.envelopes import Cones, Parabolas
from otdist.solvers.entropic.kernels.kernel import LOG_TOTALS, PEAKS, Kernel, PairBoxes
from otdist.solvers.entropic.kernels.layout import (
    BACKWARD,
    CORNER,
    EXTENT,
    FORWARD,
    FRAME_FIELDS,
    SIZE,
    STRIDE,
    GridLayout,
    SweepPlan,
    apply_kernel,
    arrange,
    capacity,
    new_sweep_plan,
    place,
    plan_sweeps,
)
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, span
from otdist.solvers.entropic.kernels.log_separable import (
    LogGaussianBand,
    LogRecursiveFilter,
    new_log_band,
)
from otdist.solvers.entropic.kernels.machine import flush_subnormals, restore_subnormals
from otdist.solvers.entropic.kernels.powers import LN2
from otdist.solvers.entropic.kernels.separable import (
    BAND_MARGIN,
    PLAIN,
    SMALLEST_ENTRY,
    GaussianBand,
    RecursiveFilter,
    new_band,
)
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner
from otdist.solvers.jit.simd import LANES, fill

# Plain sums are far quicker than sums of logarithms, but they lose every term below exp(−690) of
# the largest potential. So a plain sum is trusted only if it is above exp(−600) of that.
_TRUSTED_RANGE = 600.0
_LEAST_TRUSTED_SUM = math.exp(-_TRUSTED_RANGE)
_BAND_DEPTH = -math.log(SMALLEST_ENTRY)

# `PairBoxes.work` holds this many boxes, and then this many lines of vectors for the log domain.
_SOURCE, _TARGET, _SPARE = range(3)
_WORK_BOXES = _WORK_LINES = 3

NO_BANDS = np.empty((2, 0))


class SeparableCosts:
    """What the passes of all pairs on one grid have in common."""

    def __init__(self, axes: EvenAxes) -> None:
        self.layout, spacing = arrange(axes.shape, axes.spacing)
        self.squared = axes.power == 2
        self._step_costs = tuple(float(step) ** axes.power for step in spacing)
        strides, shape = np.array([self.layout.strides, self.layout.shape])[..., None]
        # Each pixel's position along the three axes, for the pixels of both images.
        self.positions = np.tile(np.arange(axes.sizes[0]) // strides % shape, 2)
        self._passes = new_sweep_plan(self.layout, NO_BANDS).passes

    def boxes_around(self, pixels: np.ndarray, rows: int) -> PairBoxes:
        """Crop both images. The first `rows` of the `pixels` belong to the first image."""
        longest, box_size = max(self.layout.shape), capacity(self.layout.shape, 1)
        boxes = PairBoxes(
            self._step_costs,
            box_size,
            frames=np.empty((2, FRAME_FIELDS), np.int64),
            passes=self._passes.copy(),
            slots=np.empty(len(pixels), np.uint64),
            work=np.empty(_WORK_BOXES * box_size + (_WORK_LINES * longest + 1) * LANES),
            windows=np.empty((longest, 2), np.int64),
        )
        crop(self.layout, self.positions, pixels, rows, boxes)
        return boxes

    def bands(self, reg: float) -> np.ndarray:
        """The tables for `Kernel.bands`."""
        return _bands(self._step_costs, self.layout.shape, reg) if self.squared else NO_BANDS


@functools.lru_cache(maxsize=2)
def separable_costs(axes: EvenAxes) -> SeparableCosts:
    """Keep the latest grids, because setting one up would be much of the time of a small solve."""
    return SeparableCosts(axes)


@functools.lru_cache(maxsize=32)
def _bands(step_costs: tuple[float, ...], shape: tuple[int, ...], reg: float) -> np.ndarray:
    def tables(rates: np.ndarray) -> np.ndarray:
        return np.concatenate([new_band(rates, shape).table, new_log_band(rates, shape).table])

    return np.stack([tables(np.array(step_costs) / reg), tables(np.zeros(3))])


@jit_entry
def crop(
    layout: GridLayout, positions: np.ndarray, pixels: np.ndarray, rows: int, boxes: PairBoxes
) -> None:
    """Fit the `boxes` around each side's `pixels`, and plan the sweeps from one to the other."""
    for side in ROWS, COLUMNS:
        frame, own = boxes.frames[side], pixels[span(rows, side)]
        for axis in range(3):
            first = last = positions[axis, own[0]]
            for i in range(len(own)):
                first, last = (
                    min(first, positions[axis, own[i]]),
                    max(last, positions[axis, own[i]]),
                )
            frame[CORNER + axis], frame[EXTENT + axis] = first, last - first + 1
        place(frame, layout.lanes, side == ROWS)
        slots = boxes.slots[span(rows, side)]
        for i in range(len(own)):
            slot = 0
            for axis in range(3):
                slot += (positions[axis, own[i]] - frame[CORNER + axis]) * frame[STRIDE + axis]
            slots[i] = slot
    plan_sweeps(boxes.passes, layout, boxes.frames[COLUMNS], boxes.frames[ROWS])


@jit_entry
def cityblock_pass(kernel: Kernel, wanted: int, side: int, w: np.ndarray, out: np.ndarray) -> None:
    x, y, z = rates = _rates(kernel, kernel.lines.inverse_reg)
    plain = RecursiveFilter((exp(-x), exp(-y), exp(-z)), SMALLEST_ENTRY, 0.0)
    boxes, work = kernel.boxes, kernel.boxes.work
    lines = work[_line(boxes, 0)], work[_line(boxes, 1)], work[_line(boxes, 2)]
    logarithmic = LogRecursiveFilter(
        _rates(kernel, kernel.lines.inverse_reg / LN2), *lines, LOG_ZERO
    )
    _run_pass(kernel, (plain, logarithmic, Cones(rates, LOG_ZERO)), wanted, side, w, out)


@jit_entry
def squared_pass(kernel: Kernel, wanted: int, side: int, w: np.ndarray, out: np.ndarray) -> None:
    boxes, longest = kernel.boxes, len(kernel.boxes.windows)
    x, y, z = rates = _rates(kernel, kernel.lines.inverse_reg)
    tables, centre = kernel.bands[int(kernel.lines.inverse_reg == 0)], longest + BAND_MARGIN
    radius = _radius(x, longest), _radius(y, longest), _radius(z, longest)
    plain = GaussianBand(tables, centre, radius, SMALLEST_ENTRY, 0.0)
    log_table = tables[3 * 2 * (2 * centre + 1) :]
    lines = boxes.work[_line(boxes, 0)], boxes.work[_line(boxes, 1)]
    logarithmic = LogGaussianBand(log_table, longest, *lines, boxes.windows, LOG_ZERO)
    _run_pass(kernel, (plain, logarithmic, Parabolas(rates, LOG_ZERO)), wanted, side, w, out)


@jit_inline
def _rates(kernel: Kernel, factor: float) -> tuple[float, float, float]:
    x, y, z = kernel.boxes.step_costs
    return x * factor, y * factor, z * factor


@jit_inline
def _radius(rate: float, longest: int) -> int:
    """The number of steps beyond which a band's entries are 0."""
    return int(min(math.sqrt(_BAND_DEPTH / rate), longest))


@jit_inline
def _box(boxes: PairBoxes, number: int) -> slice:
    """Where a box lies in `boxes.work`. Each begins on a cache line."""
    start = -np.int64(boxes.work.ctypes.data) // 8 % LANES + number * boxes.box_size
    return slice(start, start + boxes.box_size)


@jit_inline
def _line(boxes: PairBoxes, number: int) -> slice:
    """Where a line of vectors lies in `boxes.work`, after the boxes."""
    size = len(boxes.windows) * LANES
    start = _box(boxes, _WORK_BOXES).start + number * size
    return slice(start, start + size)


@jit_inline
def _run_pass(
    kernel: Kernel, operators: tuple, wanted: int, side: int, w: np.ndarray, out: np.ndarray
) -> None:
    """`operators` holds the cost's sweeps for plain sums, for logarithms and for largest terms."""
    plain, logarithmic, envelope = operators
    rows, state = kernel.lines.rows, flush_subnormals()
    own, across, results = w[span(rows, side)], w[span(rows, 1 - side)], out[span(rows, side)]
    if wanted == PEAKS:
        _cross(kernel, envelope, PLAIN, side, across, results)
    elif wanted == LOG_TOTALS:
        if not _sum_plainly(kernel, plain, PLAIN, side, across, results):
            _sum_logarithms(kernel, logarithmic, PLAIN, side, across, results)
    else:  # the cost is a sum over the axes, and so is that of the plan
        fits_plain_sums = largest(own) + largest(across) < _TRUSTED_RANGE
        along_axis = kernel.scratch[: len(own)]
        elementary.fill(results, 0.0)
        for axis in range(4 - len(kernel.boxes.passes), 3):  # one of the passes only transposes
            if fits_plain_sums:
                _sum_plainly(kernel, plain, axis, side, across, along_axis)
            else:
                _sum_logarithms(kernel, logarithmic, axis, side, across, along_axis)
            step_cost = kernel.boxes.step_costs[axis]
            for i in range(len(own)):
                results[i] += step_cost * exp(own[i] + along_axis[i])
    restore_subnormals(state)


@jit_inline
def _sum_plainly(
    kernel: Kernel, operator: Any, variant: int, side: int, across: np.ndarray, out: np.ndarray
) -> bool:
    """Set out_i = ln Σ_j exp(across_j − C_ij/reg), and return whether every sum is trusted."""
    top, terms = largest(across), kernel.boxes.work[_box(kernel.boxes, _SPARE)][: len(across)]
    for j in range(len(across)):
        terms[j] = exp(across[j] - top)
    _cross(kernel, operator, variant, side, terms, out)
    minus_least = LOG_ZERO
    for i in range(len(out)):
        minus_least = larger(minus_least, -out[i])
        logarithm = top + log(out[i])
        out[i] = logarithm if out[i] > SMALLEST_ENTRY else LOG_ZERO
    return -minus_least > _LEAST_TRUSTED_SUM


@jit_inner
def _sum_logarithms(
    kernel: Kernel, operator: Any, variant: int, side: int, across: np.ndarray, out: np.ndarray
) -> None:
    """Find the same sums in the log domain, whose sweeps work in base 2."""
    terms = kernel.boxes.work[_box(kernel.boxes, _SPARE)][: len(across)]
    for j in range(len(across)):
        terms[j] = larger(across[j] / LN2, LOG_ZERO)
    _cross(kernel, operator, variant, side, terms, out)
    for i in range(len(out)):
        out[i] *= LN2


@jit_inline
def _cross(
    kernel: Kernel, operator: Any, variant: int, side: int, terms: np.ndarray, out: np.ndarray
) -> None:
    """Apply `operator` to the other side's `terms`, which may lie in the spare box."""
    boxes, rows = kernel.boxes, kernel.lines.rows
    source, target = boxes.work[_box(boxes, _SOURCE)], boxes.work[_box(boxes, _TARGET)]
    source_slots, target_slots = boxes.slots[span(rows, 1 - side)], boxes.slots[span(rows, side)]
    fill(source, 0, boxes.frames[1 - side, SIZE], operator.nothing)
    for j in range(len(source_slots)):
        source[source_slots[j]] = terms[j]
    sweeps = SweepPlan(boxes.passes, boxes.work[_box(boxes, _SPARE)])
    apply_kernel(operator, sweeps, FORWARD if side == ROWS else BACKWARD, source, target, variant)
    for i in range(len(target_slots)):
        out[i] = target[target_slots[i]]
