"""What every geometry answers, and what it may offer. Each default is the slow, right way."""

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
    """A kind needs only `name` and `between`. Its fields after `shape` are its options."""

    name: ClassVar[str]  # the value of `cost`
    metric: ClassVar[bool] = False  # known to be one
    squared: ClassVar[bool] = False  # the cost is the square of a metric, so `root` has a meaning
    on_globe: ClassVar[bool] = False  # the axes are latitude and longitude
    measure: ClassVar[str] = "what the geometry says"  # a move costs this, for people

    shape: Shape  # of a row image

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
        """The `unit` under this spacing, or with None under coordinates."""
        return "the cost's units"

    @property
    def unit(self) -> str:
        """For people: that of the cost or, if it is `squared`, of its root."""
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
        """None for a metric. It may take long to find out."""
        return None if self.metric else f"the {self.name} cost is none"

    def keeps_divergence(self, reg: float) -> bool:
        """Whether exp(−cost/reg) is positive definite, as `debias` needs. It may take long."""
        return is_definite(self.matrix(), reg)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...] | None:
        """The positions that the user gave for each axis."""
        return None

    @property
    def cell_sizes(self) -> np.ndarray | None:
        """For `density`, in the images' shape."""
        return None

    def centroids(self, masses: np.ndarray) -> np.ndarray:
        """(count, axes): the sum of mass times position. For flat `positions` that do not wrap."""
        return np.column_stack([(masses * place).sum(axis=1) for place in self.points])

    @cached_property
    def points(self) -> np.ndarray:
        """(axes, pixels): where each pixel lies. For flat `positions`."""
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
            "Make the images smaller (resize).",
        )
        return self.between(np.arange(rows)[:, None], np.arange(columns))

    def table(self) -> CostTable:
        """Every cost, for compiled code. A geometry may offer less than the whole matrix."""
        rows, columns = (np.arange(size, dtype=np.uint64) for size in self.sizes)
        costs = np.require(self.matrix(), float, ["C", "W"]).ravel()
        return CostTable(costs, rows * len(columns), columns)

    @property
    def even_axes(self) -> EvenAxes | None:
        """For the solvers that work axis by axis, in linear memory."""
        return None

    @property
    def positions(self) -> Positions | None:
        """For the exact solver that computes costs as it goes, in linear memory."""
        return None

    @property
    def listed_points(self) -> ListedPoints | None:
        """For the same solver, where the cells lie on no grid."""
        return None

    def coarser(self, factor: int) -> "Geometry | None":
        """For timing: a like problem, with `factor` times fewer pixels along each of its axes."""
        return None
