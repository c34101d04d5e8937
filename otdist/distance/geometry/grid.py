"""What the costs on a flat grid share: they grow with the gap along each axis."""

import dataclasses
import functools
import math
import numbers
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np

from otdist.distance.geometry import coordinates as along
from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.coordinates import LEAST_LENGTH, MOST_LENGTH
from otdist.distance.geometry.definiteness import is_definite, is_definite_on_torus
from otdist.distance.geometry.offers import Axis, CostTable, EvenGrid, ListedPoints, Positions
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import Topic, option

Moves = Iterable[tuple[np.ndarray, float]]  # for each axis: numbers of steps, and a step's length


def _is_regular(axis: Axis) -> bool:
    """Whether all steps of the axis are equal, including the one across the seam."""
    return along.is_even(axis) and axis.period in (len(axis.positions), math.inf)


def _parse_spacing(text: str) -> list[float]:
    try:
        return [float(length) for length in text.replace("x", " ").replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--spacing is {text!r}. Give one length, or one for each axis, as in 2,0.5."
        ) from None


def _parse_periodic(text: str) -> list[int]:
    try:
        return [int(axis) for axis in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--periodic is {text!r}. Give axes, counted from 0, as in 1 or 0,1."
        ) from None


@dataclass(frozen=True, eq=False)
class Grid(Geometry):
    # What `cost_of` makes of the gaps, if it is one of these. Then the fast paths serve.
    norm: ClassVar[Literal["sum", "euclidean", "squared", "largest"] | None] = None

    # It is None where `coords` are given.
    spacing: tuple[float, ...] | None = option(
        "The size of a pixel, as one length or one for each axis. Values are then in that unit.",
        metavar="S",
        parse=_parse_spacing,
        topic=Topic.GRID,
        accepts="float or sequence of float",
        flag_syntax="Write several as in 2,0.5.",
    )
    coords: np.ndarray | None = along.coords_option()
    periodic: tuple[int, ...] | None = option(
        "The axes that wrap around, counted from 0.",
        metavar="AXES",
        parse=_parse_periodic,
        accepts="int or sequence of int",
        flag_syntax="Write several as in 0,1.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= (axes := len(self.shape)) <= 3:
            raise InputError(f"An image has 1, 2 or 3 axes, but these have shape {self.shape}.")
        if self.periodic is not None:
            self._settle("periodic", self._checked_periodic())
        if self.coords is None:
            given = self.spacing is not None
            self._settle("spacing", self._checked_spacing() if given else (1.0,) * axes)
        elif self.spacing is not None:
            raise InputError("spacing and coords both say where the pixels lie. Leave one out.")
        else:
            self._settle("coords", along.padded(along.rows_of(self.coords, self.shape)))
            _ = self.axes  # building the axes checks the coordinates

    def _checked_spacing(self) -> tuple[float, ...]:
        spacing, axes = self.spacing, len(self.shape)
        try:
            lengths = np.broadcast_to(np.asarray(spacing, float), (axes,)).tolist()
        except (TypeError, ValueError):
            raise InputError(
                f"spacing is {spacing!r}. Give one length, or one for each of the {axes} axes."
            ) from None
        if not all(LEAST_LENGTH <= length <= MOST_LENGTH for length in lengths):
            raise InputError(
                f"spacing is {spacing!r}. Give lengths from {LEAST_LENGTH:g} to {MOST_LENGTH:g}."
            )
        return tuple(lengths)

    def _checked_periodic(self) -> tuple[int, ...] | None:
        count, given = len(self.shape), np.array(self.periodic, object).ravel().tolist()
        for axis in given:
            whole = isinstance(axis, numbers.Integral) and not isinstance(axis, bool)
            if not (whole and -count <= axis < count):
                raise InputError(
                    f"periodic is {self.periodic!r}. Give the axes that wrap around, counted from "
                    f"0: some or all of {tuple(range(count))}."
                )
        return tuple(sorted({int(axis) % count for axis in given})) or None

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        wraps = [axis in (self.periodic or ()) for axis in range(len(self.shape))]
        if self.spacing is not None:
            steps = zip(self.shape, self.spacing, wraps, strict=True)
            return tuple(along.even_axis(length, step, wraps=it) for length, step, it in steps)
        return tuple(
            along.axis_through(row, axis, self.shape[axis], wraps=wraps[axis])
            for axis, row in enumerate(along.rows_of(self.coords, self.shape))
        )

    @property
    def coordinates(self) -> tuple[np.ndarray, ...] | None:
        if self.coords is None:
            return None
        rows = along.rows_of(self.coords, self.shape)
        return tuple(row[:length] for row, length in zip(rows, self.shape, strict=True))

    @cached_property
    def _is_even(self) -> bool:
        return self.coords is None or all(map(_is_regular, self.axes))

    @classmethod
    def listing(cls, points: np.ndarray) -> ListedPoints | None:
        # Positions are kept near 0, because a large offset would lose precision in the solvers.
        return ListedPoints(points - points[:, :1], cls.norm) if cls.norm else None

    @classmethod
    def between_points(cls, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        gaps = (np.abs(start - end) for start, end in zip(sources, targets, strict=True))
        return cls.cost_of((gap, 1.0) for gap in gaps)

    @classmethod
    def unit_of(cls, spacing: tuple[float, ...] | None) -> str:
        if spacing is None:
            return "the units of the coordinates"
        return "pixels" if set(spacing) == {1} else "the units of the spacing"

    @property
    def unit(self) -> str:
        return self.unit_of(self.spacing)

    @property
    def clauses(self) -> list[str]:
        return [*super().clauses, *(f"axis {axis} wraps around" for axis in self.periodic or ())]

    @staticmethod
    @abstractmethod
    def cost_of(moves: Moves) -> np.ndarray:
        """The cost of a move that goes these distances along the axes."""

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        starts, ends = np.unravel_index(sources, self.shape), np.unravel_index(targets, self.shape)
        return self.cost_of(
            (along.gaps_between(axis, start, end), axis.step)
            for axis, start, end in zip(self.axes, starts, ends, strict=True)
        )

    @cached_property
    def maximum(self) -> float:
        extents = np.array([along.widest_gap(axis) * axis.step for axis in self.axes])
        return float(self.cost_of((extent, 1.0) for extent in extents))

    @property
    def usual_cost(self) -> float:
        return self.maximum

    @property
    def cell_sizes(self) -> np.ndarray:
        return functools.reduce(np.multiply.outer, map(along.cell_widths, self.axes))

    def keeps_divergence(self, reg: float) -> bool:
        axes = [axis for axis in self.axes if len(axis.positions) > 1]
        rings = [axis for axis in axes if axis.period < math.inf]
        if self.norm == "squared":  # a product of a kernel for each axis, Gaussian on an open one
            return all(self._is_definite_along([ring], reg) for ring in rings)
        # The cityblock and Euclidean metrics have definite kernels at every reg. On one axis the
        # other norms are the cityblock one, and on a plane so is Chebyshev's, turned by 45 degrees.
        most_axes = {"sum": 3, "euclidean": 1 if rings else 3, "largest": 1 if rings else 2}
        return len(axes) <= most_axes.get(self.norm or "", 0) or self._is_definite_along(axes, reg)

    def _is_definite_along(self, axes: list[Axis], reg: float) -> bool:
        if all(map(_is_regular, axes)):
            # An open axis is a part of a ring of twice its length, so a definite torus will do.
            sizes = [len(axis.positions) * (1 if axis.period < math.inf else 2) for axis in axes]
            gaps = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in sizes))
            costs = self.cost_of(zip(gaps, (axis.step for axis in axes), strict=True))
            if is_definite_on_torus(costs, reg):
                return True
            if all(axis.period < math.inf for axis in axes):
                return False
        if len(axes) > 1:
            return super().keeps_divergence(reg)
        (axis,), pixels = axes, np.arange(len(axes[0].positions))
        moves = [(along.gaps_between(axis, pixels[:, None], pixels), axis.step)]
        return is_definite(self.cost_of(moves), reg)

    def table(self) -> CostTable:
        """On even axes the table needs only an entry for each offset between two pixels."""
        if not self._is_even:
            return super().table()
        offsets = np.ix_(*(np.abs(np.arange(1 - length, length)) for length in self.shape))
        costs = self.cost_of(
            (along.gaps_between(axis, np.array(0), offset), axis.step)
            for axis, offset in zip(self.axes, offsets, strict=True)
        )
        positions = np.indices(self.shape).reshape(len(self.shape), -1)
        keys = np.array(np.ravel_multi_index(tuple(positions), costs.shape), np.uint64)
        return CostTable(costs.ravel(), keys, keys[-1] - keys)

    @cached_property
    def layout(self) -> EvenGrid | None:
        """The grid as an `EvenGrid`, if all its axes are evenly spaced and none wraps around."""
        if self.periodic or not self._is_even:
            return None
        return EvenGrid(self.shape, self.spacing or tuple(axis.step for axis in self.axes))

    @property
    def positions(self) -> Positions | None:
        return Positions(self.axes, self.norm) if self.norm else None

    def coarser(self, factor: int) -> Self:
        shape = tuple(math.ceil(length / factor) for length in self.shape)
        if self.coords is None:
            return dataclasses.replace(self, shape=shape)
        rows = [
            np.append(axis.positions[::factor], axis.positions[0] + axis.period) * axis.step
            for axis in self.axes
        ]
        coords = along.padded([row[np.isfinite(row)] for row in rows])
        return dataclasses.replace(self, shape=shape, coords=coords)
