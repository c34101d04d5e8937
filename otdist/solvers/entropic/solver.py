"""What all entropic solvers share: their stages, their limits and the form of their results."""

import dataclasses
import functools
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.methods import Entropic
from otdist.solvers.base import Solver
from otdist.solvers.entropic import limits
from otdist.solvers.entropic.certificates import CertifiedBounds
from otdist.solvers.entropic.plan import FactoredPlan
from otdist.solvers.entropic.potentials import Differentiable, extended, side_by_side
from otdist.solvers.entropic.problem import TabulatedCosts
from otdist.solvers.entropic.schedule import Stage, guarantee, steps_to_guarantee
from otdist.solvers.result import PairValues, Result
from otdist.util.cached import cached_property
from otdist.util.errors import InputError

_HOPELESS_REG = 2.0  # times epsilon: the bounds are about reg apart


class Fitted(NamedTuple):
    """What a solver found at one reg, with an entry for each pair of a batch.

    A pair's plan P has mass 1, and the marginals p and q. Those are the two images, unless a KL
    penalty lets the marginals differ from them. In that case the optimal plan is a multiple of P.
    """

    value: np.ndarray  # ⟨C, P⟩
    regularised: np.ndarray | None  # ⟨C, P⟩ + reg·KL(P ‖ pqᵀ)
    converged: np.ndarray
    iterations: np.ndarray
    marginal_error: np.ndarray
    log_mass: np.ndarray  # the logarithm of that multiple
    # (count, pixels of both images), -inf on empty pixels: the (f, g) of P = exp((f + g − C)/reg)
    potentials: np.ndarray | None


def debiased(solver: Solver, result: Result, a: np.ndarray, b: np.ndarray) -> Result:
    """Subtract half of each image's cost against itself from a pair's regularised cost."""
    both = np.stack([a, b])
    own = solver.solve_pairs(both, both, np.array([[0, 0], [1, 1]]))
    value = max(result.value - float(own.value.sum()) / 2, 0.0)
    converged = result.converged and bool(own.converged.all())
    return dataclasses.replace(result, value=value, converged=converged)


class EntropicSolver(Differentiable):
    def __init__(self, geometry: Geometry, options: Entropic) -> None:
        self.geometry, self.max_iter, self.debias = geometry, options.max_iter, options.debias
        self.approximating = options.epsilon is not None
        self.epsilon, self.adaptive = options.epsilon or 0.0, options.schedule == "adaptive"
        self.usual_cost = usual = geometry.usual_cost
        if options.reg and options.tol:
            limits.check_reg(options.reg, usual, geometry.maximum, self.debias)
            self.stages, self.smoothing = [Stage(options.reg, options.tol)], 0.0
        else:
            limits.check_epsilon(self.epsilon, usual, geometry)
            last, self.smoothing = guarantee(geometry, self.epsilon)
            self.stages = steps_to_guarantee(last, self.epsilon, usual) if self.adaptive else [last]

    @cached_property
    def costs(self) -> TabulatedCosts:
        return TabulatedCosts(self.geometry)

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        result = self.approximate(a, b) if self.approximating else self.regularise(a, b)
        return debiased(self, result, a, b) if self.debias else result

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, *, symmetric: bool = False
    ) -> tuple[PairValues, np.ndarray, np.ndarray]:
        if self.approximating:
            raise InputError(
                "Potentials need reg: under epsilon the plan is rounded, and has none. "
                "Give reg in place of epsilon, or use the exact solver."
            )
        fitted = self.fit(rows, columns, pairs, potentials=True)
        assert fitted.regularised is not None and fitted.potentials is not None
        masses = side_by_side(rows, columns, pairs)
        both = extended(self.costs, self.stages[-1].reg, 1.0, masses, fitted.potentials, symmetric)
        f, g = np.hsplit(both, [rows.shape[1]])
        f_mean, g_mean = (
            it.sum(axis=1, keepdims=True) for it in np.hsplit(both * masses, [rows.shape[1]])
        )
        shift = (f_mean - g_mean) / 2
        value = fitted.regularised if self.debias else fitted.value
        return PairValues(value, fitted.converged), f - shift, g + shift

    def slopes(self, potentials: np.ndarray) -> np.ndarray:
        return potentials

    @abstractmethod
    def fit(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, potentials: bool
    ) -> Fitted:
        """Solve pairs at `reg`, and find their regularised costs too."""

    @abstractmethod
    def regularise(self, a: np.ndarray, b: np.ndarray) -> Result:
        """Solve one pair at `reg`. Under `debias` the value is the regularised cost W(a, b)."""

    @abstractmethod
    def approximate(self, a: np.ndarray, b: np.ndarray) -> Result:
        """Solve one pair to within `epsilon` of the exact optimum."""

    def could_certify(self, stage: Stage) -> bool:
        return stage.reg <= _HOPELESS_REG * self.epsilon

    def certifies(self, bounds: CertifiedBounds) -> bool:
        return bounds.upper - bounds.lower <= self.epsilon

    def rounded_result(
        self, plan: FactoredPlan, bounds: CertifiedBounds, iterations: int
    ) -> Result:
        return Result(
            max(bounds.cost, bounds.lower),
            self.certifies(bounds),
            iterations,
            bounds.marginal_error,
            bounds.lower,
            bounds.upper,
            functools.partial(plan.matrix, rounded=True),
        )
