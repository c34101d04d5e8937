"""What every geometry must answer, and what it may offer. Each default is slow but always right."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from otdist.distance.geometry.definiteness import is_definite
from otdist.distance.geometry.offers import (
    CostTable,
    EvenAxes,
    ListedPoints,
    Positions,
    Shape,
)
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.memory import require_memory
from otdist.util.options import Configured


@dataclass(frozen=True, eq=False)
class Geometry(Configured, ABC):
    """A subclass needs only `name` and `between`. Its fields after `shape` are its options."""

    name: ClassVar[str]  # the value of `cost`
    metric: ClassVar[bool] = False  # whether the cost is known to be a metric
    squared: ClassVar[bool] = False  # the cost is the square of a metric, so `root` has a meaning
    on_globe: ClassVar[bool] = False  # the axes are latitude and longitude
    measure: ClassVar[str] = "what the geometry says"  # completes "a move costs ..." for users
    # The advice to users when a matrix of all costs does not fit in memory.
    way_to_shrink: ClassVar[str] = "Make the images smaller (resize)."

    shape: Shape  # the shape of a row image

    @abstractmethod
    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The cost from flat pixel indices to flat pixel indices, which broadcast together."""

    @classmethod
    def refusal_of(cls, option: str) -> str:
        return f"{option} has no meaning with the {cls.name} cost. Leave it out."

    @classmethod
    def listing(cls, points: np.ndarray) -> ListedPoints | None:
        """The offer for cells at these `points` (axes, cells). None if the cost needs a grid."""
        return None

    @classmethod
    def between_points(cls, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The cost between points (axes, ...), for a kind that has a `listing`."""
        raise NotImplementedError

    @classmethod
    def unit_of(cls, spacing: tuple[float, ...] | None) -> str:
        """The `unit` under this spacing. A spacing of None means that coordinates are given."""
        return "the cost's units"

    @property
    def unit(self) -> str:
        """The unit of the cost in words or, if the cost is `squared`, the unit of its root."""
        return self.unit_of(None)

    @property
    def clauses(self) -> list[str]:
        """What it adds to `Distance.meaning`."""
        return [f"a move costs {self.measure} ({self.name})"]

    def require_fit(self, column_shape: Shape) -> None:
        """Refuse to serve between row images and column images of this shape."""
        if column_shape != self.shape:
            first, second = ("x".join(map(str, shape)) for shape in (self.shape, column_shape))
            raise InputError(
                f"The images differ in shape: {first} and {second}. "
                "Resize them to one shape (resize), or give a cost matrix."
            )

    @property
    def sizes(self) -> tuple[int, int]:
        """Pixels in a row image and in a column image."""
        return (math.prod(self.shape),) * 2

    @cached_property
    def symmetric(self) -> bool:
        return self.metric or self.squared or np.array_equal(matrix := self.matrix(), matrix.T)

    def why_no_metric(self) -> str | None:
        """Say why the cost is not a metric, or give None if it is one. This may take long."""
        return None if self.metric else f"the {self.name} cost is not one"

    def keeps_divergence(self, reg: float) -> bool:
        """Whether exp(−cost/reg) is positive definite, as `debias` needs. It may take long."""
        return is_definite(self.matrix(), reg)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...] | None:
        """The positions that the user gave for each axis."""
        return None

    @property
    def cell_sizes(self) -> np.ndarray | None:
        """The size of each cell, in the images' shape. `density` needs it."""
        return None

    @property
    def size_of_a_cell(self) -> str:
        """What `cell_sizes` holds, in words for users."""
        return "area in square kilometres" if self.on_globe else "size"

    def centroids(self, masses: np.ndarray) -> np.ndarray:
        """The sums (count, axes) of mass times position. It needs flat axes that do not wrap."""
        return np.column_stack([(masses * place).sum(axis=1) for place in self.points])

    @cached_property
    def points(self) -> np.ndarray:
        """Where each pixel lies, as an array (axes, pixels). It needs flat `positions`."""
        assert self.positions is not None
        places = (axis.positions * axis.step for axis in self.positions.axes)
        return np.reshape(np.meshgrid(*places, indexing="ij"), (len(self.shape), -1))

    @cached_property
    def maximum(self) -> float:
        return float(self.matrix().max())

    @property
    def usual_cost(self) -> float:
        """The scale of the potentials. A few huge entries, which only bar moves, do not count."""
        rows, columns = map(np.arange, self.sizes)
        sample = self.between(rows[:: math.ceil(len(rows) / 64), None], columns)
        return min(2 * float(np.median(sample[sample > 0])), self.maximum) if sample.any() else 0.0

    def matrix(self) -> np.ndarray:
        rows, columns = self.sizes
        require_memory(
            32 * rows * columns,  # with the temporary arrays of `between`
            f"The {self.name} cost between {rows:,} and {columns:,} pixels",
            self.way_to_shrink,
        )
        return self.between(np.arange(rows)[:, None], np.arange(columns))

    def table(self) -> CostTable:
        """Every cost, for compiled code. A geometry may offer less than the whole matrix."""
        rows, columns = (np.arange(size, dtype=np.uint64) for size in self.sizes)
        costs = np.require(self.matrix(), float, ["C", "W"]).ravel()
        return CostTable(costs, rows * len(columns), columns)

    @property
    def even_axes(self) -> EvenAxes | None:
        """The offer to the solvers that work one axis at a time, in linear memory."""
        return None

    @property
    def positions(self) -> Positions | None:
        """The offer to the exact solver that computes costs as it goes, in linear memory."""
        return None

    @property
    def listed_points(self) -> ListedPoints | None:
        """The offer that replaces `positions` where the cells lie on no grid."""
        return None

    def coarser(self, factor: int) -> "Geometry | None":
        """A similar geometry with `factor` times fewer pixels on each axis, to estimate times."""
        return None
