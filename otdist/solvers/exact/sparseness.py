"""Which pairs on an even grid are solved sooner on their lit pixels alone than on the grid."""

import functools
from collections.abc import Callable

import numpy as np

from otdist.distance.geometry.offers import EvenAxes, Shape
from otdist.solvers.exact.path import Pairs

# Measured break-even points. "Lit" counts the pixels with mass in both images together.
_SQUARED_FEW_LIT = 700
_SQUARED_PIXELS_A_LIT = 2
_CITYBLOCK_FEWEST_PIXELS = 2048  # on a smaller grid the test would cost more than it saves
_CITYBLOCK_PIXELS_A_LIT = 32


def sparse_pairs(axes: EvenAxes) -> Callable[[Pairs], np.ndarray] | None:
    """A test for each pair, or None if no pair on this grid could pass."""
    pixels = axes.sizes[0]
    if axes.power == 2:
        most = max(_SQUARED_FEW_LIT, pixels // _SQUARED_PIXELS_A_LIT)
        return lambda pairs: pairs.lit_counts.sum(axis=1) <= most
    if pixels < _CITYBLOCK_FEWEST_PIXELS:
        return None
    return functools.partial(_scattered, axes.shape)


def _scattered(shape: Shape, pairs: Pairs) -> np.ndarray:
    """The flow on the grid needs only the box around the lit pixels."""
    needed = _CITYBLOCK_PIXELS_A_LIT * pairs.lit_counts.sum(axis=1)
    scattered = (needed <= pairs.rows.shape[1]) & (pairs.lit_counts > 0).all(axis=1)
    if scattered.any():
        few = pairs.part(scattered.nonzero()[0])
        places, starts = np.array(np.unravel_index(few.lit.pixels, shape)), few.lit.starts[:-1]
        low = np.minimum.reduceat(places, starts, axis=1)[:, few.in_lit].min(axis=2)
        high = np.maximum.reduceat(places, starts, axis=1)[:, few.in_lit].max(axis=2)
        scattered[scattered] = needed[scattered] <= (high - low + 1).prod(axis=0)
    return scattered
