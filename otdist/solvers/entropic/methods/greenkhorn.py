"""Greenkhorn (Algorithm 1): fit the one row or column that is furthest from its mass.

Furthest means the largest ρ(mass, sum), with ρ(a, b) = b − a + a·ln(a/b). A logarithm for each
line in each iteration would be most of the work. So lines are ranked by a bound on ρ, and ρ itself
is found only for those whose bound could win.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.gibbs.elementary import add_multiple, bits_of, exp, larger
from otdist.solvers.entropic.gibbs.lines import COLUMNS, ROWS, fill_line, side_of, span
from otdist.solvers.entropic.gibbs.scalings import (
    Scalings,
    fill_line_quickly,
    new_scalings,
    rescale,
)
from otdist.solvers.entropic.method_solver import MethodSolver
from otdist.solvers.entropic.methods.dual import Dual, run_pass, unfinished
from otdist.solvers.entropic.methods.method import Method, Task
from otdist.solvers.jit import Record, int64, jit_entry, jit_fast, jit_inner

_BLOCK = 32  # lines
_LEAST_SUM = 1e-300  # sums underflow at a small reg, and their updates can drift below 0


class Ranking(NamedTuple):
    sums: np.ndarray  # of the lines of B
    keys: np.ndarray  # int32: the leading bits of a bound on each line's ρ, padded to whole blocks
    block_keys: np.ndarray  # the largest of each block
    errors: np.ndarray  # of each side


class Greenkhorn(Method):
    by_line = True

    def __init__(self, task: Task, tally: Record) -> None:
        super().__init__(task, tally)
        blocks = math.ceil(len(self.w) / _BLOCK)
        keys = np.full(blocks * _BLOCK, -1, np.int32)
        self._ranking = Ranking(np.empty_like(self.w), keys, keys[:blocks].copy(), np.empty(2))
        self._scalings = new_scalings(task.problem.geometry, self.dual.kernel.lines, self.w)

    def advance(self, until: int) -> None:
        _advance(self.dual, self.w, self._ranking, self._scalings, self.task.tol, until)


@jit_entry
def _advance(
    dual: Dual, w: np.ndarray, ranking: Ranking, scalings: Scalings, tol: float, until: int
) -> None:
    tally, rows = dual.tally, dual.kernel.lines.rows
    if tally.error == math.inf:
        _sum_afresh(dual, w, ranking)
    while unfinished(tally, tol, until):
        _fit_line(dual, w, ranking, scalings, _furthest_line(rows, dual.mass, ranking))
        tally.iterations += 1
        tally.updates += 1
        tally.error = ranking.errors[ROWS] + ranking.errors[COLUMNS]
        if tally.error <= tol:  # but the updated sums have drifted
            _sum_afresh(dual, w, ranking)


@jit_inner
def _fit_line(dual: Dual, w: np.ndarray, ranking: Ranking, scalings: Scalings, line: int) -> None:
    lines, mass, sums = dual.kernel.lines, dual.mass, ranking.sums
    side, entries = side_of(lines.rows, line), dual.kernel.scratch
    across = span(lines.rows, 1 - side)
    top, total = 0.0, fill_line_quickly(scalings, line, entries)
    if total == 0.0:
        top, total = fill_line(lines, line, w[across], entries)
    add_multiple(sums[across], mass[line] / total - exp(w[line] + top), entries)
    w[line] = dual.log_mass[line] - top - math.log(total)
    rescale(scalings, line, w[line])
    ranking.errors[side] -= abs(sums[line] - mass[line])
    sums[line], ranking.keys[line] = mass[line], 0
    _rank_blocks(ranking, line, line + 1)
    _rank_side(lines.rows, mass, ranking, 1 - side)


@jit_inner
def _sum_afresh(dual: Dual, w: np.ndarray, ranking: Ranking) -> None:
    run_pass(dual, ROWS, w)
    run_pass(dual, COLUMNS, w)
    for line in range(len(w)):
        ranking.sums[line] = exp(w[line] + dual.totals[line])
    for side in ROWS, COLUMNS:
        _rank_side(dual.kernel.lines.rows, dual.mass, ranking, side)
    dual.tally.error = ranking.errors[ROWS] + ranking.errors[COLUMNS]


@jit_inner
def _rho(a: float, b: float) -> float:
    b = max(b, _LEAST_SUM)
    if a / 2 < b < 2 * a:  # where the plain form would be all rounding error
        excess = (b - a) / a
        return a * (excess - math.log1p(excess))
    return b - a + a * math.log(a / b)


@jit_inner
def _key(value: float) -> int:
    """Numbers that are not negative have the order of their bits."""
    return bits_of(value) >> 32


@jit_fast
def _rank_side(rows: int, mass: np.ndarray, ranking: Ranking, side: int) -> None:
    lines = span(rows, side)
    masses, sums, keys = mass[lines], ranking.sums[lines], ranking.keys[lines]
    error = 0.0
    for i in range(len(masses)):
        a, b = masses[i], larger(sums[i], _LEAST_SUM)
        error += abs(b - a)
        # From Padé forms of the logarithm. The bound is exact to third order in b − a.
        below = 6 * a * b + larger(b - a, 0.0) ** 2 + _LEAST_SUM
        keys[i] = _key((b - a) ** 2 * (2 * a + b) / below)
    ranking.errors[side] = error
    _rank_blocks(ranking, side * rows, side * rows + len(masses))


@jit_inner
def _rank_blocks(ranking: Ranking, start: int, stop: int) -> None:
    for block in range(start // _BLOCK, (stop - 1) // _BLOCK + 1):
        ranking.block_keys[block] = _largest_key(ranking.keys[block * _BLOCK :], int64(_BLOCK))


@jit_inner
def _largest_key(keys: np.ndarray, count: int) -> int:
    top = keys[0]
    for i in range(count):
        top = max(top, keys[i])
    return top


@jit_inner
def _first_with(keys: np.ndarray, key: int) -> int:
    i = 0
    while keys[i] != key:
        i += 1
    return i


@jit_inner
def _furthest_line(rows: int, mass: np.ndarray, ranking: Ranking) -> int:
    """Among equals, a column comes before a row, and then the first."""
    keys, block_keys, sums = ranking.keys, ranking.block_keys, ranking.sums
    top = _largest_key(block_keys, len(block_keys))
    start = _BLOCK * _first_with(block_keys, top)
    best = start + _first_with(keys[start:], top)
    most = _rho(mass[best], sums[best])
    needed = _key(most)
    for block in range(len(block_keys)):
        if block_keys[block] < needed:
            continue
        for line in range(block * _BLOCK, (block + 1) * _BLOCK):
            if keys[line] >= needed and line != best:
                rho = _rho(mass[line], sums[line])
                if rho > most or (rho == most and (line < rows, line) < (best < rows, best)):
                    best, most, needed = line, rho, _key(rho)
    return best


solver = functools.partial(MethodSolver, Greenkhorn)
