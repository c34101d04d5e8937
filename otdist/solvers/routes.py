"""Which solver serves a distance.

Each route imports its solver when it is first used. So `import otdist` loads no Numba, and a solve
loads no solver but its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from otdist.distance import methods
from otdist.distance.distance import Distance
from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import Mass
from otdist.distance.mass.kl import KullbackLeibler
from otdist.solvers.adjusted import adjusted
from otdist.solvers.base import Solver

MethodKind = TypeVar("MethodKind", bound=methods.Method)


@dataclass(frozen=True)
class SolverRoute(Generic[MethodKind]):
    """A kind of method, and how to build the solver for it."""

    method: type[MethodKind]
    build: Callable[[Geometry, Mass, MethodKind], Solver]

    def solver_for(self, distance: Distance) -> Solver | None:
        """None if this route does not serve the distance."""
        if not isinstance(distance.method, self.method):
            return None
        return self.build(distance.geometry, distance.mass, distance.method)


def build_solver(distance: Distance) -> Solver:
    """A solver for one thread. It refuses a problem that cannot fit in memory."""
    return adjusted(build_bare_solver(distance), distance)


def build_bare_solver(distance: Distance) -> Solver:
    """The solver alone, which knows nothing of `center`, `signed` or unequal totals."""
    return next(filter(None, (route.solver_for(distance) for route in ROUTES)))


def _exact(geometry: Geometry, mass: Mass, method: methods.Exact) -> Solver:
    from otdist.solvers.exact.route import exact_solver

    return exact_solver(geometry, mass.reservoir_on(geometry), method.rtol or 0.0)


def _sinkhorn(geometry: Geometry, mass: Mass, method: methods.Sinkhorn) -> Solver:
    from otdist.solvers.entropic.sinkhorn.lane_solver import solver

    kl_penalty = mass.kl_penalty if isinstance(mass, KullbackLeibler) else math.inf
    return solver(geometry, method, kl_penalty)


def _greenkhorn(geometry: Geometry, mass: Mass, method: methods.Greenkhorn) -> Solver:
    from otdist.solvers.entropic.paper.greenkhorn import solver

    return solver(geometry, method)


def _apdamd(geometry: Geometry, mass: Mass, method: methods.Apdamd) -> Solver:
    from otdist.solvers.entropic.paper.apdamd import solver

    return solver(geometry, method)


def _apdagd(geometry: Geometry, mass: Mass, method: methods.Apdagd) -> Solver:
    from otdist.solvers.entropic.paper.apdagd import solver

    return solver(geometry, method)


def _accelerated(geometry: Geometry, mass: Mass, method: methods.AcceleratedSinkhorn) -> Solver:
    from otdist.solvers.entropic.paper.accelerated import solver

    return solver(geometry, method)


def _aam(geometry: Geometry, mass: Mass, method: methods.Aam) -> Solver:
    from otdist.solvers.entropic.paper.aam import solver

    return solver(geometry, method)


def _sag(geometry: Geometry, mass: Mass, method: methods.Sag) -> Solver:
    from otdist.solvers.entropic.paper.sag import solver

    return solver(geometry, method)


# The first route that serves a distance is taken.
ROUTES = (
    SolverRoute(methods.Exact, _exact),
    SolverRoute(methods.Sinkhorn, _sinkhorn),
    SolverRoute(methods.Greenkhorn, _greenkhorn),
    SolverRoute(methods.Apdamd, _apdamd),
    SolverRoute(methods.Apdagd, _apdagd),
    SolverRoute(methods.AcceleratedSinkhorn, _accelerated),
    SolverRoute(methods.Aam, _aam),
    SolverRoute(methods.Sag, _sag),
)
