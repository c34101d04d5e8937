"""Where a pair's pixels lie in the work arrays, and how a separable operator crosses them.

Every grid has three axes here, of which the first may have length 1. With `lanes` = LANES, each
lane of a vector belongs to another pair, and a pixel is one vector. With `lanes` = 1, a vector is
eight neighbouring pixels of one pair, and each image is cropped to the box around its mass.

A sweep along an axis needs its vectors to lie across that axis. So with one pair, the columns'
side (b, v) is stored as (x, y, z), the rows' side (a, u) as (z, x, y), and the way from one to
the other transposes once. Rows of vectors are padded with empty pixels.
"""

from typing import Any, NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.machine import transpose_tile
from otdist.solvers.jit.decorators import constants, jit_inline, jit_inner
from otdist.solvers.jit.simd import LANES, Simd, add_lanes, doubles, fill, load

# A frame places one side's box: an int64 array with three entries from each of these on.
CORNER, EXTENT, STRIDE = 0, 3, 6
SIZE = 9  # items in the work array, padding included
FRAME_FIELDS = 10

FORWARD, BACKWARD = OUTWARD, INWARD = constants(False, True)

_TRANSPOSE = -1


class GridLayout(NamedTuple):
    shape: tuple[int, int, int]
    strides: tuple[int, int, int]  # in a flat image
    first_axis: int  # those before it have length 1
    lanes: int  # pairs solved at once


class AxisPass(NamedTuple):
    """One sweep: from an array (slabs, inputs, width) to an array (slabs, outputs, width)."""

    axis: int
    slabs: int
    inputs: int
    outputs: int
    width: int  # a multiple of LANES
    offset: int  # the position of output 0 on the axis, less that of input 0


class SweepPlan(NamedTuple):
    """The passes that carry an array from the columns' side to the rows' side."""

    passes: np.ndarray  # int64, a row with the fields of each `AxisPass`
    spare: np.ndarray  # holds the result of every other pass


def arrange(lengths: tuple[int, ...], steps: tuple[float, ...]) -> tuple[GridLayout, np.ndarray]:
    """Return the layout of a grid and the spacing of its three axes.

    The longest axis comes last, so that the padding is smallest.
    """
    missing = 3 - len(lengths)
    shape = np.array((1,) * missing + lengths)
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    order = np.argsort(shape, kind="stable")
    shape, spacing = shape[order], np.array(steps[:1] * missing + steps)[order]
    spacing[shape == 1] = spacing[2]
    first_axis = min(int(np.count_nonzero(shape == 1)), 2)
    return GridLayout(tuple(shape.tolist()), tuple(strides[order].tolist()), first_axis, 1), spacing


def new_sweep_plan(grid: GridLayout, spare: np.ndarray) -> SweepPlan:
    count = 3 - grid.first_axis + (grid.lanes == 1)
    return SweepPlan(np.zeros((count, len(AxisPass._fields)), np.int64), spare)


def capacity(shape: tuple[int, ...], lanes: int) -> int:
    """Return how many items a work array needs for any sweep within a box of this shape."""
    x, y, z = shape
    return x * y * z * lanes if lanes > 1 else (x * y + -(x * y) % LANES) * (z + -z % LANES)


def vectors(size: int, dtype: type) -> np.ndarray:
    """Return an array of zeros that starts on a cache line."""
    raw: np.ndarray = np.zeros(size + 16, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + size]


def sweep(
    operator: tuple, axis_pass: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    """Apply `operator` along one axis. Each operator says what its `variant` selects."""


@jit_inline
def line_item(axis_pass: AxisPass, source: np.ndarray, start: int, at: int, nothing: float) -> Simd:
    """Input number `at` of the line that begins at `start`, or `nothing` beyond the line's ends."""
    inside = 0 <= at < axis_pass.inputs
    return load(source, start + at * axis_pass.width) if inside else doubles(nothing)


@jit_inline
def per_pair(sums: Simd, lanes: int) -> Simd:
    """Turn each lane's sum into the sum over the whole pair to which the lane belongs."""
    return add_lanes(sums) if lanes == 1 else sums


@jit_inline
def _padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@jit_inner
def place(frame: np.ndarray, lanes: int, transposed: bool) -> None:
    """Fill in the strides and size of a frame whose extents are set."""
    x, y, z = frame[EXTENT], frame[EXTENT + 1], frame[EXTENT + 2]
    if lanes > 1:
        y_stride, z_stride, size = z * lanes, lanes, x * y * z * lanes
    elif transposed:
        y_stride, z_stride, size = 1, _padded(x * y), _padded(x * y) * z
    else:
        y_stride, z_stride, size = _padded(z), 1, x * y * _padded(z)
    frame[STRIDE], frame[STRIDE + 1], frame[STRIDE + 2] = y * y_stride, y_stride, z_stride
    frame[SIZE] = size


@jit_inner
def plan_sweeps(
    passes: np.ndarray, grid: GridLayout, columns: np.ndarray, rows: np.ndarray
) -> None:
    """Write the passes that lead from the frame `columns` to the frame `rows`."""
    index, slabs = 0, 1
    for axis in range(grid.first_axis, 3):
        width = columns[STRIDE + axis]
        if axis == 2 and grid.lanes == 1:
            passes[index, 0], passes[index, 2], passes[index, 3] = (
                _TRANSPOSE,
                slabs,
                columns[EXTENT + 2],
            )
            index, slabs, width = index + 1, 1, _padded(slabs)
        passes[index, 0], passes[index, 1] = axis, slabs
        passes[index, 2], passes[index, 3] = columns[EXTENT + axis], rows[EXTENT + axis]
        passes[index, 4], passes[index, 5] = width, rows[CORNER + axis] - columns[CORNER + axis]
        index, slabs = index + 1, slabs * rows[EXTENT + axis]


@jit_inner
def apply_kernel(
    operator: Any,
    sweeps: SweepPlan,
    backward: bool,
    source: np.ndarray,
    target: np.ndarray,
    variant: int,
) -> None:
    """Sweep along every axis, from the columns' side to the rows', or backward."""
    passes = sweeps.passes
    for done in range(len(passes)):
        left = len(passes) - 1 - done
        at = left if backward else done
        inputs, outputs, offset = passes[at, 2], passes[at, 3], passes[at, 5]
        if backward:
            inputs, outputs, offset = outputs, inputs, -offset
        result = sweeps.spare if left & 1 else target
        if passes[at, 0] == _TRANSPOSE:
            _transpose(source, result, inputs, outputs, operator.nothing)
        else:
            axis_pass = AxisPass(
                passes[at, 0], passes[at, 1], inputs, outputs, passes[at, 4], offset
            )
            sweep(operator, axis_pass, source, result, variant)
        source = result


@jit_inline
def _transpose(
    source: np.ndarray, target: np.ndarray, rows: int, columns: int, nothing: float
) -> None:
    height, width = _padded(rows), _padded(columns)
    fill(source, rows * width, height * width, nothing)
    for top in range(0, height, LANES):
        for left in range(0, width, LANES):
            transpose_tile(source, top * width + left, width, target, left * height + top, height)


@jit_inner
def find_box(image: np.ndarray, grid: GridLayout, box: np.ndarray) -> None:
    """Write the corner and extents of the box around an image's mass, as a frame has them."""
    for axis in range(3):
        box[CORNER + axis], box[EXTENT + axis] = grid.shape[axis], 0
    for x in range(grid.shape[0]):
        for y in range(grid.shape[1]):
            for z in range(grid.shape[2]):
                if image[x * grid.strides[0] + y * grid.strides[1] + z * grid.strides[2]] > 0:
                    for axis, position in enumerate((x, y, z)):
                        box[CORNER + axis] = min(box[CORNER + axis], position)
                        box[EXTENT + axis] = max(box[EXTENT + axis], position + 1)
    for axis in range(3):
        box[EXTENT + axis] -= box[CORNER + axis]


@jit_inner
def copy_box(
    image: np.ndarray,
    work: np.ndarray,
    grid: GridLayout,
    frame: np.ndarray,
    lane: int,
    inward: bool,
) -> None:
    """Copy a frame's box from a flat image into a lane of a work array, or back out."""
    count, image_step, work_step = frame[EXTENT + 2], grid.strides[2], frame[STRIDE + 2]
    for x in range(frame[EXTENT]):
        for y in range(frame[EXTENT + 1]):
            slot = lane + x * frame[STRIDE] + y * frame[STRIDE + 1]
            pixel = (frame[CORNER] + x) * grid.strides[0] + frame[CORNER + 2] * image_step
            pixel += (frame[CORNER + 1] + y) * grid.strides[1]
            for z in range(count):
                # Unsigned indices spare Numba's test for counting from the end.
                here, there = np.uint64(slot + z * work_step), np.uint64(pixel + z * image_step)
                if inward:
                    work[here] = image[there]
                else:
                    image[there] = work[here]
