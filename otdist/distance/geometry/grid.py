"""What the costs on an even grid share: they grow with the gap along each axis."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import Axis, CostTable, EvenGrid
from otdist.errors import InputError
from otdist.options import option

Moves = Iterable[tuple[np.ndarray, float]]  # for each axis: numbers of steps, and a step's length

# Squared lengths, and their sums over an image, must stay well inside float64.
_LEAST_SPACING, _MOST_SPACING = 1e-100, 1e100


def _parse_spacing(text: str) -> list[float]:
    try:
        return [float(length) for length in text.replace("x", " ").replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--spacing is {text!r}. Give one length, or one for each axis, as in 2,0.5."
        ) from None


@dataclass(frozen=True, eq=False)
class Grid(Geometry):
    spacing: tuple[float, ...] = option(
        "Pixel size: one length, or one an axis, as 2,0.5.", metavar="S", parse=_parse_spacing
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= (axes := len(self.shape)) <= 3:
            raise InputError(f"An image has 1, 2 or 3 axes, but these have shape {self.shape}.")
        self._settle("spacing", (1.0,) * axes if self.spacing is None else self._checked_spacing())

    def _checked_spacing(self) -> tuple[float, ...]:
        spacing, axes = self.spacing, len(self.shape)
        try:
            lengths = np.broadcast_to(np.asarray(spacing, float), (axes,)).tolist()
        except (TypeError, ValueError):
            raise InputError(
                f"spacing is {spacing!r}. Give one length, or one for each of the {axes} axes."
            ) from None
        if not all(_LEAST_SPACING <= length <= _MOST_SPACING for length in lengths):
            raise InputError(
                f"spacing is {spacing!r}. "
                f"Give lengths from {_LEAST_SPACING:g} to {_MOST_SPACING:g}."
            )
        return tuple(lengths)

    @abstractmethod
    def cost_of(self, moves: Moves) -> np.ndarray:
        """The cost of going so far along each axis."""

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        starts, ends = np.unravel_index(sources, self.shape), np.unravel_index(targets, self.shape)
        steps = (np.abs(start - end) for start, end in zip(starts, ends, strict=True))
        return self.cost_of(zip(steps, self.spacing, strict=True))

    @cached_property
    def maximum(self) -> float:
        extents = np.subtract(self.shape, 1) * self.spacing
        return float(self.cost_of((extent, 1.0) for extent in extents))

    @property
    def usual_cost(self) -> float:
        return self.maximum

    def table(self) -> CostTable:
        """An entry for each offset between two pixels."""
        steps = np.ix_(*(np.abs(np.arange(1 - length, length)) for length in self.shape))
        costs = self.cost_of(zip(steps, self.spacing, strict=True))
        positions = np.indices(self.shape).reshape(len(self.shape), -1)
        keys = np.array(np.ravel_multi_index(tuple(positions), costs.shape), np.uint64)
        return CostTable(costs.ravel(), keys, keys[-1] - keys)

    @property
    def axes(self) -> tuple[Axis, ...]:
        steps = zip(self.shape, self.spacing, strict=True)
        return tuple(Axis(np.arange(float(length)), step) for length, step in steps)

    @property
    def layout(self) -> EvenGrid:
        return EvenGrid(self.shape, self.spacing)

    def coarser(self, factor: int) -> Self:
        return dataclasses.replace(self, shape=tuple(math.ceil(n / factor) for n in self.shape))
