"""Entropic potentials at every pixel, and the divergence's derivatives in the masses.

Here P_ij = a_i·b_j·exp((f_i + g_j − C_ij)/reg). In that form a fit needs no mass at the pixel that
it fits, so it extends a potential to the empty pixels.
"""

from abc import abstractmethod

import numpy as np

from otdist.solvers.base import Solver
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.kernel import LOG_TOTALS, apply
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS
from otdist.solvers.entropic.problem import EntropicProblem, TabulatedCosts
from otdist.solvers.result import PairValues


class Differentiable(Solver):
    """Each of f and g is (pairs, pixels)."""

    @abstractmethod
    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, *, symmetric: bool = False
    ) -> tuple[PairValues, np.ndarray, np.ndarray]:
        """As `solve_pairs`, with f and g. Each `symmetric` pair is an image and itself."""

    @abstractmethod
    def slopes(self, potentials: np.ndarray) -> np.ndarray:
        """The derivatives of a pair's regularised cost in the masses, up to a constant."""

    def derivatives_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> tuple[PairValues, np.ndarray, np.ndarray]:
        """Under `debias`: the whole divergence, and its derivatives in both images' masses."""
        values, *potentials = self.potentials_of_pairs(rows, columns, pairs)
        own_costs, converged, derivatives = np.zeros(len(pairs)), values.converged, []
        for masses, chosen, across in zip((rows, columns), pairs.T, potentials, strict=True):
            distinct, places = np.unique(chosen, return_inverse=True)
            twice = np.column_stack([distinct, distinct])
            own, f, g = self.potentials_of_pairs(masses, masses, twice, symmetric=True)
            own_costs += own.value[places]
            converged = converged & own.converged[places]
            derivatives.append(self.slopes(across) - self.slopes((f + g) / 2)[places])
        first, second = derivatives
        return PairValues(np.maximum(values.value - own_costs / 2, 0.0), converged), first, second


def extended(
    costs: TabulatedCosts,
    reg: float,
    firmness: float,
    masses: np.ndarray,
    w: np.ndarray,
    symmetric: bool,
) -> np.ndarray:
    """Return the potentials (f, g) at all pixels, each up to a constant.

    `w` holds the potentials of a `Fitted`. It, `masses` and the result all have the shape (pairs,
    pixels of both images). `firmness` is ρ/(ρ + reg) under a KL penalty ρ, and otherwise 1.
    """
    whole = EntropicProblem(costs, *map(np.ones, costs.geometry.sizes))
    kernel, w = whole.kernel(reg), np.maximum(w / reg, LOG_ZERO)
    if symmetric:  # the solver's f and g may differ by much that hardly changes the plan
        w = (w + np.roll(w, whole.rows, axis=1)) / 2
    log_masses, potentials = logarithms(masses), np.empty_like(w)
    # Under a penalty the first fit only mends the pixels whose marginal was too small to count.
    for side in [ROWS] * (firmness < 1) + [COLUMNS, ROWS]:
        for pair in range(len(w)):
            apply(kernel, LOG_TOTALS, side, w[pair], potentials[pair])
        lines = np.s_[:, whole.sides[side]]
        potentials[lines] *= -firmness
        w[lines] = log_masses[lines] + potentials[lines]
    return reg * potentials


def logarithms(masses: np.ndarray) -> np.ndarray:
    return np.log(masses, out=np.full_like(masses, LOG_ZERO), where=masses > 0)


def side_by_side(rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return both images of each pair in one row, as an array (pairs, pixels of both images)."""
    return np.hstack([rows[pairs[:, 0]], columns[pairs[:, 1]]])
