"""Under `center`: what the shift between two images costs, by which every plane is lowered."""

import numpy as np

from otdist.distance.bounds import SearchBounds
from otdist.solvers.block_loop import runs

_PIECE_PIXELS = 2**18


class Shifts:
    """Centroids for images of total mass `size`, scaled so that a squared gap is a shift's cost."""

    def __init__(self, bounds: SearchBounds, size: float) -> None:
        points = np.empty((0, 1)) if bounds.free_shift is None else bounds.free_shift
        points = points * np.sqrt(size)
        self._points = points - points[:, :1]
        # The error of a gap along an axis, from float32 masses, unequal totals and rounding.
        self.error = 1e-5 * abs(self._points).max(initial=0) + 1e-13 * abs(points).max(initial=0)

    def centroids(self, pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """An array (count, axes). It has no axes unless the shift is free."""
        centroids = np.empty((len(pixels), len(self._points)))
        if centroids.size:
            for part in runs(len(pixels), max(_PIECE_PIXELS // pixels.shape[1], 1)):
                centroids[part] = pixels[part] @ self._points.T
            centroids *= (weights["factor"] / weights["total"])[:, None]
        return centroids
