"""A value's derivatives: from a solver's potentials, through the masses, to the raw pixels."""

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.methods import Entropic, Method
from otdist.solvers.adjusted import SolverWrapper, adjusted
from otdist.solvers.base import Solver
from otdist.solvers.result import PairPotentials
from otdist.solvers.routes import build_bare_solver
from otdist.util.errors import InputError


def require_derivatives(method: Method) -> None:
    _require_potentials(method)
    if not (method.exact or method.needs_self_costs):
        raise InputError(
            "An entropic plan's cost has no gradient that its potentials give. Add debias=True "
            "with reg, for the Sinkhorn divergence, or use the exact solver."
        )


def _require_potentials(method: Method) -> None:
    if not (method.exact or isinstance(method, Entropic)):
        raise InputError("Potentials and gradients need the exact optimum. Leave rtol out.")


def potentials_of(
    distance: Distance, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The dual potentials f and g of two flat arrays of masses."""
    _require_potentials(distance.method)
    solver = build_bare_solver(distance)
    if distance.method.exact:
        solver = _ExactDerivatives(solver, distance)
    _, f, g = adjusted(solver, distance).potentials(a, b)
    return f, g


class Differentiator:
    """Finds values with their derivatives in the pixels. An instance serves one thread."""

    def __init__(self, distance: Distance) -> None:
        require_derivatives(distance.method)
        self._distance = distance
        wrapper = _ExactDerivatives if distance.method.exact else _DivergenceDerivatives
        self._solver = adjusted(wrapper(build_bare_solver(distance), distance), distance)

    def write(
        self, rows: np.ndarray, columns: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Write the derivatives of `rows[k]` against `columns[k]` into `x[k]` and `y[k]`.

        Returns the values, and whether each pair converged.
        """
        distance = self._distance
        a, b = distance.masses(rows), distance.masses(columns)
        pairs = np.arange(len(a)).repeat(2).reshape(-1, 2)
        (values, converged, _), f, g = self._solver.potentials_of_pairs(a, b, pairs)
        if distance.root:
            values = np.sqrt(values)
            # At 0 the root is infinitely steep. That is its minimum, so 0 is a subgradient.
            steepness = np.divide(0.5, values, out=np.zeros_like(values), where=values > 0)[:, None]
            f, g = f * steepness, g * steepness
        for pixels, masses, slopes, out in (rows, a, f, x), (columns, b, g, y):
            distance.pull_back(pixels, masses, slopes, out.reshape(slopes.shape))
        return values, converged


class _DivergenceDerivatives(SolverWrapper):
    """Gives the derivatives of the Sinkhorn divergence in place of the potentials."""

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> PairPotentials:
        return self.inner.derivatives_of_pairs(rows, columns, pairs)


class _ExactDerivatives(SolverWrapper):
    """Of all optimal potentials, gives those that are derivatives at empty pixels too.

    It serves only pairs of the form `rows[k]` against `columns[k]`.
    """

    def __init__(self, inner: Solver, distance: Distance) -> None:
        from otdist.solvers.exact.empty_pixels import EmptyPixels

        super().__init__(inner, distance)
        self._empty_pixels = EmptyPixels(distance.geometry, distance.mass.reservoir)

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> PairPotentials:
        solved, f, g = self.inner.potentials_of_pairs(rows, columns, pairs)
        # At distance 0 many potentials are optimal. Zeros make a descent stay where it is.
        if (equal := solved.value == 0).any():
            f[equal], g[equal] = 0.0, 0.0
        self._empty_pixels.raise_potentials(rows, columns, f, g)
        return solved, f, g
