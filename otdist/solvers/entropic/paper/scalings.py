"""Lines of B as products exp(w_j) · exp(−C_ij/reg), which take no exponential.

This serves a method that changes one potential at a time, for as long as the products stay in
the range of a float. Neighbouring pixels have neighbouring entries in a table of costs, so the
lines are taken in runs, each of which is one vector.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.entropic.kernels.elementary import exp
from otdist.solvers.entropic.kernels.layout import vectors
from otdist.solvers.entropic.kernels.lines import PlanLines
from otdist.solvers.jit.decorators import jit_inline
from otdist.solvers.jit.simd import LANES, add_lanes, doubles, first_lane, load, store

# Smaller factors are dropped, so that no product is subnormal. That loses terms under exp(−200).
_REACH = 250.0  # how far a potential may lie from 0
_LEAST_LOG_KERNEL = -450.0
_LEAST_SOUND_SUM = math.exp(-150)


class Scalings(NamedTuple):
    """A line's kernel against a run begins at `table[origins[line] + offsets[run]]`."""

    table: np.ndarray  # exp(−C/reg); then the same backwards, as the columns' keys fall
    origins: np.ndarray
    offsets: np.ndarray
    firsts: np.ndarray  # each run's first line, counted within its side
    side_runs: tuple[int, int, int]  # the first run of the rows, that of the columns, and the end
    values: np.ndarray  # exp(w): a vector for each run, filled up with zeros
    places: np.ndarray  # of each line in `values`
    usable: np.ndarray  # one flag


def new_scalings(geometry: Geometry, lines: PlanLines, w: np.ndarray) -> Scalings:
    # The kernel of a whole matrix would not repay its making, unlike that of a small table.
    usable = len(lines.costs) < math.prod(geometry.sizes) and w.max() < _REACH
    exponents = -lines.inverse_reg * (lines.costs if usable else np.empty(0))
    kernel = np.exp(exponents, out=np.zeros_like(exponents), where=exponents > _LEAST_LOG_KERNEL)
    table = np.concatenate([kernel, kernel[::-1], np.zeros(LANES)])
    keys, index = lines.offsets.astype(np.int64), np.arange(len(w))
    is_row = index < lines.rows
    offsets = np.where(is_row, keys, 2 * len(kernel) - 1 - keys)
    breaks = (np.diff(offsets, prepend=0) != 1) | (index == lines.rows)
    lanes = (index - np.maximum.accumulate(index * breaks)) % LANES
    firsts = np.flatnonzero(lanes == 0)
    places = (np.cumsum(lanes == 0) - 1) * LANES + lanes
    values = vectors(len(firsts) * LANES, np.float64)
    values[places] = np.exp(w, out=np.zeros_like(w), where=np.abs(w) < _REACH)
    return Scalings(
        table,
        np.where(is_row, -keys, keys),
        offsets[firsts],
        np.where(is_row, index, index - lines.rows)[firsts],
        (0, int(firsts.searchsorted(lines.rows)), len(firsts)),
        values,
        places,
        np.array([usable]),
    )


@jit_inline
def rescale(scalings: Scalings, line: int, potential: float) -> None:
    scalings.values[scalings.places[line]] = exp(potential) if potential > -_REACH else 0.0
    if potential >= _REACH:
        scalings.usable[0] = False


@jit_inline
def fill_line_quickly(scalings: Scalings, line: int, across: int, out: np.ndarray) -> float:
    """out_j = exp(w_j − C_ij/reg) for the side `across`, and up to a vector of zeros after them.

    Returns their sum, or 0 if that would not be sound.
    """
    if not scalings.usable[0]:
        return 0.0
    origin = scalings.origins[line]
    total = other = doubles(0.0)  # in turn, so that no sum waits for the one before
    for run in range(scalings.side_runs[across], scalings.side_runs[across + 1]):
        at = np.uint64(run)
        kernel = load(scalings.table, origin + scalings.offsets[at])
        entries = kernel * load(scalings.values, run * LANES)
        store(out, scalings.firsts[at], entries)
        total, other = other, total + entries
    whole = first_lane(add_lanes(total + other))
    return whole if whole > _LEAST_SOUND_SUM else 0.0
