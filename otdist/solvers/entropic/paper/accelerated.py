"""Accelerated Sinkhorn (Algorithm 6): a Nesterov step between fits, kept only if it helps.

The printed algorithm picks the side of its last fit by the parity of t, which often fits the same
side twice. This one fits the other side, as the proof of Theorem 5.3 needs.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import add_multiple, copy, mix
from otdist.solvers.entropic.paper.dual import (
    Dual,
    find_gradient,
    fit,
    new_record,
    run_pass,
    side_error,
    unfinished,
)
from otdist.solvers.entropic.paper.method import EntropicIteration, StageTask
from otdist.solvers.entropic.paper.solver import MethodSolver
from otdist.solvers.jit.decorators import Record, jit_entry, jit_fast

_NOISE = 4e-16  # the dual objective's rounding error, relative to its terms


class NesterovIterates(NamedTuple):
    x: np.ndarray
    z: np.ndarray
    h: np.ndarray
    gradient: np.ndarray
    state: Record


class AcceleratedIteration(EntropicIteration):
    def __init__(self, task: StageTask, tally: Record, step_scale: float | None) -> None:
        super().__init__(task, tally)
        longer_side = max(task.problem.rows, task.problem.columns)
        scale = float(longer_side if step_scale is None else step_scale)
        state = new_record(t=0, theta=1.0, scale=scale, fitted_side=0)
        x, z, h, gradient = (self.w.copy() for _ in range(4))
        self._iterates = NesterovIterates(x, z, h, gradient, state)

    def advance(self, until: int) -> None:
        _advance(self.dual, self.w, self._iterates, self.task.tol, until)


@jit_entry
def _advance(dual: Dual, w: np.ndarray, iterates: NesterovIterates, tol: float, until: int) -> None:
    x, z, h, gradient, state = iterates
    while unfinished(dual.tally, tol, until):
        theta, side = state.theta, state.t % 2
        mix(1 - theta, x, theta, z, h)
        find_gradient(dual, h, gradient)
        add_multiple(z, -state.scale / (2 * theta), gradient)
        add_multiple(h, -state.scale / 2, gradient)
        dual.tally.updates += len(h)
        run_pass(dual, side, h)
        fit(dual, side, h)

        if state.t == 0 or _is_lower(h, x, dual.mass):
            copy(h, x)
            state.fitted_side = side
        copy(x, w)
        other_side = 1 - state.fitted_side
        run_pass(dual, other_side, w)
        dual.tally.error = side_error(dual, other_side, w)
        fit(dual, other_side, x)

        state.fitted_side = other_side
        state.theta = theta * (math.sqrt(theta * theta + 4) - theta) / 2
        state.t += 1
        dual.tally.iterations += 1


@jit_fast
def _is_lower(h: np.ndarray, x: np.ndarray, mass: np.ndarray) -> bool:
    """Whether φ(h) < φ(x) beyond rounding errors. Both are fitted, so φ(w) = −⟨w, mass⟩."""
    gain, terms = 0.0, 0.0
    for i in range(len(h)):
        gain += (h[i] - x[i]) * mass[i]
        terms += abs(h[i]) * mass[i]
    return gain > _NOISE * terms


solver = functools.partial(MethodSolver, AcceleratedIteration)
