"""Cells whose sides do not run along the new grid: those of tilted scans and of curved grids.

Each is cut into pieces that are at most half as long as a new cell. A piece is shared among the new
cells as if it were an upright box. So no mass is lost, and none strays by more than a piece's size.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from otdist.distance.geometry.haversine import EARTH_RADIUS
from otdist.distance.support import Support
from otdist.images.problems import AmbiguousInput
from otdist.images.regridding.axis_cells import TURN, AxisCells, Measure
from otdist.util.memory import require_memory

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_CELLS_AT_A_TIME = 2**15
_BYTES_PER_CELL = 300  # for its middle, its sides and its shares


class SkewedCells(NamedTuple):
    """Each cell as a parallelogram or a parallelepiped. On the globe these touch a unit sphere."""

    middles: np.ndarray  # (dimensions, cells)
    sides: np.ndarray  # (axes, dimensions, cells)
    sizes: np.ndarray  # Volumes, or solid angles, in the shape of an image.
    on_globe: bool

    @classmethod
    def of(cls, support: Support, on_globe: bool) -> "SkewedCells":
        if not on_globe and (support.dimensions != len(support.shape) or 1 in support.shape):
            raise AmbiguousInput(
                "has tilted images with no thickness, or points with no extent, which --regrid "
                "cannot share among cells. Leave it out: each is then solved on its own cells"
            )
        purpose = f"Regridding {support.size:,} tilted or curved cells"
        require_memory(_BYTES_PER_CELL * support.size, purpose, "Shrink them first with --resize.")
        middles, sizes = support.points(), support.cell_sizes()
        if not on_globe:
            return cls(middles, _steps_between(middles, support.shape), sizes, on_globe)
        up, east = np.radians(middles)
        middles = np.array([np.cos(up) * np.cos(east), np.cos(up) * np.sin(east), np.sin(up)])
        sizes = sizes / EARTH_RADIUS**2
        if len(support.shape) == 2 and 1 not in support.shape:
            return cls(middles, _steps_between(middles, support.shape), sizes, on_globe)
        # A cell of an unstructured grid is taken for a square of its area.
        eastward = np.array([-np.sin(east), np.cos(east), np.zeros_like(east)])
        sides = np.array([np.cross(middles, eastward, axis=0), eastward]) * np.sqrt(sizes.ravel())
        return cls(middles, sides, sizes, on_globe)

    def positions(self, fractions: Sequence[float], cells: slice = slice(None)) -> np.ndarray:
        """(axes, cells): the place that lies these fractions of each side from a cell's middle."""
        places = self.middles[:, cells] + np.tensordot(fractions, self.sides[..., cells], 1)
        if not self.on_globe:
            return places
        x, y, z = places
        return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])

    def steps(self) -> np.ndarray:
        """The usual size of a cell along each axis of a rectilinear grid."""
        if self.on_globe:
            degrees = np.degrees(np.sqrt(np.median(self.sizes)))
            return degrees / np.array([1, max(np.median(np.hypot(*self.middles[:2])), 0.1)])
        sides = np.abs(self.sides).mean(axis=2)
        lengths = np.linalg.norm(sides, axis=1)
        return lengths[(sides / lengths[:, None]).argmax(axis=0)]

    def extents(self) -> list[tuple[float, float]]:
        """The lowest and the highest position of any corner, along each axis."""
        corners = map(self.positions, itertools.product((-0.5, 0.5), repeat=len(self.sides)))
        if self.on_globe:
            latitudes, longitudes = np.hstack(list(corners))
            return [(latitudes.min(), latitudes.max()), _arc_around(longitudes, self.steps()[1])]
        ends = np.hstack([[*zip(it.min(axis=1), it.max(axis=1), strict=True)] for it in corners])
        return list(zip(ends.min(axis=1), ends.max(axis=1), strict=True))

    def shares_in(self, axes: list[AxisCells]) -> "csc_array":
        """The sparse matrix (new cells, old cells) of the share of each old cell in a new one."""
        from scipy import sparse

        steps = np.array([axis.step for axis in axes])
        lengths = np.quantile(np.linalg.norm(self.sides, axis=1), 0.99, axis=1)
        lengths = np.degrees(lengths) if self.on_globe else lengths
        counts = np.ceil(2 * lengths / steps.min() - 1e-6).clip(1).astype(int)
        widths = np.minimum(self.steps() / counts.max(), steps / 2)
        pieces = list(itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)))
        blocks = []
        for start in range(0, self.sizes.size, _CELLS_AT_A_TIME):
            cells = slice(start, start + _CELLS_AT_A_TIME)
            parts = (_shares_of_boxes(self.positions(it, cells), widths, axes) for it in pieces)
            blocks.append(sum(parts, next(parts)) / len(pieces))
        return sparse.hstack(blocks, "csc")


def _steps_between(middles: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    grid = middles.reshape(-1, *shape)
    steps = [np.gradient(grid, axis=axis + 1) for axis in range(len(shape))]
    return np.reshape(steps, (len(shape), *middles.shape))


def _arc_around(longitudes: np.ndarray, step: float) -> tuple[float, float]:
    """The western and the eastern end of a region. One with no wide gap goes all round."""
    rising = np.sort(longitudes)
    gaps = np.diff(rising, append=rising[0] + TURN)
    west = rising[(gaps.argmax() + 1) % len(rising)]
    return (west, west + TURN - gaps.max()) if gaps.max() > 2 * step else (0.0, TURN)


def _shares_of_boxes(middles: np.ndarray, widths: np.ndarray, axes: list[AxisCells]) -> "csc_array":
    """A box is shorter than a new cell, so along each axis it lies in two of them at most."""
    from scipy import sparse

    shape, count = [len(axis.order) for axis in axes], middles.shape[1]
    cells, shares = [], []
    for corner in itertools.product(*map(_two_cells, middles, widths, axes)):
        indices, fractions = zip(*corner, strict=True)
        cells.append(np.ravel_multi_index(indices, shape))
        shares.append(math.prod(fractions))
    starts = np.arange(count + 1) * len(cells)
    entries = np.ravel(shares, "F"), np.ravel(cells, "F"), starts
    return sparse.csc_array(entries, (math.prod(shape), count))


def _two_cells(
    middles: np.ndarray, width: float, axis: AxisCells
) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """The cell in which each box begins, and the next one, each with its share of the box."""
    starts, count = middles - width / 2, len(axis.order)
    if axis.measure is Measure.LONGITUDE:
        starts = starts + axis.turns_towards(starts)
    first = (axis.edges.searchsorted(starts, "right") - 1).clip(0, count - 1)
    share = ((axis.edges[first + 1] - starts) / width).clip(0, 1)
    following = axis.order.take(first + 1, mode="wrap" if axis.is_circle else "clip")
    return (axis.order[first], share), (following, 1 - share)
