"""The cost between images that lie on different supports, or on one that is no plain grid."""

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from otdist.distance.cell_areas import unit_vectors
from otdist.distance.centring import cells_near_origin
from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.haversine import EARTH_RADIUS
from otdist.distance.geometry.offers import ListedPoints, NormName
from otdist.distance.support import GlobeCells, PointList, RectilinearGrid, Support
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import Keywords

_Sizes = Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class _NamedCost(Geometry):
    """It takes its name and its properties from the kind of geometry that `cost` names."""

    kind: type[Geometry]

    def __post_init__(self) -> None:
        for name in "name", "metric", "squared", "on_globe", "measure":
            self._settle(name, getattr(self.kind, name))

    def keeps_divergence(self, reg: float) -> bool:
        """Of the norms, only Chebyshev's has a kernel that is indefinite for some sets of cells."""
        return self.norm != "largest"

    @cached_property
    def norm(self) -> NormName:
        return self._listing(np.zeros((2, 1))).norm

    def _listing(self, points: np.ndarray) -> ListedPoints:
        if (offer := self.kind.listing(points)) is None:
            raise InputError(
                f"The {self.name} cost needs one grid with straight axes, and these images lie on "
                "none. Use another cost, or bring the images to one grid."
            )
        return offer


@dataclass(frozen=True, eq=False)
class OwnSupports(_NamedCost):
    """A cost that has no cells yet, and so the shape (). `on` gives it those of a pair."""

    # The size of a pixel along each axis, or None where the supports have coordinates.
    spacing: tuple[float, ...] | None = None

    @classmethod
    def refusal_of(cls, option: str) -> str:
        return (
            f"{option} describes one grid, and these images lie on different grids. Leave "
            f"{option} out, or bring the images to one grid."
        )

    def options(self, kind: type | None = None) -> Keywords:
        return {} if self.spacing is None else {"spacing": self.spacing}

    @property
    def unit(self) -> str:
        return self.kind.unit_of(self.spacing)

    @property
    def cell_sizes(self) -> np.ndarray:
        """A placeholder that allows `density`. The real sizes come from each pair's supports."""
        return np.ones(())

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        raise TypeError("This geometry has no cells. A Pairing gives it some.")

    def on(self, supports: tuple[Support, ...], *, centred: bool = False) -> Geometry:
        """The geometry of the cells of these supports, one support after the other.

        With `centred`, the shift between the supports does not matter, so they may be moved.
        """
        first = supports[0]
        if len(supports) == 1 and isinstance(first, RectilinearGrid):
            return self._grid(first)
        if len(supports) == 1:
            return SharedSupport(first.shape, self.kind, first)
        parts = [self._points(support) for support in supports]
        points = np.hstack([cells_near_origin(part) for part in parts] if centred else parts)
        return self._scattered(points, functools.partial(self._sizes_on_all, supports))

    def around(self, supports: Iterable[Support]) -> Geometry:
        """Two points that are at least as far apart as any two cells of these supports."""
        if self.on_globe:
            return self._scattered(np.array([[-90.0, 90.0], [0.0, 0.0]]))
        boxes = [(points.min(axis=1), points.max(axis=1)) for points in map(self._points, supports)]
        corners = np.column_stack([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])
        return self._scattered(corners)

    def in_space(self, support: Support) -> np.ndarray:
        """(dimensions, cells): where the cells lie in flat space, in which the globe is a ball."""
        points = self._points(support)
        return EARTH_RADIUS * unit_vectors(*points).T if self.on_globe else points

    def _grid(self, grid: RectilinearGrid) -> Geometry:
        """The geometry of one grid, which checks the coordinates and opens the fast paths."""
        where = {"coords": grid.coordinates} if self.spacing is None else self.options()
        return self.kind(grid.shape, **where)

    def _points(self, support: Support) -> np.ndarray:
        points = support.points()
        return points if self.spacing is None else points * np.array(self.spacing)[:, None]

    def sizes_on(self, support: Support) -> np.ndarray:
        """The size of each cell of a support, in its shape."""
        if self.on_globe and isinstance(support, RectilinearGrid):
            return np.asarray(self._grid(support).cell_sizes)
        return support.cell_sizes() * math.prod(self.spacing or ())

    def _sizes_on_all(self, supports: tuple[Support, ...]) -> np.ndarray:
        return np.concatenate([self.sizes_on(support).ravel() for support in supports])

    def _scattered(self, points: np.ndarray, sizes: _Sizes | None = None) -> "Scattered":
        return Scattered(points.shape[1:], self.kind, self._listing(points), sizes)


@dataclass(frozen=True, eq=False)
class ListedCells(_NamedCost):
    """Cells that lie anywhere, so that the solvers are given a list of their points."""

    way_to_shrink = "Use the exact solver, whose memory is linear in the points, or fewer points."

    @property
    @abstractmethod
    def listed_points(self) -> ListedPoints: ...

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.kind.between_points(self.points[:, sources], self.points[:, targets])

    @cached_property
    def points(self) -> np.ndarray:
        return self.listed_points.points

    @cached_property
    def maximum(self) -> float:
        """An upper bound: no two cells are further apart than by way of the first."""
        farthest = self.kind.between_points(self.points[:, :1], self.points).max()
        return float(farthest) * (4 if self.squared else 2)

    @property
    def usual_cost(self) -> float:
        return self.maximum

    def coarser(self, factor: int) -> "Scattered":
        cells = np.arange(self.sizes[0]).reshape(self.shape)
        return self.only(cells[(slice(None, None, factor),) * cells.ndim])

    def only(self, kept: np.ndarray) -> "Scattered":
        """The geometry of the cells with these flat indices, in their order and their shape."""
        listed = dataclasses.replace(self.listed_points, points=self.points[:, kept.ravel()])
        return Scattered(kept.shape, self.kind, listed)


@dataclass(frozen=True, eq=False)
class Scattered(ListedCells):
    """The cells of several supports. An image on it is a flat list of values."""

    listed: ListedPoints
    # Only `density` needs the sizes, and they may take long to find. Without this each is 1.
    find_sizes: _Sizes | None = None

    @property
    def listed_points(self) -> ListedPoints:
        return self.listed

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        return self.find_sizes() if self.find_sizes else np.ones(self.shape)


@dataclass(frozen=True, eq=False)
class SharedSupport(ListedCells):
    """The one support of all images, where `coords` cannot describe it. A store keeps it once."""

    support: Support

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.support, PointList):
            return  # Points lie on the globe or in flat space, as the cost says.
        if isinstance(self.support, GlobeCells) != self.on_globe:
            raise InputError(
                "The haversine cost needs latitudes and longitudes, and these cells have none. "
                "Use another cost."
                if self.on_globe
                else "Each of these cells has its own latitude and longitude, so they lie in no "
                f"plane in which to measure the {self.name} cost. Use the haversine cost."
            )

    @classmethod
    def refusal_of(cls, option: str) -> str:
        return (
            f"{option} describes a grid with straight axes at right angles, and the cells of these "
            f"images lie on none. Leave {option} out."
        )

    def options(self, kind: type | None = None) -> Keywords:
        return {"support": np.frombuffer(self.support.record, "<f8")}

    @property
    def unit(self) -> str:
        return self.kind.unit_of(None)

    @cached_property
    def listed_points(self) -> ListedPoints:
        return self._listing(self.support.points())

    @property
    def cell_sizes(self) -> np.ndarray:
        return self.support.cell_sizes()
