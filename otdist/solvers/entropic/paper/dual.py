"""What the methods share: the dual problem, and the count of their work.

With potentials w = (u, v), the plan is B_ij = exp(u_i + v_j − C_ij/reg) and its mass is Z. The
dual objective, which is minimised, is φ(w) = ln Z − ⟨w, mass⟩.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import LOG_ZERO, dot, exp, larger
from otdist.solvers.entropic.kernels.kernel import LOG_TOTALS, Kernel, apply
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, span
from otdist.solvers.jit.decorators import Record, jit_fast, jit_inline


def new_record(**fields: float) -> Record:
    """Return a record of scalars that jitted code can change. Each keeps its first value's type."""
    dtype = [(name, type(value)) for name, value in fields.items()]
    return np.array([tuple(fields.values())], dtype)[0]


def new_tally() -> Record:
    """`updates` counts rows and columns, and `error` is the marginal error of the plan."""
    return new_record(iterations=0, updates=0, passes=0, error=math.inf)


class Dual(NamedTuple):
    kernel: Kernel
    mass: np.ndarray  # the marginals (r, c)
    log_mass: np.ndarray
    totals: np.ndarray  # each side's result of its latest pass
    tally: Record


@jit_inline
def unfinished(tally: Record, tol: float, until: int) -> bool:
    return tally.iterations < until and tally.error > tol


@jit_inline
def run_pass(dual: Dual, side: int, w: np.ndarray) -> None:
    apply(dual.kernel, LOG_TOTALS, side, w, dual.totals)
    dual.tally.passes += 1


@jit_inline
def fit(dual: Dual, side: int, w: np.ndarray) -> None:
    """After a pass for `side`, give its lines their masses. That makes Z = 1."""
    lines = span(dual.kernel.lines.rows, side)
    own, log_mass, totals = w[lines], dual.log_mass[lines], dual.totals[lines]
    for i in range(len(own)):
        own[i] = log_mass[i] - totals[i]
    dual.tally.updates += len(own)


@jit_inline
def side_error(dual: Dual, side: int, w: np.ndarray) -> float:
    """After a pass for `side`, return the ℓ1 error of that marginal of B."""
    lines = span(dual.kernel.lines.rows, side)
    return _marginal_error(w[lines], dual.totals[lines], dual.mass[lines])


@jit_fast
def _marginal_error(own: np.ndarray, totals: np.ndarray, mass: np.ndarray) -> float:
    error = 0.0
    for i in range(len(own)):
        error += abs(exp(own[i] + totals[i]) - mass[i])
    return error


@jit_fast
def _log_plan_mass(rows: int, totals: np.ndarray, w: np.ndarray) -> float:
    """Return ln Z from the `totals` of a pass for the rows."""
    top, total = LOG_ZERO, 0.0
    for i in range(rows):
        top = larger(top, w[i] + totals[i])
    for i in range(rows):
        total += exp(w[i] + totals[i] - top)
    return top + math.log(total)


@jit_inline
def objective(dual: Dual, w: np.ndarray) -> float:
    """Return φ(w), which takes one pass."""
    run_pass(dual, ROWS, w)
    return _log_plan_mass(dual.kernel.lines.rows, dual.totals, w) - dot(w, dual.mass)


@jit_inline
def find_gradient(dual: Dual, w: np.ndarray, gradient: np.ndarray) -> float:
    """Write ∇φ(w), which is the marginal errors of B/Z, in two passes. Returns ln Z."""
    run_pass(dual, ROWS, w)
    run_pass(dual, COLUMNS, w)
    totals, mass = dual.totals, dual.mass
    log_z = _log_plan_mass(dual.kernel.lines.rows, totals, w)
    for i in range(len(w)):
        gradient[i] = exp(w[i] + totals[i] - log_z) - mass[i]
    return log_z
