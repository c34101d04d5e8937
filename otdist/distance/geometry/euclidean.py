"""The straight-line distance."""

import numpy as np

from otdist.distance.geometry.grid import Grid, Moves


class Euclidean(Grid):
    name, norm = "euclidean", "euclidean"
    measure = "its length in a straight line"
    metric = True

    @staticmethod
    def cost_of(moves: Moves) -> np.ndarray:
        return np.sqrt(sum(length**2 * steps**2 for steps, length in moves))
