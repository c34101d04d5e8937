"""The cost between images that each lie on a support of their own."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import ListedPoints
from otdist.distance.support import RectilinearGrid, Support
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import Keywords


@dataclass(frozen=True, eq=False)
class _NamedCost(Geometry):
    """It takes its name and its properties from the kind of geometry that `cost` names."""

    kind: type[Geometry]

    def __post_init__(self) -> None:
        for name in "name", "metric", "squared", "on_globe", "measure":
            self._settle(name, getattr(self.kind, name))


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
    def clauses(self) -> list[str]:
        return [*super().clauses, "each image lies on its own grid"]

    @property
    def cell_sizes(self) -> np.ndarray:
        """A placeholder that allows `density`. The real sizes come from each pair's supports."""
        return np.ones(())

    def keeps_divergence(self, reg: float) -> bool:
        """Of the norms, only Chebyshev's has a kernel that is indefinite for some sets of cells."""
        offer = self.kind.listing(np.zeros((2, 1)))
        return offer is not None and offer.norm != "largest"

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        raise TypeError("This geometry has no cells. A Pairing gives it some.")

    def on(self, supports: tuple[Support, ...]) -> Geometry:
        """The geometry of the cells of these supports, one support after the other."""
        first = supports[0]
        if len(supports) == 1 and isinstance(first, RectilinearGrid):
            return self._grid(first)
        points = np.hstack([self._points(support) for support in supports])
        sizes = np.concatenate([self._cell_sizes(support).ravel() for support in supports])
        return self._scattered(points, sizes)

    def around(self, supports: Iterable[Support]) -> Geometry:
        """Two points that are at least as far apart as any two cells of these supports."""
        if self.on_globe:
            return self._scattered(np.array([[-90.0, 90.0], [0.0, 0.0]]), np.ones(2))
        boxes = [(points.min(axis=1), points.max(axis=1)) for points in map(self._points, supports)]
        corners = np.column_stack([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])
        return self._scattered(corners, np.ones(2))

    def _grid(self, grid: RectilinearGrid) -> Geometry:
        """The geometry of one grid, which checks the coordinates and opens the fast paths."""
        where = {"coords": grid.coordinates} if self.spacing is None else self.options()
        return self.kind(grid.shape, **where)

    def _points(self, support: Support) -> np.ndarray:
        return support.points() * np.array(self.spacing or [1.0])[:, None]

    def _cell_sizes(self, support: Support) -> np.ndarray:
        if self.on_globe and isinstance(support, RectilinearGrid):
            return np.asarray(self._grid(support).cell_sizes)
        return support.cell_sizes() * math.prod(self.spacing or ())

    def _scattered(self, points: np.ndarray, sizes: np.ndarray) -> "Scattered":
        if (offer := self.kind.listing(points)) is None:
            raise InputError(
                f"The {self.name} cost needs one grid, and these images lie on different grids. "
                "Use another cost, or bring the images to one grid."
            )
        return Scattered(sizes.shape, self.kind, offer, sizes)


@dataclass(frozen=True, eq=False)
class Scattered(_NamedCost):
    """Cells that lie anywhere. An image on it is a flat list of values."""

    listed: ListedPoints
    sizes_of_cells: np.ndarray

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.kind.between_points(self.points[:, sources], self.points[:, targets])

    @cached_property
    def points(self) -> np.ndarray:
        return self.listed.points

    @property
    def listed_points(self) -> ListedPoints:
        return self.listed

    @property
    def cell_sizes(self) -> np.ndarray:
        return self.sizes_of_cells

    @cached_property
    def maximum(self) -> float:
        """An upper bound: no two cells are further apart than by way of the first."""
        farthest = self.between(np.array([0]), np.arange(self.shape[0])).max()
        return float(farthest) * (4 if self.squared else 2)

    @property
    def usual_cost(self) -> float:
        return self.maximum

    def coarser(self, factor: int) -> Self:
        sizes = self.sizes_of_cells[::factor]
        listed = dataclasses.replace(self.listed, points=self.points[:, ::factor])
        return dataclasses.replace(self, shape=sizes.shape, listed=listed, sizes_of_cells=sizes)
