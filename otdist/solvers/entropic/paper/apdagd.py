"""APDAGD (Dvurechensky et al., 2018): adaptive primal-dual accelerated gradient descent.

Its line search measures a step in the ℓ2 norm.
"""

import functools

from otdist.solvers.entropic.kernels.elementary import dot
from otdist.solvers.entropic.paper.dual import Dual, objective, unfinished
from otdist.solvers.entropic.paper.primal_dual import (
    PrimalDual,
    PrimalDualIterates,
    conclude,
    step_down,
    try_point,
)
from otdist.solvers.entropic.paper.solver import MethodSolver
from otdist.solvers.jit.decorators import jit_entry

_MOST_SMOOTHNESS = 2.0  # the true smoothness of φ in that norm


@jit_entry
def _advance(dual: Dual, iterates: PrimalDualIterates, tol: float, until: int) -> None:
    g = iterates.gradient
    while unfinished(dual.tally, tol, until):
        at_y = try_point(dual, iterates)
        step_down(dual, iterates)
        bound = at_y - dot(g, g) / (2 * iterates.state.smoothness)  # φ(y) + ⟨g, d⟩ + M‖d‖₂²/2
        conclude(dual, iterates, objective(dual, iterates.candidate) <= bound, _MOST_SMOOTHNESS)


class ApdagdIteration(PrimalDual):
    loop = staticmethod(_advance)


solver = functools.partial(MethodSolver, ApdagdIteration)
