"""The c-transform of the squared cost along a line, in linear time: an envelope of parabolas."""

import math

import numpy as np

from otdist.solvers.jit.decorators import jit_inner, uint64


@jit_inner
def lower_envelope(
    positions: np.ndarray,
    period: float,
    unit: float,
    heights: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """At each position, the least of a height plus `unit` times the squared gap to it.

    `scratch` has three rows as long as `heights`.
    """
    length = len(heights)
    sign = 1.0 if positions[length - 1] > positions[0] else -1.0
    centres, bottoms, starts, count = scratch[0], scratch[1], scratch[2], 0
    for place in range(length):
        out[place] = math.inf
        centre, height, start = sign * positions[place], heights[place], -math.inf
        if height == math.inf:
            continue
        while count:
            top = uint64(count - 1)
            rise, run = height - bottoms[top], centre - centres[top]
            start = centres[top] + (run + rise / (unit * run)) / 2
            if count == 1 or start > starts[top]:
                break
            count -= 1
        top = uint64(count)
        centres[top], bottoms[top], starts[top] = centre, height, start
        count += 1
    laps = int(period < math.inf)
    for lap in range(-laps, laps + 1 if count else -laps):
        offset, top = lap * period if lap else 0.0, uint64(0)
        for place in range(length):
            position = sign * positions[place]
            while top + uint64(1) < uint64(count) and starts[top + uint64(1)] < position + offset:
                top += uint64(1)
            gap = position - centres[top] + offset
            out[place] = min(out[place], bottoms[top] + gap * gap * unit)
