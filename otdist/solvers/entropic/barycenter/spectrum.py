"""The eigenvalues of K = exp(−C/reg), which say how hard it is to take K's blur out again."""

import math

import numpy as np

from otdist.distance.geometry.offers import EvenAxes

# Above this condition number, detail comes out so slowly that the stopping rule can miss it.
_WORST_CONDITION = 2e8
_SAMPLED_CELLS = 48  # a longer axis has nearly the same condition number
_DEEPEST_ENTRY = 100.0  # far below rounding, and far above the slow subnormal numbers


def axis_kernel(length: int, step: float, reg: float) -> np.ndarray:
    """The matrix of K along one axis."""
    cells = np.arange(length)
    return np.exp(-np.minimum(np.square((cells[:, None] - cells) * step) / reg, _DEEPEST_ENTRY))


def norm_bound(axes: EvenAxes, reg: float) -> float:
    """A bound on K's largest eigenvalue."""
    return math.prod(
        float(np.exp(-np.square(np.arange(1 - length, length) * step) / reg).sum())
        for length, step in zip(axes.shape, axes.spacing, strict=True)
    )


def condition(axes: EvenAxes, reg: float) -> float:
    """An estimate of K's largest eigenvalue over its least."""
    return math.prod(
        float(np.linalg.cond(axis_kernel(min(length, _SAMPLED_CELLS), step, reg)))
        for length, step in zip(axes.shape, axes.spacing, strict=True)
    )


def keeps_detail(axes: EvenAxes, reg: float) -> bool:
    """Whether the barycentre at this reg can be found to the last pixel."""
    return condition(axes, reg) <= _WORST_CONDITION
