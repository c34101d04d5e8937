"""Supports: the places at which an image has its values.

Transport needs no common grid, only masses and where they lie. A new way for cells to lie is a new
kind of `Support`, listed in `SUPPORTS`. The store and the solvers then serve it.
"""

import functools
import math
import struct
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from otdist.distance.cell_areas import solid_angles
from otdist.distance.geometry.coordinates import MOST_LENGTH, cell_widths
from otdist.distance.geometry.haversine import EARTH_RADIUS
from otdist.distance.geometry.offers import Axis, Shape
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import Keywords


@dataclass(frozen=True, eq=False)
class Support(ABC):
    """Two supports are equal if they have the same cells at the same places, to the bit."""

    code: ClassVar[int]  # stands for the kind in a store, so it never changes

    shape: Shape  # of the values of one image

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def counts_pixels(self) -> bool:
        """Whether the input said nothing of where the cells lie, so that lengths are in pixels."""
        return False

    @property
    def dimensions(self) -> int:
        """How many numbers place a cell. Only supports that agree in this can be compared."""
        return len(self.shape)

    @property
    def placement(self) -> Keywords:
        """The keywords of `make_distance` for images that all lie on this support."""
        return {"support": self}

    @abstractmethod
    def points(self) -> np.ndarray:
        """(dimensions, cells): the middle of each cell, with the cells in C order."""

    @abstractmethod
    def cell_sizes(self) -> np.ndarray:
        """The length, area or volume of each cell, in the support's shape."""

    @abstractmethod
    def _places(self) -> np.ndarray:
        """The numbers that define the support beside its shape, as one flat array."""

    @classmethod
    @abstractmethod
    def _from_places(cls, shape: Shape, places: np.ndarray) -> Self: ...

    @cached_property
    def record(self) -> bytes:
        """All of the support as little-endian float64: its code, its shape, and its places."""
        head = [self.code, len(self.shape), *self.shape]
        # Adding zero turns -0.0 into 0.0, which has other bits.
        return (np.concatenate([head, self._places()]) + 0.0).astype("<f8").tobytes()

    @property
    def record_length(self) -> int:
        """How many numbers the `record` has."""
        return len(self.record) // 8

    @staticmethod
    def from_record(numbers: np.ndarray) -> "Support":
        """The inverse of `record`. Raises `KeyError` for a kind that this release lacks."""
        places_start = 2 + int(numbers[1])
        shape = tuple(map(int, numbers[2:places_start]))
        return SUPPORTS[int(numbers[0])]._from_places(shape, numbers[places_start:])

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Support) and self.record == other.record)

    def __hash__(self) -> int:
        return hash(self.record)


@dataclass(frozen=True, eq=False)
class RectilinearGrid(Support):
    """Cells in rows and columns, with a list of positions along each axis.

    Without coordinates its cells are counted pixels around the origin. Where all images of a job
    share such a grid, the distance's `spacing`, `coords` or cost matrix says where they lie.
    """

    code = 0

    coordinates: tuple[np.ndarray, ...] | None = None

    @property
    def counts_pixels(self) -> bool:
        return self.coordinates is None

    @property
    def placement(self) -> Keywords:
        return {"coords": self.coordinates} if self.coordinates else {}

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The positions along each axis."""
        return self.coordinates or tuple(np.arange(n) - (n - 1) / 2 for n in self.shape)

    def points(self) -> np.ndarray:
        points = np.empty((len(self.shape), *self.shape))  # quicker than `meshgrid`
        for axis, positions in enumerate(self.axes):
            points[axis].swapaxes(axis, -1)[:] = positions
        return points.reshape(len(points), -1)

    def cell_sizes(self) -> np.ndarray:
        widths = (np.abs(cell_widths(Axis(positions))) for positions in self.axes)
        return functools.reduce(np.multiply.outer, widths)

    def _places(self) -> np.ndarray:
        return np.concatenate(self.coordinates or [[]])

    @classmethod
    def _from_places(cls, shape: Shape, places: np.ndarray) -> Self:
        return cls(shape, tuple(np.split(places, np.cumsum(shape[:-1]))) if len(places) else None)


@dataclass(frozen=True, eq=False)
class ObliqueGrid(Support):
    """A grid whose axes run in any direction, as in a tilted or sheared scan.

    A cell lies at the sum of its offsets along the axes. The space may have more dimensions than
    the grid has axes, as it has for one slice of a scan.
    """

    code = 1

    offsets: tuple[np.ndarray, ...]  # for each axis, an array (length, dimensions)

    def __post_init__(self) -> None:
        if not (np.abs(self._places()) <= MOST_LENGTH).all():
            raise InputError("The positions of the cells are not all finite. Mend the input.")

    @property
    def dimensions(self) -> int:
        return int(self.offsets[0].shape[1])

    def points(self) -> np.ndarray:
        points = np.zeros((self.dimensions, 1))
        for offsets in self.offsets:
            points = (points[:, :, None] + offsets.T[:, None]).reshape(len(points), -1)
        return points

    def cell_sizes(self) -> np.ndarray:
        """The volume that a cell's steps span. An axis of one cell has no step, and counts as 1."""
        indices = np.ix_(*map(np.arange, self.shape))
        long = [
            np.gradient(offsets, axis=0)[index]
            for offsets, index in zip(self.offsets, indices, strict=True)
            if len(offsets) > 1
        ]
        if not long:
            return np.ones(self.shape)
        edges = np.stack(np.broadcast_arrays(*long), axis=-2)
        return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT)))

    def _places(self) -> np.ndarray:
        return np.concatenate(self.offsets).ravel()

    @classmethod
    def _from_places(cls, shape: Shape, places: np.ndarray) -> Self:
        return cls(shape, tuple(np.split(places.reshape(sum(shape), -1), np.cumsum(shape[:-1]))))


@dataclass(frozen=True, eq=False)
class GlobeCells(Support):
    """Cells with a latitude and a longitude each: a curvilinear grid, or an unstructured one."""

    code = 2

    latitudes: np.ndarray  # in degrees, and in the support's shape, like the other two
    longitudes: np.ndarray
    areas: np.ndarray | None = None  # in square kilometres; None has them estimated

    def __post_init__(self) -> None:
        if not ((np.abs(self.latitudes) <= 90).all() and np.isfinite(self.longitudes).all()):
            raise InputError(
                "Some cells have no longitude, or no latitude from -90 to 90 degrees. Mend the "
                "coordinates, or cut those cells out."
            )
        if self.areas is not None and not (np.isfinite(self.areas) & (self.areas >= 0)).all():
            raise InputError("Some cells' areas are negative or missing. Mend them, or drop all.")

    @property
    def dimensions(self) -> int:
        return 2

    def points(self) -> np.ndarray:
        return np.array([self.latitudes.ravel(), self.longitudes.ravel()], float)

    def cell_sizes(self) -> np.ndarray:
        return _estimated_areas(self) if self.areas is None else np.asarray(self.areas, float)

    def _places(self) -> np.ndarray:
        areas = np.empty(0) if self.areas is None else self.areas.ravel()
        return np.concatenate([self.points().ravel(), areas])

    @classmethod
    def _from_places(cls, shape: Shape, places: np.ndarray) -> Self:
        return cls(shape, *places.reshape(-1, *shape))


@dataclass(frozen=True, eq=False)
class PointList(Support):
    """Points that lie anywhere. Its shape is their number, and the values are their weights."""

    code = 3

    positions: np.ndarray  # (points, dimensions), as float64

    @property
    def dimensions(self) -> int:
        return int(self.positions.shape[1])

    def points(self) -> np.ndarray:
        return np.ascontiguousarray(self.positions.T)

    def cell_sizes(self) -> np.ndarray:
        """A point has no size, so its weight is its mass."""
        return np.ones(self.shape)

    @property
    def record(self) -> bytes:
        """It is made anew on each use, since the positions may be too many to hold in memory."""
        head = struct.pack("<3d", self.code, 1, *self.shape)
        return head + (self._places() + 0.0).astype("<f8", copy=False).tobytes()

    @property
    def record_length(self) -> int:
        return 3 + self.positions.size

    @cached_property
    def _checksum(self) -> int:
        return zlib.crc32(self.record)

    def __hash__(self) -> int:
        return self._checksum

    def _places(self) -> np.ndarray:
        return self.positions.ravel()

    @classmethod
    def _from_places(cls, shape: Shape, places: np.ndarray) -> Self:
        return cls(shape, places.reshape(*shape, -1))


@functools.lru_cache(maxsize=16)
def _estimated_areas(cells: GlobeCells) -> np.ndarray:
    """Each tile reads its supports afresh, so the estimate is kept by their value."""
    latitudes, longitudes = cells.points().reshape(2, *cells.shape)
    return EARTH_RADIUS**2 * solid_angles(latitudes, longitudes)


_KINDS: list[type[Support]] = [RectilinearGrid, ObliqueGrid, GlobeCells, PointList]
SUPPORTS = {kind.code: kind for kind in _KINDS}


@functools.lru_cache(maxsize=256)
def pixel_grid(shape: Shape) -> RectilinearGrid:
    """The grid of a bare array. Sharing one object makes comparing two such grids free."""
    return RectilinearGrid(shape)
