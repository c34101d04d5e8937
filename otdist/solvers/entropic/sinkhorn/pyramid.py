"""A multilevel correction, which speeds up the smooth part of a fit.

A column fit moves mass about as far as the kernel reaches, so it removes only a small share of an
error that varies slowly: it acts like one step of diffusion. The residual is therefore averaged
under hat functions 4, 8, 16, ... pixels wide, and each average is added back, magnified by the
inverse of that share (the preconditioner of Bramble, Pasciak and Xu).

Along an axis, the nodes of all levels lie one after the other, and the last level is a constant.
That makes averaging a separable operator like the kernel.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels import layout
from otdist.solvers.entropic.kernels.dispatch import implements
from otdist.solvers.entropic.kernels.layout import (
    EXTENT,
    FRAME_FIELDS,
    SIZE,
    STRIDE,
    AxisPass,
    GridLayout,
    SweepPlan,
    apply_kernel,
    place,
    plan_sweeps,
    sweep,
    vectors,
)
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    at_least,
    fill,
    fma,
    load,
    singles,
    store,
)

FINEST = 4  # pixels between two nodes of the first level

_RESTRICT, _PROLONG = 0, 1
_LEAST_MASS = 1e-20


class Hats(NamedTuple):
    nothing: float = 0.0


class CorrectionPyramid(NamedTuple):
    share: tuple[float, ...]  # for each axis: what a fit removes of an error on the first level
    falloff: float  # of that share from one level to the next
    leak: float  # what a fit removes of any error, however smooth, where the marginals yield
    helps: bool
    frame: np.ndarray  # of the nodes
    cursor: np.ndarray  # (3, 3): for each axis, a level's first node, its nodes and its depth
    sweeps: SweepPlan
    gains: np.ndarray  # for each node
    weights: np.ndarray  # the gains over the mass under each node
    nodes: np.ndarray


def new_pyramid(
    grid: GridLayout, share: tuple[float, ...], falloff: float, leak: float, helps: bool
) -> CorrectionPyramid:
    size = pyramid_capacity(grid)
    spare, gains, weights, nodes = (vectors(size, np.float32) for _ in range(4))
    frame, cursor = np.zeros(FRAME_FIELDS, np.int64), np.zeros((3, 3), np.int64)
    sweeps = layout.new_sweep_plan(grid, spare)
    return CorrectionPyramid(
        share, falloff, leak, helps, frame, cursor, sweeps, gains, weights, nodes
    )


def pyramid_capacity(grid: GridLayout) -> int:
    """Items for any array on a correction's way. A short axis has more nodes than pixels."""
    lengths = (
        max(length, length // 2 + length.bit_length() + 4) if axis >= grid.first_axis else 1
        for axis, length in enumerate(grid.shape)
    )
    return layout.capacity(tuple(lengths), grid.lanes)


@jit_inline
def _first_level(pixels: int) -> int:
    return (pixels + FINEST - 2) // FINEST + 1


@jit_inline
def _next_level(nodes: int) -> int:
    return nodes // 2 + 1 if nodes > 2 else 1


@jit_inner
def build_levels(pyramid: CorrectionPyramid, grid: GridLayout, columns: np.ndarray) -> None:
    """Lay the levels over the frame `columns`."""
    frame, cursor = pyramid.frame, pyramid.cursor
    for axis in range(3):
        nodes = total = _first_level(columns[EXTENT + axis])
        cursor[axis, 0], cursor[axis, 1], cursor[axis, 2] = 0, nodes, 0
        while nodes > 1:
            nodes = _next_level(nodes)
            total += nodes
        frame[EXTENT + axis] = total
    place(frame, grid.lanes, True)
    plan_sweeps(pyramid.sweeps.passes, grid, columns, frame)
    fill(pyramid.gains, 0, frame[SIZE], 0.0)
    while True:
        # With unequal spacings, the axis along which a fit works best is coarsened first.
        largest = max(_share(pyramid, 0), _share(pyramid, 1), _share(pyramid, 2))
        if largest == 0:
            return
        _set_gain(pyramid, grid.lanes, (largest / (largest + pyramid.leak)) ** 2 / largest)
        for axis in range(3):
            if _share(pyramid, axis) ** 2 > largest**2 * pyramid.falloff:
                cursor[axis, 0] += cursor[axis, 1]
                cursor[axis, 1] = _next_level(cursor[axis, 1])
                cursor[axis, 2] += 1


@jit_inner
def _share(pyramid: CorrectionPyramid, axis: int) -> float:
    if pyramid.cursor[axis, 1] == 1:
        return 0.0
    return pyramid.share[axis] * pyramid.falloff ** pyramid.cursor[axis, 2]


@jit_inline
def _set_gain(pyramid: CorrectionPyramid, lanes: int, gain: float) -> None:
    cursor, frame = pyramid.cursor, pyramid.frame
    for x in range(cursor[0, 0], cursor[0, 0] + cursor[0, 1]):
        for y in range(cursor[1, 0], cursor[1, 0] + cursor[1, 1]):
            for z in range(cursor[2, 0], cursor[2, 0] + cursor[2, 1]):
                slot = x * frame[STRIDE] + y * frame[STRIDE + 1] + z * frame[STRIDE + 2]
                for lane in range(lanes):
                    pyramid.gains[slot + lane] = gain


@jit_inner
def weigh_levels(pyramid: CorrectionPyramid, masses: np.ndarray) -> None:
    _cross(pyramid.sweeps, masses, pyramid.nodes, _RESTRICT)
    for slot in range(0, pyramid.frame[SIZE], LANES):
        mass = at_least(load(pyramid.nodes, slot), _LEAST_MASS)
        store(pyramid.weights, slot, load(pyramid.gains, slot) / mass)


@jit_inline
def correct(
    pyramid: CorrectionPyramid, weighted_residual: np.ndarray, correction: np.ndarray
) -> None:
    nodes = pyramid.nodes
    _cross(pyramid.sweeps, weighted_residual, nodes, _RESTRICT)
    for slot in range(0, pyramid.frame[SIZE], LANES):
        store(nodes, slot, load(nodes, slot) * load(pyramid.weights, slot))
    _cross(pyramid.sweeps, nodes, correction, _PROLONG)


@jit_inline
def _cross(sweeps: SweepPlan, source: np.ndarray, target: np.ndarray, variant: int) -> None:
    apply_kernel(Hats(0.0), sweeps, variant == _PROLONG, source, target, int64(variant))


@implements(sweep, Hats)
def _sweep(
    hats: Hats, axis_pass: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    for slab in range(axis_pass.slabs):
        for column in range(0, axis_pass.width, LANES):
            start = slab * axis_pass.inputs * axis_pass.width + column
            to = slab * axis_pass.outputs * axis_pass.width + column
            if variant == _RESTRICT:
                _restrict(source, start, axis_pass.inputs, target, to, axis_pass.width)
            else:
                _prolong(source, start, target, to, axis_pass.outputs, axis_pass.width)


@jit_inline
def _restrict(
    source: np.ndarray, start: int, pixels: int, target: np.ndarray, to: int, width: int
) -> None:
    _sum_under_hats(source, start, pixels, target, to, width, FINEST)
    nodes = _first_level(pixels)
    while nodes > 2:
        _sum_under_hats(target, to, nodes, target, to + nodes * width, width, 2)
        to, nodes = to + nodes * width, _next_level(nodes)
    if nodes == 2:
        store(target, to + 2 * width, load(target, to) + load(target, to + width))


@jit_inline
def _sum_under_hats(
    source: np.ndarray, start: int, count: int, target: np.ndarray, to: int, width: int, ratio: int
) -> None:
    left = singles(0.0)
    for first in range(0, count, ratio):
        right = singles(0.0)
        for along in range(ratio):
            if first + along < count:
                item = load(source, start + (first + along) * width)
                left = fma(item, 1 - along / ratio, left)
                right = fma(item, along / ratio, right) if along else right
        store(target, to, left)
        to, left = to + width, right
    if (count - 1) % ratio:
        store(target, to, left)


@jit_inline
def _prolong(
    source: np.ndarray, start: int, target: np.ndarray, to: int, pixels: int, width: int
) -> None:
    """Add each level to the one before it, in place, and spread the first over the pixels."""
    first = nodes = _first_level(pixels)
    depth, level = 0, start
    while nodes > 2:
        depth, level, nodes = depth + 1, level + nodes * width, _next_level(nodes)
    if nodes == 2:
        for slot in range(level, level + 2 * width, width):
            store(source, slot, load(source, slot) + load(source, level + 2 * width))
    for finer in range(depth - 1, -1, -1):
        nodes = ((first - 2) >> finer) + 2
        _interpolate(source, level, source, level - nodes * width, nodes, width, 2)
        level -= nodes * width
    _interpolate(source, start, target, to, pixels, width, FINEST)


@jit_inline
def _interpolate(
    source: np.ndarray, start: int, target: np.ndarray, to: int, count: int, width: int, ratio: int
) -> None:
    left = load(source, start)
    for first in range(0, count, ratio):
        start += width
        right = load(source, start) if first + 1 < count else left
        rise = right - left
        for along in range(ratio):
            if first + along < count:
                slot = to + (first + along) * width
                value = fma(rise, along / ratio, left) if along else left
                store(target, slot, value if ratio == FINEST else value + load(target, slot))
        left = right
