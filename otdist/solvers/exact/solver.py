"""What the exact solvers provide beyond the others."""

from abc import abstractmethod

import numpy as np

from otdist.solvers.solver import Solver


class ExactSolver(Solver):
    @abstractmethod
    def potentials(self, a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, as `solve_pairs` gives it, and optimal dual potentials f and g.

        f[i] + g[j] ≤ C[i, j] holds for all pixels, empty ones too, so ⟨f, x⟩ + ⟨g, y⟩ is a lower
        bound for every other pair (x, y).
        """

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What `potentials` gives, with a row for each pair."""
        values, f, g = zip(*(self.potentials(rows[i], columns[j]) for i, j in pairs), strict=True)
        return np.array(values), np.array(f), np.array(g)
