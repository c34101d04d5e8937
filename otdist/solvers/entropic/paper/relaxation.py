"""Marginals that yield under a KL penalty, as in `simd_sinkhorn/relaxation.py`, for any cost."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.elementary import exp, largest, mix
from otdist.solvers.entropic.kernels.lines import span
from otdist.solvers.entropic.paper.dual import Dual
from otdist.solvers.jit.decorators import jit_fast


class Relaxation(NamedTuple):
    power: float  # reg/(ρ + reg), which is 0 without a penalty
    log_given: np.ndarray  # the images' own masses
    log_totals: np.ndarray  # of each side. Their sum rises and falls with the dual objective.


@jit_fast
def relax(dual: Dual, relaxation: Relaxation, side: int) -> None:
    """After a pass for `side`: set the masses that its fit will give it."""
    if not relaxation.power:
        return
    lines = span(dual.kernel.lines.rows, side)
    mass, log_mass = dual.mass[lines], dual.log_mass[lines]
    mix(1.0, relaxation.log_given[lines], relaxation.power, dual.totals[lines], log_mass)
    top, total = largest(log_mass), 0.0
    for i in range(len(mass)):
        mass[i] = exp(log_mass[i] - top)
        total += mass[i]
    log_total = relaxation.log_totals[side] = top + math.log(total)
    for i in range(len(mass)):
        mass[i] /= total
        log_mass[i] -= log_total
