"""Under `center`: what the shift between two images costs, by which every plane is lowered."""

import numpy as np

from otdist.distance.distance import Distance

_PIECE_PIXELS = 2**18


class Shifts:
    """For images of total mass `size`. The squared gap of two centroids is their shift's cost."""

    def __init__(self, distance: Distance, size: float) -> None:
        points = distance.geometry.points if distance.center else np.empty((0, 1))
        points = points * np.sqrt(size)
        self._points = points - points[:, :1]
        # Of a gap along an axis: from float32 masses, unequal totals and the solver's rounding.
        self.error = 1e-5 * abs(self._points).max(initial=0) + 1e-13 * abs(points).max(initial=0)

    def centroids(self, pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(count, axes), with no axes where the shift is part of the distance."""
        centroids = np.empty((len(pixels), len(self._points)))
        if centroids.size:
            piece = max(_PIECE_PIXELS // pixels.shape[1], 1)
            for start in range(0, len(pixels), piece):
                centroids[start : start + piece] = pixels[start : start + piece] @ self._points.T
            centroids *= (weights["factor"] / weights["total"])[:, None]
        return centroids
