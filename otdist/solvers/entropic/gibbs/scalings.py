"""Lines of B as products exp(w_j) · exp(−C_ij/reg), which take no exponential.

This serves a method that changes one potential at a time, for as long as the products stay in
the range of a float.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.entropic.gibbs.elementary import exp
from otdist.solvers.entropic.gibbs.lines import Lines, fill_costs, side_of, span
from otdist.solvers.jit import jit_fast, jit_inner

# Smaller factors are dropped, so that no product is subnormal. That loses terms under exp(−200).
_REACH = 250.0  # of a potential around 0
_LEAST_LOG_KERNEL = -450.0
_LEAST_SOUND_SUM = math.exp(-150)


class Scalings(NamedTuple):
    kernel: Lines  # with exp(−C/reg) in place of C
    values: np.ndarray  # exp(w)
    usable: np.ndarray  # one flag


def new_scalings(geometry: Geometry, lines: Lines, w: np.ndarray) -> Scalings:
    # The kernel of a whole matrix would not repay its making, unlike that of a small table.
    usable = len(lines.costs) < math.prod(geometry.sizes) and w.max() < _REACH
    exponents = -lines.inverse_reg * (lines.costs if usable else np.empty(0))
    table = np.exp(exponents, out=np.zeros_like(exponents), where=exponents > _LEAST_LOG_KERNEL)
    values = np.exp(w, out=np.zeros_like(w), where=np.abs(w) < _REACH)
    return Scalings(lines._replace(costs=table), values, np.array([usable]))


@jit_inner
def rescale(scalings: Scalings, line: int, potential: float) -> None:
    scalings.values[line] = exp(potential) if potential > -_REACH else 0.0
    if potential >= _REACH:
        scalings.usable[0] = False


@jit_fast
def fill_line_quickly(scalings: Scalings, line: int, out: np.ndarray) -> float:
    """out_j = exp(w_j − C_ij/reg). Returns their sum, or 0 if that would not be sound."""
    if not scalings.usable[0]:
        return 0.0
    rows = scalings.kernel.rows
    across, total = scalings.values[span(rows, 1 - side_of(rows, line))], 0.0
    fill_costs(scalings.kernel, line, out)
    for j in range(len(across)):
        out[j] *= across[j]
        total += out[j]
    return total if total > _LEAST_SOUND_SUM else 0.0
