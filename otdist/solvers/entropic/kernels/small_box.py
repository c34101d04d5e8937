"""The kernel of a separable cost on a small, flat box, in explicit SIMD.

There the sweeps' loops are too short to run quickly. cityblock is a recursive filter down the
columns and one down the transpose; sqeuclidean is two matrix products.
"""

from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from otdist.solvers.entropic.kernels.elementary import exp
from otdist.solvers.entropic.kernels.kernel import PairBox
from otdist.solvers.entropic.kernels.machine import transpose_tile
from otdist.solvers.jit.decorators import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    constants,
    intrinsic,
    jit_inline,
    jit_inner,
)
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    doubles,
    fill,
    fma,
    load,
    load_repeated,
    store,
    where,
)

_SIDE = 64  # the longest, so that the work arrays fit on the stack
_AREA = _SIDE * _SIDE
_ZERO, _BACKWARDS, _MIDDLE = constants(0, -1, _SIDE)


class _Matrix(NamedTuple):
    """Its entry (i, j) is entries[start + i · stride + j]."""

    entries: np.ndarray
    start: int
    stride: int


_FourRows = tuple[Simd, Simd, Simd, Simd]


@intrinsic
def _stack_memory(typing: TypingContext) -> Definition:
    """Room for three boxes, until the caller returns."""
    kind, size = types.float64[::1], 3 * _AREA

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        memory = cgutils.alloca_once(builder, ir.DoubleType(), size=size)
        memory.align = 8 * LANES
        array = context.make_array(kind)(context, builder)
        count, item = (context.get_constant(types.intp, number) for number in (size, 8))
        context.populate_array(
            array, data=memory, shape=[count], strides=[item], itemsize=item, meminfo=None
        )
        return array._getvalue()

    return kind(), emit


@jit_inner
def is_small(grid: PairBox) -> bool:
    depth, height, width = grid.shape
    return depth == 1 and 1 < height <= _SIDE and width <= _SIDE


@jit_inner
def sum_in_small_box(
    grid: PairBox,
    inverse_reg: float,
    cost_axis: int,
    terms: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    """out_i = Σ_j terms_j · exp(−C_ij/reg), between the cells `sources` and `targets`.

    Factors below 1 are dropped, as in the sweeps.
    """
    memory = _stack_memory()
    box, first, second = memory[:_AREA], memory[_AREA : 2 * _AREA], memory[2 * _AREA :]
    _, height, width = grid.shape
    fill(box, 0, (_padded(height) - 1) * width + _padded(width), 0.0)
    for j in range(len(sources)):
        box[sources[j]] = terms[j] if terms[j] >= 1.0 else 0.0
    # The box has no padding, so a row's last vector spills into the next row. That is read for
    # nothing, and it is overwritten in time because columns are written from the right.
    cells = _Matrix(box, _ZERO, width)
    rows = _Matrix(first, _ZERO, _padded(width))
    if grid.squared:
        axis_kernel = _Matrix(second, _MIDDLE, _BACKWARDS)  # by column − row
        _set_weights(width, grid.step_costs[2] * inverse_reg, cost_axis == 2, second)
        _multiply(cells, axis_kernel, rows, height, width, width)
        _set_weights(height, grid.step_costs[1] * inverse_reg, cost_axis == 1, second)
        _multiply(axis_kernel, rows, cells, height, height, width)
    else:
        columns = _Matrix(first, _ZERO, _padded(height))
        filtered = _Matrix(second, _ZERO, _padded(height))
        _transpose(cells, columns, height, width)
        rate = grid.step_costs[2] * inverse_reg
        _filter(columns, box, filtered, width, height, rate, cost_axis == 2)
        _transpose(filtered, rows, width, height)
        rate = grid.step_costs[1] * inverse_reg
        _filter(rows, second, cells, height, width, rate, cost_axis == 1)
    for i in range(len(targets)):
        out[i] = box[targets[i]]


@jit_inline
def _padded(length: int) -> int:
    return (length + LANES - 1) // LANES * LANES


@jit_inline
def _put(out: _Matrix, row: int, column: int, sums: Simd) -> None:
    store(out.entries, row * out.stride + column, where(sums < 1.0, 0.0, sums))


@jit_inner
def _transpose(source: _Matrix, out: _Matrix, height: int, width: int) -> None:
    for row in range(0, height, LANES):
        for column in range(0, width, LANES):
            start, to = row * source.stride + column, column * out.stride + row
            transpose_tile(source.entries, start, source.stride, out.entries, to, out.stride)


@jit_inner
def _filter(
    source: _Matrix,
    spare: np.ndarray,
    out: _Matrix,
    height: int,
    width: int,
    rate: float,
    with_cost: bool,
) -> None:
    """Down the columns: a row d steps away weighs exp(−rate·d), times d if `with_cost`."""
    decay, zero = exp(-rate), doubles(0.0)
    for column in range(_padded(width) - LANES, -1, -LANES):
        plain = weighted = zero
        for row in range(height - 1, -1, -1):
            weighted = fma(weighted, decay, plain * decay)
            store(spare, row * LANES, weighted if with_cost else plain * decay)
            plain = fma(plain, decay, load(source.entries, row * source.stride + column))
        plain = weighted = zero
        for row in range(height):
            weighted = fma(weighted, decay, plain * decay)
            plain = fma(plain, decay, load(source.entries, row * source.stride + column))
            _put(out, row, column, load(spare, row * LANES) + (weighted if with_cost else plain))
        for row in range(height, _padded(height)):
            _put(out, row, column, zero)


@jit_inner
def _set_weights(length: int, rate: float, with_cost: bool, weights: np.ndarray) -> None:
    reach = _padded(length)
    around = weights[_SIDE - reach : _SIDE + reach]
    for k in range(len(around)):
        square = float(k - reach) ** 2
        around[k] = exp(-rate * square) * (square if with_cost else 1.0)


@jit_inner
def _multiply(
    left: _Matrix, right: _Matrix, out: _Matrix, height: int, inner: int, width: int
) -> None:
    """Eight rows at a time, so that no sum waits for its last term."""
    zero = doubles(0.0)
    for row in range(0, height, 8):
        for column in range(_padded(width) - LANES, -1, -LANES):
            upper = lower = zero, zero, zero, zero
            for k in range(inner):
                factors = load(right.entries, right.start + k * right.stride + column)
                upper = _add_products(upper, left, row, k, factors)
                lower = _add_products(lower, left, row + 4, k, factors)
            for k, sums in enumerate(upper + lower):
                _put(out, row + k, column, sums)


@jit_inline
def _add_products(
    sums: _FourRows, left: _Matrix, row: int, column: int, factors: Simd
) -> _FourRows:
    entries, start, stride = left
    at = start + row * stride + column
    return (
        fma(load_repeated(entries, at), factors, sums[0]),
        fma(load_repeated(entries, at + stride), factors, sums[1]),
        fma(load_repeated(entries, at + 2 * stride), factors, sums[2]),
        fma(load_repeated(entries, at + 3 * stride), factors, sums[3]),
    )
