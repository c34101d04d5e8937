"""Sinkhorn under a KL penalty ρ.

With KL(p|q) = Σ p·ln(p/q) − p + q, the plan minimises

    W = ⟨C, P⟩ + ρ·KL(P1|a) + ρ·KL(Pᵀ1|b) + reg·KL(P|abᵀ),

and the value is the first three terms. An image's total changes only the plan's mass m. So the
fits see images of mass 1, and the totals enter here, in closed form.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic import limits
from otdist.solvers.entropic.certificates import make_feasible, relative_error
from otdist.solvers.entropic.plan import FactoredPlan
from otdist.solvers.entropic.potentials import Differentiable, extended, logarithms, side_by_side
from otdist.solvers.entropic.problem import EntropicProblem
from otdist.solvers.entropic.solver import EntropicSolver, Fitted, debiased
from otdist.solvers.result import PairValues, Result
from otdist.util.errors import InputError

# At an empty pixel near mass that nothing serves, a derivative can pass what float64 holds. Its
# exponent stops at that of the root of the largest number, which leaves room for the chain rule.
_STEEPEST = math.log(np.finfo(float).max) / 2


class _UnbalancedFit(NamedTuple):
    """An entry for each pair. One with an empty image has a plan of mass 0, and is not `fitted`."""

    values: PairValues
    log_mass: np.ndarray
    fitted: Fitted


class UnbalancedSinkhorn(Differentiable):
    """Under `debias`, `solve_pairs` gives W − reg·|a|·|b|, from which the own terms are taken."""

    def __init__(self, fitter: EntropicSolver, penalty: float) -> None:
        limits.check_kl_penalty(penalty, fitter.geometry.maximum)
        self._fitter, self._penalty, self._reg = fitter, penalty, fitter.stages[-1].reg
        self._firmness = penalty / (penalty + self._reg)
        self.least_batch = fitter.least_batch

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        return self._solve(rows, columns, pairs, potentials=False).values

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        solved = self._solve(a[None], b[None], np.zeros((1, 2), np.int64), potentials=True)
        value, fitted = float(solved.values.value[0]), solved.fitted
        if not len(fitted.value):
            cost, plan = self._penalty * float(a.sum() + b.sum()), (len(a), len(b))
            result = Result(value, True, 0, 0.0, cost, cost, functools.partial(np.zeros, plan))
        else:
            assert fitted.potentials is not None
            # Scaling an image may have taken a pixel that was next to nothing.
            held = np.concatenate([a, b]) * (fitted.potentials[0] > -np.inf)
            problem = EntropicProblem(self._fitter.costs, held[: len(a)], held[len(a) :])
            w = fitted.potentials[0, problem.pixels] / self._reg + solved.log_mass[0] / 2
            optimal = FactoredPlan.of(problem, problem.kernel(self._reg), w)
            state = bool(fitted.converged[0]), int(fitted.iterations[0])
            error, bounds = float(fitted.marginal_error[0]), self._bounds(optimal, w)
            result = Result(value, *state, error, *bounds, optimal.matrix)
        return debiased(self, result, a, b) if self._fitter.debias else result

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, *, symmetric: bool = False
    ) -> tuple[PairValues, np.ndarray, np.ndarray]:
        values, log_mass, fitted = self._solve(rows, columns, pairs, potentials=True)
        if len(fitted.value) < len(pairs):
            raise InputError(
                "An image is empty, so under kl_penalty its potentials and derivatives are "
                "infinite. Add a little mass to it, or use penalty."
            )
        assert fitted.potentials is not None
        masses, costs = side_by_side(rows, columns, pairs), self._fitter.costs
        both = extended(costs, self._reg, self._firmness, masses, fitted.potentials, symmetric)
        f, g = np.hsplit(both, [rows.shape[1]])
        for side, own in zip((f, g), np.hsplit(masses, [rows.shape[1]]), strict=True):
            # The marginal a·exp(−f/ρ) has the plan's mass, which settles the constant.
            side += self._penalty * (self._log_marginal_sum(own, side) - log_mass)[:, None]
        return values, f, g

    def slopes(self, potentials: np.ndarray) -> np.ndarray:
        exponents = np.minimum(-potentials / self._penalty, _STEEPEST)
        return -(self._penalty + self._reg) * np.expm1(exponents)

    @np.errstate(divide="ignore", over="ignore", invalid="ignore")
    def _solve(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, potentials: bool
    ) -> _UnbalancedFit:
        (first, i, s), (second, j, t) = _scaled(rows, pairs[:, 0]), _scaled(columns, pairs[:, 1])
        _require_finite(s + t)
        penalty, reg, firmness, held = self._penalty, self._reg, self._firmness, (s > 0) & (t > 0)
        fitted = self._fitter.fit(first, second, np.column_stack([i, j])[held], potentials)
        log_mass, converged = (np.log(s) + np.log(t)) / (1 + firmness), np.ones(len(pairs), bool)
        log_mass[held] += fitted.log_mass
        converged[held] = fitted.converged
        mass = np.exp(log_mass)
        value = penalty * (s + t - 2 * mass)
        if self._fitter.debias:
            value -= reg * mass
        else:
            # By the optimality of the marginals, the rest of their divergences from the images.
            unit_value = fitted.value + firmness * (reg * log_mass[held] - fitted.regularised)
            value[held] = np.maximum(value[held] + mass[held] * unit_value, 0.0)
        _require_finite(value)
        return _UnbalancedFit(PairValues(value, converged), log_mass, fitted)

    def _log_marginal_sum(self, masses: np.ndarray, potentials: np.ndarray) -> np.ndarray:
        """ln Σ a·exp(−f/ρ), along the last axis."""
        terms = logarithms(masses) - potentials / self._penalty
        top = terms.max(axis=-1, keepdims=True)
        return np.log(np.exp(terms - top).sum(axis=-1)) + top[..., 0]

    def _bounds(self, plan: FactoredPlan, w: np.ndarray) -> tuple[float, float]:
        """Bound the least value of any plan: below by a feasible dual point, above by this plan."""
        problem, penalty = plan.problem, self._penalty
        total = float(problem.mass.sum())
        lower = penalty * (total - 2 * math.exp(self._log_mass_bound(plan, w)))
        sums = plan.marginals()
        divergence = sums @ (logarithms(sums) - np.log(problem.mass)) - sums.sum() + total
        upper = plan.cost() + penalty * float(divergence)
        error = relative_error(problem.noise, float(np.abs(w).max()), len(w))
        allowance = 10 * error * (upper + penalty * total)
        return max(lower - allowance, 0.0), upper + allowance

    @np.errstate(over="ignore", invalid="ignore")
    def _log_mass_bound(self, plan: FactoredPlan, w: np.ndarray) -> float:
        """Return ln m for a feasible point of the dual, whose value there is ρ·(|a| + |b| − 2m)."""
        problem = plan.problem
        feasible = w - np.log(problem.mass)
        make_feasible(plan.kernel, feasible)
        potentials = self._reg * feasible
        from_plan = sum(
            self._log_marginal_sum(problem.mass[lines], potentials[lines])
            for lines in problem.sides
        )
        # Rounding may leave the potentials infeasible by this much, which a small ρ magnifies.
        excess = 10 * math.ulp(1.0) * problem.noise.roundings * np.abs(potentials).max()
        # Potentials of 0 are feasible too, and serve where the plan's are worse or overflow.
        from_zeros = sum(math.log(problem.mass[lines].sum()) for lines in problem.sides)
        return float(np.fmin(from_plan + excess / self._penalty, from_zeros)) / 2


def _scaled(masses: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the chosen images at mass 1, and each choice's row among them and former total."""
    distinct, places = np.unique(chosen, return_inverse=True)
    images = masses[distinct]
    totals = images.sum(axis=1)
    images /= totals[:, None]
    return images, places, totals[places]


def _require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            "The pixels are so large that the value under kl_penalty does not fit in float64. "
            "Divide all images by one number, so that their totals are near 1."
        )
