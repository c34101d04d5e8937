"""Squared pixel lengths as whole numbers, so that costs and potentials are exact."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes

# The relative error of the weights bounds the gap between `lower` and `upper`.
_NEGLIGIBLE_ERROR = 1e-15
_LARGEST_ERROR = 2e-10
_TRIALS = 1 << 16


class Weights(NamedTuple):
    whole: tuple[int, ...]  # for each axis
    unit: float  # the greatest for which `whole * unit` exceeds no squared length


def whole_weights(axes: EvenAxes) -> Weights | None:
    """Find the weights, or return None if the lengths differ too much for 64-bit integers."""
    shape, squares = np.array(axes.shape), np.square(axes.spacing)
    used = shape > 1
    shortest = squares[used].min() if used.any() else 1.0
    squares = np.where(used, squares, shortest)
    if np.all(squares == shortest):
        return Weights((1,) * len(shape), float(shortest))
    with np.errstate(over="ignore"):
        ratios = squares / shortest
        # A potential is an alternating sum of costs along a path that may visit every pixel.
        largest = int(2.0**61 / (math.prod(axes.shape) * np.dot(ratios, shape**2.0)))
    if largest < 1:
        return None
    small = np.arange(1, min(largest, _TRIALS) + 1)
    trials = np.concatenate([small, largest + 1 - small])
    wholes = np.rint(trials[:, None] * ratios)
    units = squares / wholes
    errors = np.ptp(units, axis=1) / units.min(axis=1)
    best = np.argmin(np.maximum(errors, _NEGLIGIBLE_ERROR))
    if errors[best] > _LARGEST_ERROR:
        return None
    return Weights(tuple(map(int, wholes[best])), float(units[best].min()))
