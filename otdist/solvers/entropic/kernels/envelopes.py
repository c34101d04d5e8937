"""Sweeps that find the largest term of a sum, max_j (w_j − C_ij/reg), along one axis.

That is the upper envelope of cones under cityblock, and of parabolas under sqeuclidean. Its
negative is the c-transform of w. These sweeps ignore their `variant`.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.dispatch import implements
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import AxisPass, line_item, sweep
from otdist.solvers.jit.simd import LANES, at_least, doubles, load, store


class Cones(NamedTuple):
    rates: tuple[float, ...]  # for each axis, the cost of moving by one pixel over reg
    nothing: float = LOG_ZERO


class Parabolas(NamedTuple):
    rates: tuple[float, ...]
    nothing: float = LOG_ZERO


@implements(sweep, Cones)
def _sweep_cones(
    kernel: Cones, axis_pass: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    """Carry the largest term forwards and then backwards, lowering it by the rate at each step."""
    axis, slabs, inputs, outputs, width, offset = axis_pass
    rate, low, high = kernel.rates[axis], min(offset, 0), max(offset + outputs, inputs)
    for slab in range(slabs):
        for column in range(0, width, LANES):
            start, to = slab * inputs * width + column, slab * outputs * width + column
            for backward in range(2):
                peak = doubles(LOG_ZERO)
                for done in range(high - low):
                    at = high - 1 - done if backward else low + done
                    peak = at_least(line_item(axis_pass, source, start, at, LOG_ZERO), peak - rate)
                    if 0 <= at - offset < outputs:
                        slot = to + (at - offset) * width
                        store(
                            target, slot, at_least(load(target, slot), peak) if backward else peak
                        )


@implements(sweep, Parabolas)
def _sweep_parabolas(
    kernel: Parabolas, axis_pass: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    """Try every input for every output."""
    axis, slabs, inputs, outputs, width, offset = axis_pass
    rate = kernel.rates[axis]
    for slab in range(slabs):
        for column in range(0, width, LANES):
            start = slab * inputs * width + column
            for row in range(outputs):
                peak = doubles(LOG_ZERO)
                for at in range(inputs):
                    steps = row + offset - at
                    peak = at_least(load(source, start + at * width) - rate * (steps * steps), peak)
                store(target, (slab * outputs + row) * width + column, peak)
