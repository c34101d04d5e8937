"""Single rows and columns of the plan B_ij = exp(u_i + v_j − C_ij/reg), for any cost.

A vector of a pair, such as the potentials w = (u, v), holds an entry for each line: first the
rows, then the columns. Empty pixels have no line.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import LOG_ZERO, exp, larger
from otdist.solvers.jit.decorators import constants, jit_entry, jit_fast, jit_inner

ROWS, COLUMNS = constants(0, 1)  # the other side is 1 − side

_STEEPEST = 1e200  # C/reg is held here, far above LOG_ZERO


class PlanLines(NamedTuple):
    """C_ij = costs[offsets[i] + offsets[j]], for a row i and a column j in either order."""

    rows: int
    inverse_reg: float
    costs: np.ndarray
    offsets: np.ndarray  # unsigned, so that no index is checked for being negative


@jit_inner
def span(rows: int, side: int) -> slice:
    """Return where the lines of `side` lie in a vector."""
    return slice(side * rows, rows if side == ROWS else sys.maxsize)


@jit_inner
def side_of(rows: int, line: int) -> int:
    return ROWS if line < rows else COLUMNS


@jit_inner
def fill_costs(lines: PlanLines, line: int, out: np.ndarray) -> None:
    offsets = lines.offsets[span(lines.rows, 1 - side_of(lines.rows, line))]
    costs, whole = lines.costs[lines.offsets[line] :], len(offsets) // 4
    for quad in range(whole):  # LLVM leaves a plain loop over gathered values rolled up
        for j in range(4):
            out[4 * quad + j] = costs[offsets[4 * quad + j]]
    for j in range(4 * whole, len(offsets)):
        out[j] = costs[offsets[j]]


@jit_inner
def _exponent(potential: float, cost: float, inverse_reg: float) -> float:
    return potential + larger(-cost * inverse_reg, -_STEEPEST)


@jit_inner
def fill_exponents(lines: PlanLines, line: int, across: np.ndarray, out: np.ndarray) -> float:
    """out_j = across_j − C_ij/reg, from the other side's potentials. Returns the largest."""
    fill_costs(lines, line, out)
    top = LOG_ZERO
    for j in range(len(across)):
        out[j] = _exponent(across[j], out[j], lines.inverse_reg)
        top = larger(top, out[j])
    return top


@jit_fast
def fill_line(
    lines: PlanLines, line: int, across: np.ndarray, out: np.ndarray
) -> tuple[float, float]:
    """out_j = exp(across_j − C_ij/reg − top), with largest entry 1. Returns top and the sum."""
    top = fill_exponents(lines, line, across, out)
    total = 0.0
    for j in range(len(across)):
        out[j] = exp(out[j] - top)
        total += out[j]
    return top, total


@jit_fast
def line_cost(
    lines: PlanLines, line: int, own: float, across: np.ndarray, scratch: np.ndarray
) -> float:
    """Σ_j C_ij B_ij, from the line's own potential and those of the other side."""
    fill_costs(lines, line, scratch)
    total = 0.0
    for j in range(len(across)):
        total += scratch[j] * exp(own + _exponent(across[j], scratch[j], lines.inverse_reg))
    return total


@jit_entry
def add_plan(lines: PlanLines, w: np.ndarray, scratch: np.ndarray, plan: np.ndarray) -> None:
    """Add B to the matrix `plan`."""
    for i in range(lines.rows):
        top, _ = fill_line(lines, i, w[lines.rows :], scratch)
        scale = math.exp(w[i] + top)
        for j in range(plan.shape[1]):
            plan[i, j] += scale * scratch[j]
