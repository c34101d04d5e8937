"""The paper's baseline GCPB: stochastic average gradient on the semi-dual (Genevay et al., 2016).

An iteration draws one row. The step and the draws are those of POT's `sag_entropic_transport`.
"""

import functools
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, PlanLines, fill_line
from otdist.solvers.entropic.paper.dual import (
    Dual,
    fit,
    new_record,
    run_pass,
    side_error,
    unfinished,
)
from otdist.solvers.entropic.paper.method import EntropicIteration, StageTask
from otdist.solvers.entropic.paper.solver import MethodSolver
from otdist.solvers.jit.decorators import Record, jit_entry, jit_fast

_DRAWS_AT_ONCE = 4096


class RowGradients(NamedTuple):
    table: np.ndarray  # (rows, columns): each row's gradient when it was last drawn
    total: np.ndarray  # their sum
    step: float
    state: Record


class SagIteration(EntropicIteration):
    by_line = True
    has_table = True

    def __init__(self, task: StageTask, tally: Record, seed: int) -> None:
        super().__init__(task, tally)
        rows, columns = task.problem.rows, task.problem.columns
        if not task.start.any():
            self.w[rows:] = self.dual.log_mass[rows:]
        step = 1 / (rows * task.mass[:rows].max())
        table = np.zeros((rows, columns))
        self._gradients = RowGradients(table, np.zeros(columns), step, new_record(draws=0))
        self._random = np.random.RandomState(seed)  # the one stream that NumPy never changes

    def advance(self, until: int) -> None:
        tally, tol = self.tally, self.task.tol
        while tally["iterations"] < until and tally["error"] > tol:
            count = min(until - tally["iterations"], _DRAWS_AT_ONCE)
            draws = self._random.randint(self.task.problem.rows, size=count).astype(np.int64)
            _advance(self.dual, self.w, self._gradients, draws, tol)

    def potentials(self) -> np.ndarray:
        return self.task.row_fitted(self.w)


@jit_entry
def _advance(
    dual: Dual, w: np.ndarray, gradients: RowGradients, draws: np.ndarray, tol: float
) -> None:
    tally, rows = dual.tally, dual.kernel.lines.rows
    first = tally.iterations
    while unfinished(tally, tol, first + len(draws)):
        row = draws[tally.iterations - first]
        _step(dual.kernel.lines, dual.mass, w[rows:], gradients, row, dual.kernel.scratch)
        tally.iterations += 1
        tally.updates += 1
        gradients.state.draws += 1
        if gradients.state.draws % rows == 0:
            run_pass(dual, ROWS, w)
            fit(dual, ROWS, w)
            tally.updates -= rows  # a test, which leaves the iterate v as it is
            run_pass(dual, COLUMNS, w)
            tally.error = side_error(dual, COLUMNS, w)


@jit_fast
def _step(
    lines: PlanLines,
    masses: np.ndarray,
    v: np.ndarray,
    gradients: RowGradients,
    row: int,
    entries: np.ndarray,
) -> None:
    _, row_total = fill_line(lines, row, v, entries)
    mass, c = masses[row], masses[lines.rows :]
    kept, total, share = gradients.table[row], gradients.total, 1 / row_total
    for j in range(len(v)):
        gradient = mass * (c[j] - share * entries[j])
        total[j] += gradient - kept[j]
        kept[j] = gradient
        v[j] += gradients.step * total[j]


solver = functools.partial(MethodSolver, SagIteration)
