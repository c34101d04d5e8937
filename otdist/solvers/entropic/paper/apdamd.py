"""APDAMD (Algorithm 3): adaptive primal-dual accelerated mirror descent.

Its line search measures a step in the ℓ∞ norm. With the paper's mirror map ‖·‖²/(2n) and δ = n,
the mirror step is z ← z − a·g. The printed one has the total weight in place of a, and diverges.
"""

import functools

from otdist.solvers.entropic.kernels.elementary import dot, magnitude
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

_MOST_SMOOTHNESS = 4.0  # the true smoothness of φ in that norm


@jit_entry
def _advance(dual: Dual, iterates: PrimalDualIterates, tol: float, until: int) -> None:
    g = iterates.gradient
    while unfinished(dual.tally, tol, until):
        at_y = try_point(dual, iterates)
        step_down(dual, iterates)
        # φ(y) + ⟨g, d⟩ + M‖d‖∞²/2
        bound = at_y + (magnitude(g) ** 2 / 2 - dot(g, g)) / iterates.state.smoothness
        conclude(dual, iterates, objective(dual, iterates.candidate) <= bound, _MOST_SMOOTHNESS)


class ApdamdIteration(PrimalDual):
    loop = staticmethod(_advance)


solver = functools.partial(MethodSolver, ApdamdIteration)
