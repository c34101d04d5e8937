"""Passes for costs that are not separable: line by line, or as products with a stored kernel.

The stored kernel has absorbed some earlier potentials, its anchor, so it does not underflow
where the plan has mass. It is rebuilt when the potentials have left the anchor.
"""

import math

import numpy as np

from otdist.solvers.entropic.kernels.elementary import copy, dot, exp, larger, log
from otdist.solvers.entropic.kernels.kernel import COSTS, PEAKS, Kernel, StoredKernel
from otdist.solvers.entropic.kernels.lines import (
    PlanLines,
    fill_exponents,
    fill_line,
    line_cost,
    span,
)
from otdist.solvers.jit.decorators import jit_entry, jit_inner

_REACH = 150.0  # how far a potential may move from its anchor
# An entry this far below its line's largest never counts within that reach, and subnormal
# products with it would be slow.
_NEGLIGIBLE = math.exp(-2 * _REACH - 60)


@jit_entry
def dense_pass(kernel: Kernel, wanted: int, side: int, w: np.ndarray, out: np.ndarray) -> None:
    lines, scratch = kernel.lines, kernel.scratch
    across, results = w[span(lines.rows, 1 - side)], out[span(lines.rows, side)]
    first = side * lines.rows
    if wanted == PEAKS:
        for i in range(len(results)):
            results[i] = fill_exponents(lines, first + i, across, scratch)
    elif wanted == COSTS:
        for i in range(len(results)):
            results[i] = line_cost(lines, first + i, w[first + i], across, scratch)
    elif kernel.stored.entries.size:
        _follow(lines, kernel.stored, side, across)
        _multiply(lines.rows, kernel.stored, side, across, scratch, results)
    else:
        for i in range(len(results)):
            top, total = fill_line(lines, first + i, across, scratch)
            results[i] = top + math.log(total)


@jit_inner
def _follow(lines: PlanLines, stored: StoredKernel, side: int, across: np.ndarray) -> None:
    """Store the lines of `side` afresh, if the potentials are out of the anchor's reach."""
    anchor, tops = stored.anchor[span(lines.rows, 1 - side)], stored.tops[span(lines.rows, side)]
    length, distance = len(across), 0.0
    for j in range(length):
        distance = larger(distance, abs(across[j] - anchor[j]))
    if distance <= _REACH:
        return
    copy(across, anchor)
    for i in range(len(tops)):
        line = stored.entries[side, i * length : (i + 1) * length]
        tops[i], _ = fill_line(lines, side * lines.rows + i, across, line)
        for j in range(length):
            line[j] = line[j] if line[j] > _NEGLIGIBLE else 0.0


@jit_inner
def _multiply(
    rows: int,
    stored: StoredKernel,
    side: int,
    across: np.ndarray,
    scalings: np.ndarray,
    out: np.ndarray,
) -> None:
    anchor, tops = stored.anchor[span(rows, 1 - side)], stored.tops[span(rows, side)]
    length = len(across)
    for j in range(length):
        scalings[j] = exp(across[j] - anchor[j])
    for i in range(len(out)):
        out[i] = dot(stored.entries[side, i * length : (i + 1) * length], scalings)
    for i in range(len(out)):
        out[i] = tops[i] + log(out[i])
