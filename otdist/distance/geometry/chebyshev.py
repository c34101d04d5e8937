"""The largest gap along any axis."""

import functools

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves
from otdist.distance.geometry.offers import EvenAxes


class Chebyshev(Grid):
    name, norm = "chebyshev", "largest"
    measure = "its largest gap along any axis"
    metric = True

    @staticmethod
    def cost_of(moves: Moves) -> np.ndarray:
        return functools.reduce(np.maximum, (length * steps for steps, length in moves))

    @property
    def even_axes(self) -> EvenAxes | None:
        even = self.layout
        return EvenAxes(even.shape, even.spacing, power=1) if even and even.is_line else None
