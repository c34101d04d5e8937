"""One pair as the entropic solvers see it: the pixels that hold mass, and the costs between."""

import functools
import math

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.entropic.certificates import CertifiedBounds, RoundingNoise, certify
from otdist.solvers.entropic.kernels.dense import dense_pass
from otdist.solvers.entropic.kernels.grid import crop, grid_pass
from otdist.solvers.entropic.kernels.kernel import (
    LOG_TOTALS,
    Kernel,
    PairBox,
    StoredKernel,
    address_of,
)
from otdist.solvers.entropic.kernels.lines import ROWS, PlanLines

_NO_GRID = PairBox((1, 1, 1), (0.0, 0.0, 0.0), False, np.empty(0, np.uint64), np.empty((3, 0)))
_NOTHING_STORED = StoredKernel(np.empty((2, 0)), np.empty(0), np.empty(0))
_OUT_OF_REACH = 1e300


@functools.cache
def _routine(separable: bool) -> int:
    vector = np.empty(0)
    kernel = Kernel(0, PlanLines(0, 1.0, vector, _NO_GRID.cells), _NO_GRID, _NOTHING_STORED, vector)
    routine = grid_pass if separable else dense_pass
    return address_of(routine, kernel, LOG_TOTALS, ROWS, vector, vector)


class TabulatedCosts:
    """A geometry in the form that kernels read: C_ij = table[offsets[i] + offsets[j]].

    Pixels are numbered through both images.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.axes, self.noise = (
            geometry,
            geometry.even_axes,
            RoundingNoise.of(geometry),
        )
        self.table, *keys = geometry.table()
        self.offsets = np.concatenate(keys)
        if axes := self.axes:
            missing = 3 - len(axes.shape)
            self.step_costs = (0.0,) * missing + tuple(step**axes.power for step in axes.spacing)
            self.positions = np.tile(np.indices((1,) * missing + axes.shape).reshape(3, -1), 2)

    def grid_around(self, pixels: np.ndarray) -> PairBox:
        if self.axes is None:
            return _NO_GRID
        cells = np.empty(len(pixels), np.uint64)
        shape = crop(self.positions, pixels, cells)
        work = np.empty((3, math.prod(shape)))
        return PairBox(shape, self.step_costs, self.axes.power == 2, cells, work)


class EntropicProblem:
    """Its vectors hold an entry for each line of the plan: first the rows, then the columns."""

    def __init__(self, costs: TabulatedCosts, a: np.ndarray, b: np.ndarray) -> None:
        self.geometry, self.noise = costs.geometry, costs.noise
        self._separable = costs.axes is not None
        both = np.concatenate([a, b])
        self.pixels = (both > 0).nonzero()[0]
        self.mass = both[self.pixels]
        self.rows = int(self.pixels.searchsorted(len(a)))
        self.columns = len(self.pixels) - self.rows
        self.sides = slice(0, self.rows), slice(self.rows, None)
        self._costs, self._offsets = costs.table, costs.offsets[self.pixels]
        self._grid = costs.grid_around(self.pixels)

    def kernel(self, reg: float, *, stored: bool = False) -> Kernel:
        """`stored` makes many passes quick on a cost that is not separable."""
        size, entries = len(self.mass), _NOTHING_STORED
        if stored and not self._separable:
            matrices = np.empty((2, self.rows * self.columns))
            entries = StoredKernel(matrices, np.full(size, _OUT_OF_REACH), np.empty(size))
        lines = PlanLines(self.rows, 1 / reg, self._costs, self._offsets)
        return Kernel(_routine(self._separable), lines, self._grid, entries, np.empty(size))

    def bounds(self, kernel: Kernel, w: np.ndarray) -> CertifiedBounds:
        return CertifiedBounds(*certify(kernel, self.noise, self.mass, w, np.empty(3 * len(w))))
