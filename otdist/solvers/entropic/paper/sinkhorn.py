"""Sinkhorn for one pair: fit the rows and the columns in turn. An iteration is one fit.

This loop serves any cost, and can pause after each iteration for a trace. The loops in
`entropic/sinkhorn/` can do neither. They are kept beside it because they measure several times as
fast on a grid, with a KL penalty or without.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import dot, exp, largest, mix
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, span
from otdist.solvers.entropic.paper.dual import (
    Dual,
    fit,
    new_record,
    run_pass,
    side_error,
    unfinished,
)
from otdist.solvers.entropic.paper.leaps import LeapHistory, new_history, next_columns
from otdist.solvers.entropic.paper.method import EntropicIteration, StageTask
from otdist.solvers.jit.decorators import Record, jit_entry, jit_fast, jit_inline


class Relaxation(NamedTuple):
    """The state of marginals that may differ from the images, under a KL penalty ρ."""

    power: float  # reg/(ρ + reg), which is 0 without a penalty
    log_given: np.ndarray  # the images' own masses
    log_totals: np.ndarray  # of each side. Their sum rises and falls with the dual objective.


@jit_inline
def relax(dual: Dual, relaxation: Relaxation, side: int) -> None:
    """After a pass for `side`, set the masses that its fit will give it.

    This is the step of `relax` in `entropic/sinkhorn/domains.py`, on natural logarithms and on
    arrays without padding.
    """
    if not relaxation.power:
        return
    lines = span(dual.kernel.lines.rows, side)
    mass, log_mass = dual.mass[lines], dual.log_mass[lines]
    mix(1.0, relaxation.log_given[lines], relaxation.power, dual.totals[lines], log_mass)
    relaxation.log_totals[side] = _normalise(log_mass, mass)


@jit_fast
def _normalise(log_mass: np.ndarray, mass: np.ndarray) -> float:
    """Scale `log_mass` to masses that sum to 1, and return the logarithm of their former sum."""
    top, total = largest(log_mass), 0.0
    for i in range(len(mass)):
        mass[i] = exp(log_mass[i] - top)
        total += mass[i]
    log_total = top + math.log(total)
    for i in range(len(mass)):
        mass[i] /= total
        log_mass[i] -= log_total
    return log_total


class SinkhornIteration(EntropicIteration):
    def __init__(
        self, task: StageTask, tally: Record, extrapolate: bool, kl_penalty: float
    ) -> None:
        super().__init__(task, tally)
        power = task.reg / (kl_penalty + task.reg)
        self._relaxation = Relaxation(power, np.log(task.mass), np.zeros(2))
        self._turn = new_record(fits=0)
        self._history = new_history(task.problem.columns) if extrapolate else None

    def advance(self, until: int) -> None:
        tol = self.task.tol
        _advance(self.dual, self._relaxation, self.w, self._turn, self._history, tol, until)

    def potentials(self) -> np.ndarray:
        w, rows = self.w.copy(), self.task.problem.sides[ROWS]
        if self._history is not None and self._turn["fits"] % 2 == ROWS:
            w[rows] = self.dual.log_mass[rows] - self.dual.totals[rows]
        return w

    def regularised_cost(self) -> float:
        return self._dual_value(self.potentials())  # one side is fitted already

    def log_mass(self) -> float:
        return float(self._relaxation.log_totals.sum()) / (2 - self._relaxation.power)


@jit_entry
def _advance(
    dual: Dual,
    relaxation: Relaxation,
    w: np.ndarray,
    turn: Record,
    history: LeapHistory | None,
    tol: float,
    until: int,
) -> None:
    if turn.fits == 0:
        run_pass(dual, ROWS, w)
        relax(dual, relaxation, ROWS)
    while unfinished(dual.tally, tol, until):
        side = turn.fits % 2
        fitted = True
        if history is not None and side == COLUMNS:
            relaxed_objective = relaxation.log_totals[ROWS] + relaxation.log_totals[COLUMNS]
            objective = relaxed_objective if relaxation.power else -dot(w, dual.mass)
            next_columns(dual, history, w, objective)
            fitted = False
        else:
            fit(dual, side, w)
        # The pass for the next fit also shows the error, all of which is on that side.
        run_pass(dual, 1 - side, w)
        relax(dual, relaxation, 1 - side)
        if fitted:
            dual.tally.error = side_error(dual, 1 - side, w)
        turn.fits += 1
        dual.tally.iterations += 1
