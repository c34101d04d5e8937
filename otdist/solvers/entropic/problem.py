"""One pair as the entropic solvers see it: the pixels that hold mass, and the costs between."""

import functools
import math

import numpy as np

from otdist.solvers.cost import Cost
from otdist.solvers.entropic.certificates import Bounds, Noise, certify
from otdist.solvers.entropic.gibbs.dense import dense_pass
from otdist.solvers.entropic.gibbs.grid import crop, grid_pass
from otdist.solvers.entropic.gibbs.kernel import LOG_TOTALS, Grid, Kernel, Stored
from otdist.solvers.entropic.gibbs.lines import ROWS, Lines
from otdist.solvers.entropic.gibbs.linking import address_of

_NO_GRID = Grid((1, 1, 1), (0.0, 0.0, 0.0), False, np.empty(0, np.uint64), np.empty((3, 0)))
_NOTHING_STORED = Stored(np.empty((2, 0)), np.empty(0), np.empty(0))
_OUT_OF_REACH = 1e300


@functools.cache
def _routine(separable: bool) -> int:
    vector = np.empty(0)
    kernel = Kernel(0, Lines(0, 1.0, vector, _NO_GRID.cells), _NO_GRID, _NOTHING_STORED, vector)
    routine = grid_pass if separable else dense_pass
    return address_of(routine, kernel, LOG_TOTALS, ROWS, vector, vector)


class Geometry:
    """A cost in the form that kernels read: C_ij = costs[offsets[i] + offsets[j]].

    Pixels are numbered through both images. A named cost depends only on the difference of two
    positions, so `costs` is a table of those differences, not a matrix.
    """

    def __init__(self, cost: Cost) -> None:
        self.cost, self.noise = cost, Noise.of(cost)
        height, width = cost.sizes
        if cost.matrix is not None:
            self.costs = np.require(cost.matrix, float, ["C", "W"]).ravel()
            offsets = np.concatenate([np.arange(height) * width, np.arange(width)])
        else:
            missing_axes = 3 - len(cost.shape)
            shape = (1,) * missing_axes + cost.shape
            power = 1 if cost.name == "cityblock" else 2
            self.step_costs = (0.0,) * missing_axes + tuple(step**power for step in cost.spacing)
            gaps = np.ix_(*(np.abs(np.arange(1.0 - length, length)) for length in shape))
            table = sum(step * gap**power for step, gap in zip(self.step_costs, gaps, strict=True))
            self.costs = np.ravel(np.sqrt(table) if cost.name == "euclidean" else table)
            positions = np.indices(shape).reshape(3, -1)
            places = np.array(np.ravel_multi_index(tuple(positions), np.shape(table)))
            offsets = np.concatenate([places, places[-1] - places])
            self.positions = np.tile(positions, 2)
        self.offsets = offsets.astype(np.uint64)

    def grid_around(self, pixels: np.ndarray) -> Grid:
        if not self.cost.separable:
            return _NO_GRID
        cells = np.empty(len(pixels), np.uint64)
        shape = crop(self.positions, pixels, cells)
        work = np.empty((3, math.prod(shape)))
        return Grid(shape, self.step_costs, self.cost.name == "sqeuclidean", cells, work)


class Problem:
    """Its vectors hold an entry for each line of the plan: first the rows, then the columns."""

    def __init__(self, geometry: Geometry, a: np.ndarray, b: np.ndarray) -> None:
        self.cost, self.noise = geometry.cost, geometry.noise
        both = np.concatenate([a, b])
        self.pixels = (both > 0).nonzero()[0]
        self.mass = both[self.pixels]
        self.rows = int(self.pixels.searchsorted(len(a)))
        self.columns = len(self.pixels) - self.rows
        self.sides = slice(0, self.rows), slice(self.rows, None)
        self._costs, self._offsets = geometry.costs, geometry.offsets[self.pixels]
        self._grid = geometry.grid_around(self.pixels)

    def kernel(self, reg: float, *, stored: bool = False) -> Kernel:
        """`stored` makes many passes quick on a cost that is not separable."""
        size, entries = len(self.mass), _NOTHING_STORED
        if stored and not self.cost.separable:
            matrices = np.empty((2, self.rows * self.columns))
            entries = Stored(matrices, np.full(size, _OUT_OF_REACH), np.empty(size))
        lines = Lines(self.rows, 1 / reg, self._costs, self._offsets)
        return Kernel(_routine(self.cost.separable), lines, self._grid, entries, np.empty(size))

    def bounds(self, kernel: Kernel, w: np.ndarray) -> Bounds:
        return Bounds(*certify(kernel, self.noise, self.mass, w, np.empty(3 * len(w))))
