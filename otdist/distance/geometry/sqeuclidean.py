"""The square of the straight-line distance."""

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import EvenAxes


class SquaredEuclidean(Grid):
    name, norm = "sqeuclidean", "squared"
    measure = "the square of its length"
    squared = True

    @staticmethod
    def cost_of(moves: Moves) -> np.ndarray:
        return np.asarray(sum(length**2 * steps**2 for steps, length in moves))

    @property
    def even_axes(self) -> EvenAxes | None:
        even = self.layout
        return EvenAxes(even.shape, even.spacing, power=2) if even else None
