"""Sinkhorn: fit the rows and the columns in turn. An iteration is one fit."""

import numpy as np

from otdist.solvers.entropic.gibbs.lines import COLUMNS, ROWS
from otdist.solvers.entropic.methods.anderson import History, new_history, next_columns
from otdist.solvers.entropic.methods.dual import (
    Dual,
    fit,
    new_record,
    run_pass,
    side_error,
    unfinished,
)
from otdist.solvers.entropic.methods.method import Method, Task
from otdist.solvers.jit import Record, jit_entry


class Sinkhorn(Method):
    def __init__(self, task: Task, tally: Record, extrapolate: bool) -> None:
        super().__init__(task, tally)
        self._turn = new_record(fits=0)
        self._history = new_history(task.problem.columns) if extrapolate else None

    def advance(self, until: int) -> None:
        _advance(self.dual, self.w, self._turn, self._history, self.task.tol, until)

    def potentials(self) -> np.ndarray:
        extrapolated = self._history is not None and self._turn["fits"] % 2 == ROWS
        return self.task.row_fitted(self.w) if extrapolated else self.w.copy()


@jit_entry
def _advance(
    dual: Dual, w: np.ndarray, turn: Record, history: History | None, tol: float, until: int
) -> None:
    if turn.fits == 0:
        run_pass(dual, ROWS, w)
    while unfinished(dual.tally, tol, until):
        side = turn.fits % 2
        fitted = True
        if history is not None and side == COLUMNS:
            next_columns(dual, history, w)
            fitted = False
        else:
            fit(dual, side, w)
        # The pass for the next fit also shows the error, all of which is on that side.
        run_pass(dual, 1 - side, w)
        if fitted:
            dual.tally.error = side_error(dual, 1 - side, w)
        turn.fits += 1
        dual.tally.iterations += 1
