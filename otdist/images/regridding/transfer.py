"""Moving the values of images from their own support to a rectilinear grid."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otdist.distance.support import RectilinearGrid, Support
from otdist.images.regridding.axis_cells import AxisCells, along_axes, shares_between
from otdist.images.regridding.skewed_cells import SkewedCells
from otdist.images.regridding.target import axes_of

_ROUNDING = 1e-9  # A cell of which just half was missing is kept.


class Transfer(NamedTuple):
    share_out: Callable[[np.ndarray], np.ndarray]  # Moves masses (count, *shape), and loses none.
    old_sizes: np.ndarray
    new_sizes: np.ndarray

    @classmethod
    def between(cls, support: Support, grid: RectilinearGrid, on_globe: bool) -> "Transfer":
        new = axes_of(grid, on_globe)
        if isinstance(support, RectilinearGrid):
            old = axes_of(support, on_globe)
            matrices = list(map(shares_between, old, new))
            return cls(lambda masses: along_axes(masses, matrices), _sizes(old), _sizes(new))
        cells = SkewedCells.of(support, on_globe)
        matrix = cells.shares_in(new)

        def share_out(masses: np.ndarray) -> np.ndarray:
            return (matrix @ masses.reshape(len(masses), -1).T).T.reshape(-1, *grid.shape)

        return cls(share_out, cells.sizes, _sizes(new))

    def apply(self, values: np.ndarray, density: bool) -> np.ndarray:
        """The images `values` on the new grid. A new cell is missing if most of it was."""
        gaps = np.isnan(values)
        masses = np.where(gaps, 0.0, values) * (self.old_sizes if density else np.float64(1))
        moved = self.share_out(masses) / (self.new_sizes if density else 1)
        if gaps.any():
            lost, known = (self.share_out(each * self.old_sizes) for each in (gaps, ~gaps))
            if density:  # The average is of the known part, since a gap is no lack of mass.
                moved *= 1 + np.divide(lost, known, np.zeros_like(lost), where=known > 0)
            moved[lost > known * (1 + _ROUNDING)] = np.nan
        return np.ascontiguousarray(moved)


def _sizes(axes: list[AxisCells]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, (axis.sizes for axis in axes))
