"""The option `channel_cost`: images whose last axis holds channels that stay apart."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.coordinates import LEAST_LENGTH, MOST_LENGTH, even_axis
from otdist.distance.geometry.offers import CostTable, EvenAxes, Positions
from otdist.util.cached import cached_property
from otdist.util.errors import InputError
from otdist.util.options import Keywords, option, positive

_MOST_ON_A_RING = 3  # On a ring of more cells, some are two steps apart.
_MOST_OFFERED_AXES = 3


@dataclass(frozen=True, eq=False)
class Channels(Geometry):
    """A move costs what it does in `space`, and `channel_cost` more if it changes the channel."""

    space: Geometry  # of one channel
    channel_cost: float = option(
        "Keep the channels of an image apart, and add this to the cost of a move that ends in "
        "another channel. All channels together are scaled to a mass of 1.",
        positive(),
        float,
        "K",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not LEAST_LENGTH <= self.channel_cost <= MOST_LENGTH:
            raise InputError(
                f"channel_cost is {self.channel_cost:g}. Give a cost from {LEAST_LENGTH:g} to "
                f"{MOST_LENGTH:g}."
            )
        # The sum of two metrics is a metric, and the sum of their squares is the square of one.
        for name in "name", "metric", "squared", "on_globe", "measure":
            self._settle(name, getattr(self.space, name))

    @property
    def count(self) -> int:
        return self.shape[-1]

    def options(self, kind: type | None = None) -> Keywords:
        return self.space.options() | {"channel_cost": self.channel_cost}

    @property
    def unit(self) -> str:
        return self.space.unit

    @property
    def clauses(self) -> list[str]:
        return [*self.space.clauses, f"a change of channel adds {self.channel_cost:g}"]

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        (start, left), (end, reached) = divmod(sources, self.count), divmod(targets, self.count)
        return np.asarray(self.space.between(start, end) + self.channel_cost * (left != reached))

    def keeps_divergence(self, reg: float) -> bool:
        """The kernel is a product, and its factor for the channels is always positive definite."""
        return self.space.keeps_divergence(reg)

    @property
    def cell_sizes(self) -> np.ndarray | None:
        sizes = self.space.cell_sizes
        return None if sizes is None else np.repeat(sizes[..., None], self.count, axis=-1)

    @cached_property
    def maximum(self) -> float:
        return self.space.maximum + self.channel_cost * (self.count > 1)

    @property
    def usual_cost(self) -> float:
        return self.maximum

    def table(self) -> CostTable:
        """The table of one channel, with each entry repeated for every gap between two channels."""
        costs, row_keys, column_keys = self.space.table()
        gaps, channels = np.arange(1 - self.count, self.count), np.arange(self.count, dtype="u8")
        return CostTable(
            np.add.outer(costs, self.channel_cost * (gaps != 0)).ravel(),
            np.add.outer(row_keys * len(gaps), channels).ravel(),
            np.add.outer(column_keys * len(gaps), channels[::-1]).ravel(),
        )

    @property
    def _step(self) -> float:
        """The length of a step along an axis that costs `channel_cost`."""
        return math.sqrt(self.channel_cost) if self.squared else self.channel_cost

    @property
    def positions(self) -> Positions | None:
        """Where the costs along the axes add up, a few channels are an axis that wraps around."""
        offer = self.space.positions
        fits = self.count <= _MOST_ON_A_RING and len(self.shape) <= _MOST_OFFERED_AXES
        if not (offer and offer.norm in ("sum", "squared") and fits):
            return None
        axis = even_axis(self.count, self._step, wraps=self.count == _MOST_ON_A_RING)
        return Positions((*offer.axes, axis), offer.norm)

    @property
    def even_axes(self) -> EvenAxes | None:
        """Two channels need not wrap around, so they are a plain axis."""
        offer = self.space.even_axes
        if not (offer and self.positions and self.count < _MOST_ON_A_RING):
            return None
        return EvenAxes(self.shape, (*offer.spacing, self._step), offer.power)

    def coarser(self, factor: int) -> "Channels | None":
        if (space := self.space.coarser(factor)) is None:
            return None
        return dataclasses.replace(self, shape=(*space.shape, self.count), space=space)
