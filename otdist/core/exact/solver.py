"""What the exact solvers provide beyond the others."""

from abc import abstractmethod

import numpy as np

from otdist.core.solver import Solver


class ExactSolver(Solver):
    @abstractmethod
    def potentials(self, a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, as `solve_pairs` gives it, and optimal dual potentials f and g.

        f[i] + g[j] ≤ C[i, j] holds for all pixels, empty ones too, so ⟨f, x⟩ + ⟨g, y⟩ is a lower
        bound for every other pair (x, y).
        """
