"""Passes for the separable costs: one sweep for each axis of the box around both images."""

import math

import numpy as np

from otdist.solvers.entropic.kernels.elementary import LOG_ZERO, exp, fill, larger, largest, log
from otdist.solvers.entropic.kernels.kernel import LOG_TOTALS, PEAKS, Kernel, PairBox
from otdist.solvers.entropic.kernels.lines import span
from otdist.solvers.entropic.kernels.small_box import is_small, sum_in_small_box
from otdist.solvers.entropic.kernels.sweeps import (
    LOG_SUMS,
    MAXIMA,
    SUMS,
    convolve,
    filter_both_ways,
    filter_with_cost,
    zero_of,
)
from otdist.solvers.jit.decorators import constants, jit_entry, jit_inner

(_NO_AXIS,) = constants(-1)

# Plain sums are far quicker than sums of logarithms. Their terms are lifted to the top of the
# range of a float, and dropped below 1, so that no product is subnormal. That loses terms under
# exp(−650) of the largest, so a sum is sound above exp(−600).
_LIFT = 2.0**940
_SOUND_RANGE = 600.0
_LEAST_SOUND_SUM = _LIFT * math.exp(-_SOUND_RANGE)


@jit_entry
def crop(positions: np.ndarray, pixels: np.ndarray, cells: np.ndarray) -> tuple[int, int, int]:
    """The shape of the box around `pixels`. Their flat positions in it go to `cells`."""
    for line in range(len(pixels)):
        cells[line] = 0
    depth = _add_axis(positions[0], pixels, cells)
    height = _add_axis(positions[1], pixels, cells)
    return depth, height, _add_axis(positions[2], pixels, cells)


@jit_inner
def _add_axis(positions: np.ndarray, pixels: np.ndarray, cells: np.ndarray) -> int:
    first = last = positions[pixels[0]]
    for line in range(len(pixels)):
        first, last = min(first, positions[pixels[line]]), max(last, positions[pixels[line]])
    length = last - first + 1
    for line in range(len(pixels)):
        cells[line] = np.int64(cells[line]) * length + positions[pixels[line]] - first
    return length


@jit_entry
def grid_pass(kernel: Kernel, wanted: int, side: int, w: np.ndarray, out: np.ndarray) -> None:
    rows, grid = kernel.lines.rows, kernel.grid
    own, across, results = w[span(rows, side)], w[span(rows, 1 - side)], out[span(rows, side)]
    if wanted == PEAKS:
        _apply(kernel, MAXIMA, _NO_AXIS, side, across, results)
    elif wanted == LOG_TOTALS:
        if not _apply(kernel, SUMS, _NO_AXIS, side, across, results):
            _apply(kernel, LOG_SUMS, _NO_AXIS, side, across, results)
    else:
        arithmetic = SUMS if largest(own) + largest(across) < _SOUND_RANGE else LOG_SUMS
        along_axis = kernel.scratch[: len(own)]
        fill(results, 0.0)
        for axis in range(3):
            if grid.shape[axis] > 1:
                _apply(kernel, arithmetic, axis, side, across, along_axis)
                for i in range(len(own)):
                    results[i] += grid.step_costs[axis] * exp(own[i] + along_axis[i])


@jit_inner
def _apply(
    kernel: Kernel, arithmetic: int, cost_axis: int, side: int, across: np.ndarray, out: np.ndarray
) -> bool:
    """out_i = ln Σ_j exp(across_j − C_ij/reg). Returns whether every sum is sound.

    Along `cost_axis`, a term that lies d steps away is multiplied by d or d².
    """
    grid, rows, inverse_reg = kernel.grid, kernel.lines.rows, kernel.lines.inverse_reg
    sources, targets = grid.cells[span(rows, 1 - side)], grid.cells[span(rows, side)]
    top, terms = 0.0, across
    if arithmetic == SUMS:
        top, terms = largest(across), grid.work[1]
        for j in range(len(across)):
            terms[j] = _LIFT * exp(across[j] - top)
    if arithmetic == SUMS and is_small(grid):
        sum_in_small_box(grid, inverse_reg, cost_axis, terms, sources, targets, out)
    else:
        box = grid.work[0]
        fill(box, zero_of(arithmetic))
        for j in range(len(sources)):
            box[sources[j]] = terms[j]
        _sweep_axes(grid, inverse_reg, arithmetic, cost_axis)
        for i in range(len(targets)):
            out[i] = box[targets[i]]
    return _take_logs(out, top) if arithmetic == SUMS else True


@jit_inner
def _sweep_axes(grid: PairBox, inverse_reg: float, arithmetic: int, cost_axis: int) -> None:
    """Apply the kernel to the box work[0]."""
    work = grid.work
    for axis in range(3):
        length = grid.shape[axis]
        if length == 1:
            continue
        width, rate = work.shape[1] // length, grid.step_costs[axis] * inverse_reg
        if grid.squared:
            convolve(arithmetic, work, width, rate, axis == cost_axis)
        elif axis == cost_axis:
            filter_with_cost(arithmetic, work, width, rate)
        else:
            filter_both_ways(arithmetic, work, width, rate)
        _rotate_axes(arithmetic, work[1], work[0], length)


@jit_inner
def _rotate_axes(arithmetic: int, source: np.ndarray, target: np.ndarray, length: int) -> None:
    """Make the leading axis the last."""
    least, zero = 1.0 if arithmetic == SUMS else LOG_ZERO, zero_of(arithmetic)
    for i in range(len(source)):
        source[i] = zero if source[i] < least else source[i]
    width, whole = len(source) // length, length // 4
    for quad in range(whole):  # four slabs at once make the writes contiguous
        for j in range(width):
            for i in range(4):
                slab = 4 * quad + i
                target[np.uint64(j * length + slab)] = source[np.uint64(slab * width + j)]
    for slab in range(4 * whole, length):
        for j in range(width):
            target[np.uint64(j * length + slab)] = source[np.uint64(slab * width + j)]


@jit_inner
def _take_logs(sums: np.ndarray, top: float) -> bool:
    minus_least = LOG_ZERO
    for i in range(len(sums)):
        minus_least = larger(minus_least, -sums[i])
        logarithm = top + log(sums[i] * (1 / _LIFT))
        sums[i] = logarithm if sums[i] > 0.0 else LOG_ZERO
    return -minus_least > _LEAST_SOUND_SUM
