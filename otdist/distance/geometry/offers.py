"""What a geometry may offer to the fast paths. Each offer is a promise about its cost.

An offer is never widened, since code that knows the old promise would misread the new one. A
geometry with uneven or periodic axes makes none of the even offers, and gets a new one.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

Shape = tuple[int, ...]
NormName = Literal["sum", "euclidean", "squared", "largest", "sphere"]


class CostTable(NamedTuple):
    """The cost from pixel i to pixel j is `costs[row_keys[i] + column_keys[j]]`."""

    costs: np.ndarray
    row_keys: np.ndarray  # unsigned, so that compiled code checks no index for being negative
    column_keys: np.ndarray


@dataclass(frozen=True)
class EvenGrid:
    """One to three evenly spaced axes that do not wrap around. Both images lie on it in C order."""

    shape: Shape
    spacing: tuple[float, ...]

    @property
    def sizes(self) -> tuple[int, int]:
        return (math.prod(self.shape),) * 2

    @property
    def is_line(self) -> bool:
        return sum(length > 1 for length in self.shape) <= 1


@dataclass(frozen=True)
class EvenAxes(EvenGrid):
    """The cost is the sum over the axes of |gap| ** power."""

    power: Literal[1, 2]


class Axis(NamedTuple):
    """A gap is `step` times the difference of two positions, the shorter way round."""

    positions: np.ndarray  # floats, rising or falling throughout; whole numbers if they are even
    step: float = 1.0
    period: float = math.inf  # in the positions' units; infinite on an open axis


@dataclass(frozen=True)
class Positions:
    """The cost is this norm of the gaps along one to three axes, on which both images lie.

    On a "sphere" the two axes are latitude and longitude in degrees, and the cost is the length of
    the great circle's arc.
    """

    axes: tuple[Axis, ...]
    norm: NormName
    radius: float = 1.0

    @property
    def shape(self) -> Shape:
        return tuple(len(axis.positions) for axis in self.axes)

    @property
    def long_axes(self) -> tuple[Axis, ...]:
        """The axes that have more than one position, so that mass can move along them."""
        return tuple(axis for axis in self.axes if len(axis.positions) > 1)


@dataclass(frozen=True)
class ListedPoints:
    """The cost is this norm between points in any number of dimensions, on which both images lie.

    On a "sphere" a point is a latitude and a longitude in degrees.
    """

    points: np.ndarray  # (axes, cells)
    norm: NormName
    radius: float = 1.0
