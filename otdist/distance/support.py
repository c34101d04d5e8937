"""Supports: the places at which an image has its values.

Transport needs no common grid, only masses and where they lie. A new way for cells to lie is a new
kind of `Support`, listed in `SUPPORTS`. The store and the solvers then serve it.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from otdist.distance.geometry.coordinates import cell_widths
from otdist.distance.geometry.offers import Axis, Shape
from otdist.util.cached import cached_property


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

    @abstractmethod
    def points(self) -> np.ndarray:
        """(axes, cells): the middle of each cell, with the cells in C order."""

    @abstractmethod
    def cell_sizes(self) -> np.ndarray:
        """The length, area or volume of each cell in flat space, in the support's shape."""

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
    def axes(self) -> tuple[np.ndarray, ...]:
        """The positions along each axis."""
        return self.coordinates or tuple(np.arange(n) - (n - 1) / 2 for n in self.shape)

    def points(self) -> np.ndarray:
        return np.reshape(np.meshgrid(*self.axes, indexing="ij"), (len(self.shape), -1))

    def cell_sizes(self) -> np.ndarray:
        widths = (np.abs(cell_widths(Axis(positions))) for positions in self.axes)
        return functools.reduce(np.multiply.outer, widths)

    def _places(self) -> np.ndarray:
        return np.concatenate(self.coordinates or [[]])

    @classmethod
    def _from_places(cls, shape: Shape, places: np.ndarray) -> Self:
        return cls(shape, tuple(np.split(places, np.cumsum(shape[:-1]))) if len(places) else None)


SUPPORTS: dict[int, type[Support]] = {kind.code: kind for kind in [RectilinearGrid]}


@functools.lru_cache(maxsize=256)
def pixel_grid(shape: Shape) -> RectilinearGrid:
    """The grid of a bare array. Sharing one object makes comparing two such grids free."""
    return RectilinearGrid(shape)
