"""One pair as the entropic solvers see it: the pixels that hold mass, and the costs between."""

import functools

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.entropic.certificates import CertifiedBounds, RoundingNoise, certify
from otdist.solvers.entropic.kernels.dense import dense_pass
from otdist.solvers.entropic.kernels.grid import (
    NO_BANDS,
    cityblock_pass,
    separable_costs,
    squared_pass,
)
from otdist.solvers.entropic.kernels.kernel import (
    LOG_TOTALS,
    Kernel,
    PairBoxes,
    StoredKernel,
    address_of,
)
from otdist.solvers.entropic.kernels.lines import ROWS, PlanLines
from otdist.solvers.jit.decorators import Compiled

_NO_TABLE = np.empty((0, 0), np.int64)
_NO_BOXES = PairBoxes(
    (0.0, 0.0, 0.0), 0, _NO_TABLE, _NO_TABLE, np.empty(0, np.uint64), np.empty(0), _NO_TABLE
)
_NOTHING_STORED = StoredKernel(np.empty((2, 0)), np.empty(0), np.empty(0))
_OUT_OF_REACH = 1e300


@functools.cache
def _address(routine: Compiled) -> int:
    """Compile a kind of pass, on a kernel that is empty but has the right types."""
    vector = np.empty(0)
    lines = PlanLines(0, 1.0, vector, _NO_BOXES.slots)
    kernel = Kernel(0, lines, _NO_BOXES, NO_BANDS, _NOTHING_STORED, vector)
    return address_of(routine, kernel, LOG_TOTALS, ROWS, vector, vector)


class TabulatedCosts:
    """A geometry in the form that kernels read: C_ij = table[offsets[i] + offsets[j]].

    Pixels are numbered through both images.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.noise = geometry, RoundingNoise.of(geometry)
        self.table, *keys = geometry.table()
        self.offsets = np.concatenate(keys)
        self.grid = separable_costs(axes) if (axes := geometry.even_axes) else None
        self.routine = dense_pass
        if self.grid:
            self.routine = squared_pass if self.grid.squared else cityblock_pass


class EntropicProblem:
    """One pair. Its vectors hold an entry for each row of the plan, then one for each column."""

    def __init__(self, costs: TabulatedCosts, a: np.ndarray, b: np.ndarray) -> None:
        self.geometry, self.noise = costs.geometry, costs.noise
        both = np.concatenate([a, b])
        self.pixels = (both > 0).nonzero()[0]
        self.mass = both[self.pixels]
        self.rows = int(self.pixels.searchsorted(len(a)))
        self.columns = len(self.pixels) - self.rows
        self.sides = slice(0, self.rows), slice(self.rows, None)
        self._costs, self._offsets = costs, costs.offsets[self.pixels]
        self._boxes = costs.grid.boxes_around(self.pixels, self.rows) if costs.grid else _NO_BOXES

    def kernel(self, reg: float, *, stored: bool = False) -> Kernel:
        """Return the kernel at `reg`. Storing it speeds up many passes of a cost that is not
        separable.
        """
        costs, size, entries = self._costs, len(self.mass), _NOTHING_STORED
        if stored and not costs.grid:
            matrices = np.empty((2, self.rows * self.columns))
            entries = StoredKernel(matrices, np.full(size, _OUT_OF_REACH), np.empty(size))
        lines = PlanLines(self.rows, 1 / reg, costs.table, self._offsets)
        bands = costs.grid.bands(reg) if costs.grid else NO_BANDS
        return Kernel(_address(costs.routine), lines, self._boxes, bands, entries, np.empty(size))

    def bounds(self, kernel: Kernel, w: np.ndarray) -> CertifiedBounds:
        return CertifiedBounds(*certify(kernel, self.noise, self.mass, w, np.empty(3 * len(w))))
