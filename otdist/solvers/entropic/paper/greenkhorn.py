"""Greenkhorn (Algorithm 1): fit the one row or column that is furthest from its mass."""

import functools
import math

import numpy as np

from otdist.solvers.entropic.kernels.elementary import exp
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, fill_line, side_of, span
from otdist.solvers.entropic.kernels.machine import flush_subnormals, restore_subnormals
from otdist.solvers.entropic.paper.dual import Dual, run_pass, unfinished
from otdist.solvers.entropic.paper.method import EntropicIteration, StageTask
from otdist.solvers.entropic.paper.ranking import (
    Ranking,
    add_to_side,
    new_ranking,
    take_furthest,
)
from otdist.solvers.entropic.paper.scalings import (
    Scalings,
    fill_line_quickly,
    new_scalings,
    rescale,
)
from otdist.solvers.entropic.paper.solver import MethodSolver
from otdist.solvers.jit.decorators import Record, jit_entry, jit_inline, jit_inner


class GreenkhornIteration(EntropicIteration):
    by_line = True

    def __init__(self, task: StageTask, tally: Record) -> None:
        super().__init__(task, tally)
        self._ranking = new_ranking(task.problem.rows, task.mass)
        self._scalings = new_scalings(task.problem.geometry, self.dual.kernel.lines, self.w)

    def advance(self, until: int) -> None:
        _advance(self.dual, self.w, self._ranking, self._scalings, self.task.tol, until)


@jit_entry
def _advance(
    dual: Dual, w: np.ndarray, ranking: Ranking, scalings: Scalings, tol: float, until: int
) -> None:
    tally, state = dual.tally, flush_subnormals()
    if tally.error == math.inf:
        _sum_afresh(dual, w, ranking)
    while unfinished(tally, tol, until):
        _fit_line(dual, w, ranking, scalings, take_furthest(ranking))
        tally.iterations += 1
        tally.updates += 1
        tally.error = ranking.errors[ROWS] + ranking.errors[COLUMNS]
        if tally.error <= tol:  # but the updated sums have drifted
            _sum_afresh(dual, w, ranking)
    restore_subnormals(state)


@jit_inline
def _fit_line(dual: Dual, w: np.ndarray, ranking: Ranking, scalings: Scalings, slot: int) -> None:
    lines, mass = dual.kernel.lines, ranking.masses[slot]
    side = side_of(lines.rows, slot)
    line = slot - ranking.starts[side] + side * lines.rows
    entries = ranking.entries[ranking.starts[1 - side] :]
    top, total = 0.0, fill_line_quickly(scalings, line, 1 - side, entries)
    if total == 0.0:
        top, total = fill_line(lines, line, w[span(lines.rows, 1 - side)], entries)
    factor = mass / total - exp(w[line] + top)
    w[line] = dual.log_mass[line] - top - math.log(total)
    rescale(scalings, line, w[line])
    ranking.errors[side] -= abs(ranking.sums[slot] - mass)
    ranking.sums[slot] = mass
    add_to_side(ranking, 1 - side, factor)


@jit_inner
def _sum_afresh(dual: Dual, w: np.ndarray, ranking: Ranking) -> None:
    for side in ROWS, COLUMNS:
        run_pass(dual, side, w)
        lines = span(dual.kernel.lines.rows, side)
        own, totals, sums = w[lines], dual.totals[lines], ranking.sums[ranking.starts[side] :]
        for i in range(len(own)):
            sums[i] = exp(own[i] + totals[i])
        add_to_side(ranking, side, 0.0)
    dual.tally.error = ranking.errors[ROWS] + ranking.errors[COLUMNS]


solver = functools.partial(MethodSolver, GreenkhornIteration)
