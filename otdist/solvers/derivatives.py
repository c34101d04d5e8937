"""A value's derivatives: from a solver's potentials, through the masses, to the raw pixels."""

from typing import TYPE_CHECKING, cast

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.methods import Entropic, Method
from otdist.solvers.adjusted import Potentials, SolverWrapper, adjusted
from otdist.util.errors import InputError

if TYPE_CHECKING:
    from otdist.solvers.entropic.potentials import Differentiable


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
    """f and g, for flat masses."""
    _require_potentials(distance.method)
    source = _Exact(distance) if distance.method.exact else _Entropic(distance, debiased=False)
    _, f, g = cast(SolverWrapper, adjusted(source, distance)).potentials(a, b)
    return f, g


class Differentiator:
    """Serves one thread."""

    def __init__(self, distance: Distance) -> None:
        require_derivatives(distance.method)
        self._distance = distance
        exact = distance.method.exact
        self._source = _Exact(distance) if exact else _Entropic(distance, debiased=True)
        self._solver = cast(SolverWrapper, adjusted(self._source, distance))

    def write(
        self, rows: np.ndarray, columns: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | bool]:
        """Fill `x` and `y` for `rows[k]` against `columns[k]`. Gives values and convergence."""
        distance = self._distance
        a, b = distance.masses(rows), distance.masses(columns)
        pairs = np.arange(len(a)).repeat(2).reshape(-1, 2)
        values, f, g = self._solver.potentials_of_pairs(a, b, pairs)
        if distance.root:
            values = np.sqrt(values)
            # At 0 the root is infinitely steep. That is its minimum, so 0 is a subgradient.
            steepness = np.divide(0.5, values, out=np.zeros_like(values), where=values > 0)[:, None]
            f, g = f * steepness, g * steepness
        for pixels, masses, slopes, out in (rows, a, f, x), (columns, b, g, y):
            distance.pull_back(pixels, masses, slopes, out.reshape(slopes.shape))
        return values, self._source.converged


class _Source(SolverWrapper):
    """The innermost solver, around which `adjusted` goes."""

    converged: np.ndarray | bool = True  # the pairs of the last call

    def __init__(self, distance: Distance) -> None:
        super().__init__(distance.method.bind(distance.geometry, distance.mass), distance)


class _Entropic(_Source):
    def __init__(self, distance: Distance, *, debiased: bool) -> None:
        super().__init__(distance)
        solver = cast("Differentiable", self.inner)
        self._solve = solver.derivatives_of_pairs if debiased else solver.potentials_of_pairs

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> Potentials:
        (values, self.converged, _), f, g = self._solve(rows, columns, pairs)
        return values, f, g


class _Exact(_Source):
    """It serves `rows[k]` against `columns[k]` alone."""

    def __init__(self, distance: Distance) -> None:
        from otdist.solvers.exact.empty_pixels import EmptyPixels

        super().__init__(distance)
        self._empty_pixels = EmptyPixels(distance.geometry, distance.mass.reservoir)

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> Potentials:
        values, f, g = self.inner.potentials_of_pairs(rows, columns, pairs)
        if not values.all():
            f[values == 0], g[values == 0] = 0.0, 0.0  # of all optimal ones, these move nothing
        self._empty_pixels.raise_potentials(rows, columns, f, g)
        return values, f, g
