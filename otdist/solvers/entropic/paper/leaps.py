"""Safeguarded Anderson extrapolation of one pair's column potentials v.

A row fit and a column fit take v to v + residual. The last few such rounds give a linear model of
that map, and v leaps on towards the model's fixed point. A leap is no longer than a trust radius.
One that raises the dual objective is taken back, and the radius shrinks.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels import anderson
from otdist.solvers.entropic.kernels.anderson import MEMORY, AndersonHistory
from otdist.solvers.entropic.kernels.elementary import (
    copy,
    larger,
    magnitude,
)
from otdist.solvers.entropic.kernels.lines import COLUMNS
from otdist.solvers.entropic.paper.dual import Dual, fit, new_record
from otdist.solvers.jit.decorators import Record, int64, jit_inline
from otdist.solvers.jit.simd import LANES, singles

_NOISE = 1e-14  # the dual objective's rounding error, relative to the potentials
_FIRST_RADIUS = 4.0


class LeapHistory(NamedTuple):
    """The arrays from `weights` on are singles, padded to whole vectors as Anderson's mix needs."""

    history: AndersonHistory
    state: Record
    last_fit: np.ndarray  # v after the column fit of the last accepted round
    weights: np.ndarray  # the columns' masses
    change: np.ndarray  # the last step of v
    residual: np.ndarray
    correction: np.ndarray  # always 0, because only a grid has coarser levels
    step: np.ndarray


def new_history(columns: int) -> LeapHistory:
    state = new_record(rounds=0, objective=math.inf, leap_size=0.0, radius=_FIRST_RADIUS)
    size = columns + -columns % LANES
    arrays = np.zeros((5, size), np.float32)
    return LeapHistory(anderson.new_history(size), state, np.zeros(columns), *arrays)


@jit_inline
def next_columns(dual: Dual, leaps: LeapHistory, w: np.ndarray, objective: float) -> None:
    """After a row fit and the columns' pass, set v by a column fit and a leap."""
    state, rows = leaps.state, dual.kernel.lines.rows
    v = w[rows:]
    if state.leap_size > 0 and objective > state.objective + _NOISE * magnitude(w):
        state.radius = state.leap_size / 4
        state.rounds, state.leap_size = 0, 0.0
        copy(leaps.last_fit, v)
        dual.tally.updates += len(v)
        return
    if state.leap_size >= state.radius:
        state.radius *= 2
    state.objective = objective
    copy(v, leaps.last_fit)
    fit(dual, COLUMNS, w)
    mass = dual.mass[rows:]
    for j in range(len(v)):
        leaps.residual[j], leaps.weights[j] = v[j] - leaps.last_fit[j], mass[j]
        leaps.last_fit[j] = v[j]
    depth, accepted = singles(min(state.rounds, MEMORY)), singles(0.0) == 0.0
    steps = leaps.weights, leaps.change, leaps.residual, leaps.correction
    anderson.next_step(
        leaps.history, state.rounds, len(leaps.step), steps, depth, accepted, int64(1), leaps.step
    )
    _leap(leaps, v)
    state.rounds += 1


@jit_inline
def _leap(leaps: LeapHistory, v: np.ndarray) -> None:
    """Move the fitted v on towards the end of the extrapolated step, by at most the radius."""
    state, residual, size = leaps.state, leaps.history.residual, 0.0
    if state.rounds:
        for j in range(len(v)):
            size = larger(size, abs(leaps.step[j] - residual[j]))
    state.leap_size = min(size, state.radius)
    share = state.leap_size / size if size > 0 else 0.0
    for j in range(len(v)):
        leap = share * (leaps.step[j] - residual[j])
        v[j] += leap
        leaps.change[j] = residual[j] + leap
