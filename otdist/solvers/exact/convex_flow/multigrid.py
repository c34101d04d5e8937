"""The preconditioner, which spreads each pixel's residual over all scales of the grid.

Planes are flat float32 arrays that begin with a margin. A pyramid is a plane followed by its
halvings. Vector loops may run up to 15 items past a plane's end, so a gap follows each.
"""

from collections.abc import Iterable

import numpy as np

from otdist.solvers.jit.decorators import (
    Builder,
    Compiled,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    intrinsic,
    jit_inline,
    jit_inner,
    uint64,
)
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    Vector,
    at_least,
    fma,
    load,
    shuffle,
    singles,
    square_root,
    store,
)

GAP = 4 * LANES
RESIDUALS, WEIGHTS, SCRATCH = range(3)  # the pyramids

_OWN_WEIGHT = 0.47  # of a pixel's own residual
_SHORTEST_HALVED_SIDE = 4
_NEAR, _FAR = np.float32(0.75), np.float32(0.25)  # the weights of bilinear interpolation


def _lane_picker(order: Iterable[int]) -> Compiled:
    lanes = list(order)

    def pick(typing: TypingContext, first: Vector, second: Vector) -> Definition:
        def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
            return shuffle(builder, values[0], values[1], lanes)

        return first(first, second), emit

    return intrinsic(pick)


_even_lanes = _lane_picker(range(0, 2 * LANES, 2))
_odd_lanes = _lane_picker(range(1, 2 * LANES, 2))
_zip_first_halves = _lane_picker([0, 8, 1, 9, 2, 10, 3, 11])
_zip_second_halves = _lane_picker([4, 12, 5, 13, 6, 14, 7, 15])


@jit_inline
def _can_halve(height: int, width: int) -> bool:
    return (height | width) & 1 == 0 and min(height, width) >= _SHORTEST_HALVED_SIDE


@jit_inner
def set_weights(
    pyramids: np.ndarray, start: int, height: int, width: int, gain: float, coarse_weight: float
) -> None:
    """Make the weights of all scales from the first plane, which holds squared sums of steps."""
    weights, factor = pyramids[WEIGHTS], _OWN_WEIGHT
    while True:
        end, is_last = start + height * width, not _can_halve(height, width)
        if not is_last:
            _restrict(weights, start, height, width, pyramids[SCRATCH])
        for pixel in range(start, end, LANES):
            root = square_root(at_least(load(weights, pixel), 1e-20))
            store(weights, pixel, singles(gain * factor) / root)
        _clear_gap(weights, end)
        if is_last:
            return
        coarse_weight *= 2
        start, height, width, factor = end + GAP, height >> 1, width >> 1, coarse_weight


@jit_inner
def add_correction(
    pyramids: np.ndarray, start: int, height: int, width: int, pressures: np.ndarray
) -> None:
    """Add the weighted residuals of all scales to the pressures. The residuals are used up."""
    residuals, weights, scratch = pyramids[RESIDUALS], pyramids[WEIGHTS], pyramids[SCRATCH]
    first = start
    while _can_halve(height, width):
        _restrict(residuals, start, height, width, scratch)
        start, height, width = start + height * width + GAP, height >> 1, width >> 1
    for pixel in range(start, start + height * width, LANES):
        store(residuals, pixel, load(residuals, pixel) * load(weights, pixel))
    while start > first:
        _double_rows(residuals, start, height, width, scratch)
        height, width = 2 * height, 2 * width
        start -= height * width + GAP
        _double_columns(scratch, height, width, residuals, weights, start)
    for pixel in range(start, start + height * width, LANES):
        store(pressures, pixel, load(pressures, pixel) + load(residuals, pixel))


@jit_inline
def _clear_gap(plane: np.ndarray, end: int) -> None:
    store(plane, end, singles(0.0))
    store(plane, end + LANES, singles(0.0))


@jit_inner
def _restrict(
    pyramid: np.ndarray, start: int, height: int, width: int, scratch: np.ndarray
) -> None:
    """Write the plane's halving after it, by the transpose of bilinear doubling."""
    half, coarse = width >> 1, start + height * width + GAP
    for place in range(0, height * half, LANES):
        pixel = start + 2 * place
        first, second = load(pyramid, pixel), load(pyramid, pixel + LANES)
        before = _even_lanes(load(pyramid, pixel - 1), load(pyramid, pixel + LANES - 1))
        after = _odd_lanes(load(pyramid, pixel + 1), load(pyramid, pixel + LANES + 1))
        children = _even_lanes(first, second) + _odd_lanes(first, second)
        store(scratch, GAP + place, fma(children, _NEAR, (before + after) * _FAR))
    for i in range(height):  # the flat loop let each row's ends see the neighbouring rows
        left, right = start + i * width, start + (i + 1) * width - 1
        scratch[uint64(GAP + i * half)] = _border_sum(pyramid, left, left + 1, left + 2)
        scratch[uint64(GAP + (i + 1) * half - 1)] = _border_sum(
            pyramid, right, right - 1, right - 2
        )
    for i in range(0, height, 2):
        above, upper = GAP + max(i - 1, 0) * half, GAP + i * half
        below = GAP + min(i + 2, height - 1) * half
        for j in range(0, half, LANES):
            children = load(scratch, upper + j) + load(scratch, upper + half + j)
            others = load(scratch, above + j) + load(scratch, below + j)
            store(pyramid, coarse + (i >> 1) * half + j, fma(children, _NEAR, others * _FAR))


@jit_inline
def _border_sum(plane: np.ndarray, end: int, near: int, far: int) -> float:
    return plane[uint64(end)] + _NEAR * plane[uint64(near)] + _FAR * plane[uint64(far)]


@jit_inline
def _double_rows(
    pyramid: np.ndarray, start: int, height: int, width: int, scratch: np.ndarray
) -> None:
    for i in range(2 * height):
        near = start + (i >> 1) * width
        far = start + min(max((i >> 1) + 2 * (i & 1) - 1, 0), height - 1) * width
        for j in range(0, width, LANES):
            blend = fma(load(pyramid, near + j), _NEAR, load(pyramid, far + j) * _FAR)
            store(scratch, GAP + i * width + j, blend)
    _clear_gap(scratch, GAP + 2 * height * width)


@jit_inline
def _double_columns(
    scratch: np.ndarray,
    height: int,
    width: int,
    residuals: np.ndarray,
    weights: np.ndarray,
    start: int,
) -> None:
    """Replace a plane's residuals by their weighted values plus the coarser correction."""
    half = width >> 1
    for place in range(0, height * half, LANES):
        near = load(scratch, GAP + place) * _NEAR
        even = fma(load(scratch, GAP + place - 1), _FAR, near)
        odd = fma(load(scratch, GAP + place + 1), _FAR, near)
        pixel = start + 2 * place
        _weigh_and_add(residuals, weights, pixel, _zip_first_halves(even, odd))
        _weigh_and_add(residuals, weights, pixel + LANES, _zip_second_halves(even, odd))
    for i in range(height):  # the flat loop let each row's ends see the neighbouring rows
        left, right = GAP + i * half, GAP + (i + 1) * half - 1
        at_left = scratch[uint64(left)] - scratch[uint64(left - 1)]
        at_right = scratch[uint64(right)] - scratch[uint64(right + 1)]
        residuals[uint64(start + i * width)] += _FAR * at_left
        residuals[uint64(start + (i + 1) * width - 1)] += _FAR * at_right


@jit_inline
def _weigh_and_add(residuals: np.ndarray, weights: np.ndarray, pixel: int, coarser: Simd) -> None:
    store(residuals, pixel, fma(load(residuals, pixel), load(weights, pixel), coarser))
