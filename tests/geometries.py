"""Geometries for tests that reach below the public functions."""

import numpy as np

from otdist.distance.distance import make_distance
from otdist.distance.geometry.base import Geometry


def make_geometry(cost, spacing, row_shape, column_shape):
    return make_distance(row_shape, column_shape, cost, spacing=spacing).geometry


class Torus(Geometry):
    """Squared steps on axes that wrap around. It answers `between`, and offers nothing."""

    name = "torus"

    def between(self, sources, targets):
        ends = np.unravel_index(sources, self.shape), np.unravel_index(targets, self.shape)
        gaps = [abs(start - end) for start, end in zip(*ends, strict=True)]
        return sum(np.minimum(gap, n - gap) ** 2.0 for gap, n in zip(gaps, self.shape, strict=True))
