"""AAM (Guminov et al., 2021): accelerated alternating minimisation, in its adaptive form.

Its candidate is y, fitted on the side where the gradient is longer.
"""

import functools

from otdist.solvers.entropic.kernels.elementary import copy, dot
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS
from otdist.solvers.entropic.paper.dual import Dual, fit, unfinished
from otdist.solvers.entropic.paper.primal_dual import (
    PrimalDual,
    PrimalDualIterates,
    conclude,
    try_point,
)
from otdist.solvers.entropic.paper.solver import MethodSolver
from otdist.solvers.jit.decorators import jit_entry

_MOST_SMOOTHNESS = 4.0  # that of φ in the ℓ2 norm, times the two sides


@jit_entry
def _advance(dual: Dual, iterates: PrimalDualIterates, tol: float, until: int) -> None:
    rows, g, candidate = dual.kernel.lines.rows, iterates.gradient, iterates.candidate
    while unfinished(dual.tally, tol, until):
        at_y = try_point(dual, iterates)
        on_rows, on_columns = dot(g[:rows], g[:rows]), dot(g[rows:], g[rows:])
        copy(iterates.y, candidate)
        fit(dual, ROWS if on_rows >= on_columns else COLUMNS, candidate)
        bound = at_y - (on_rows + on_columns) / (2 * iterates.state.smoothness)
        conclude(dual, iterates, -dot(candidate, dual.mass) <= bound, _MOST_SMOOTHNESS)


class AamIteration(PrimalDual):
    loop = staticmethod(_advance)


solver = functools.partial(MethodSolver, AamIteration)
