"""Anderson extrapolation of Sinkhorn's column potentials v.

A row fit and a column fit take v to v + residual. The last few such rounds give a linear model
of that map, and the next v is the model's fixed point, unless that raises the dual objective.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import add_multiple, copy, dot, fill, magnitude, mix
from otdist.solvers.entropic.kernels.lines import COLUMNS
from otdist.solvers.entropic.paper.dual import Dual, fit, new_record
from otdist.solvers.jit.decorators import Record, jit_inner

_MEMORY = 8
_RIDGE = 1e-10
_NOISE = 1e-14  # of the dual objective, relative to the potentials
_FIRST_RADIUS = 4.0


class LeapHistory(NamedTuple):
    fit_changes: np.ndarray  # (_MEMORY, columns): between the column fits of successive rounds
    residual_changes: np.ndarray  # the same for the residuals, weighted by √mass
    products: np.ndarray  # of the residual changes with each other
    system: np.ndarray  # (_MEMORY, _MEMORY + 1)
    last_fit: np.ndarray  # of the last accepted round
    last_residual: np.ndarray
    leap: np.ndarray  # from the last fit to the next v
    state: Record


def new_history(columns: int) -> LeapHistory:
    state = new_record(rounds=0, objective=math.inf, leap_size=0.0, radius=_FIRST_RADIUS)
    return LeapHistory(
        np.empty((_MEMORY, columns)),
        np.empty((_MEMORY, columns)),
        np.empty((_MEMORY, _MEMORY)),
        np.empty((_MEMORY, _MEMORY + 1)),
        np.zeros(columns),
        np.zeros(columns),
        np.zeros(columns),
        state,
    )


@jit_inner
def next_columns(dual: Dual, history: LeapHistory, w: np.ndarray, objective: float) -> None:
    """After a row fit and the columns' pass: set v, in place of a column fit."""
    state, rows = history.state, dual.kernel.lines.rows
    v = w[rows:]
    if state.leap_size > 0 and objective > state.objective + _NOISE * magnitude(w):
        state.radius = state.leap_size / 4
        state.rounds, state.leap_size = 0, 0.0
        copy(history.last_fit, v)
        dual.tally.updates += len(v)
        return
    if state.leap_size >= state.radius:
        state.radius *= 2
    state.objective = objective
    residual = history.leap
    copy(v, residual)
    fit(dual, COLUMNS, w)
    for j in range(len(v)):
        residual[j] = (v[j] - residual[j]) * math.sqrt(dual.mass[rows + j])
    known = _remember(history, v, residual)
    _solve_least_squares(history, known)
    fill(history.leap, 0.0)
    for k in range(known):
        add_multiple(history.leap, -history.system[k, known], history.fit_changes[k])
    size = magnitude(history.leap)
    state.leap_size = min(size, state.radius)
    if size > 0:
        add_multiple(v, state.leap_size / size, history.leap)


@jit_inner
def _remember(history: LeapHistory, fitted: np.ndarray, residual: np.ndarray) -> int:
    """Returns the number of changes that are now known."""
    known = min(history.state.rounds, _MEMORY)
    if known:
        newest = (history.state.rounds - 1) % _MEMORY
        changes = history.residual_changes
        mix(1.0, fitted, -1.0, history.last_fit, history.fit_changes[newest])
        mix(1.0, residual, -1.0, history.last_residual, changes[newest])
        for k in range(known):
            history.products[k, newest] = dot(changes[k], changes[newest])
            history.products[newest, k] = history.products[k, newest]
    copy(fitted, history.last_fit)
    copy(residual, history.last_residual)
    history.state.rounds += 1
    return known


@jit_inner
def _solve_least_squares(history: LeapHistory, known: int) -> None:
    """Leave in system[:known, known] the mix of residual changes nearest to the residual."""
    system, residual = history.system, history.last_residual
    floor = 1e-20 * dot(residual, residual) + 1e-300
    for k in range(known):
        copy(history.products[k], system[k, :known])
        system[k, k] += _RIDGE * system[k, k] + floor
        system[k, known] = dot(history.residual_changes[k], residual)
    for k in range(known):  # Gauss-Jordan: a positive definite system needs no pivoting
        for other in range(known):
            if other != k:
                add_multiple(
                    system[other, : known + 1], -system[other, k] / system[k, k], system[k]
                )
    for k in range(known):
        system[k, known] /= system[k, k]
