"""What a job makes. The store and the stages serve any product through this interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from otdist.distance.distance import Distance
from otdist.images.dataset import ImageSet
from otdist.store.aggregates import Aggregates
from otdist.store.manifest import Bands, Field
from otdist.store.marks import Cells
from otdist.store.parts import Arrays
from otdist.store.renumbering import Renumbering
from otdist.store.store import Store
from otdist.store.tiling import Tile

Part = TypeVar("Part")  # what a row of tiles contributes to the summary


@dataclass(frozen=True)
class Layout:
    """What a new store holds, beside its images."""

    fields: list[Field]  # the arrays that tasks fill; the first is NaN where unsolved
    bands: Bands | None = None  # None: the arrays have a cell for each pair
    symmetric: bool = False  # one triangle of the pairs is solved, and mirrored
    kept: Mapping[str, np.ndarray] = field(default_factory=dict)  # read by `Store.kept`
    solves_per_pair: float = 1.0  # the work in a pair, for cutting tiles
    other_seconds: float = 0.0  # and the time that it takes beside those solves
    worker_bytes: int = 0  # that a worker keeps beside its solver and its tile

    def pair_seconds(self, solve_seconds: float) -> float:
        return self.solves_per_pair * solve_seconds + self.other_seconds


class Recheck(NamedTuple):
    recomputed: int  # pairs, or a band's rows
    fault: str | None = None


class TileSolver(ABC):
    """Serves one store on one thread, from task to task."""

    @abstractmethod
    def complete(self, tile: Tile, cells: Cells, unseen: np.ndarray) -> None:
        """Fill a tile's `cells`, which hold what was solved before an append or a sync.

        The rows that a band has do not yet take the columns `unseen` into account.
        It must give the same cells each time, and call `checkpoint` often.
        """

    @abstractmethod
    def recheck(self, tile: Tile, count: int, random: np.random.Generator) -> Recheck:
        """Solve about `count` of a stored tile's pairs, or of a band's rows, again, and compare."""


@dataclass(frozen=True)
class Product(ABC, Generic[Part]):
    """Its fields are its options: JSON scalars, which a store keeps and a resume compares."""

    name: ClassVar[str]

    @abstractmethod
    def layout(
        self, distance: Distance, rows: ImageSet, against: ImageSet | None, dtype: str
    ) -> Layout:
        """Raises `InputError` for a job that this product cannot serve."""

    @abstractmethod
    def solver(self, store: Store) -> TileSolver:
        """Jitted code of the product's own is compiled here, before a tile is timed."""

    @abstractmethod
    def reduce_band(self, store: Store, index: int) -> Part:
        """A task: read a row of tiles."""

    def part_to_arrays(self, part: Part) -> Arrays | None:
        """What a stopped aggregation keeps of a part. None where it is as quick to make again."""
        return None

    def part_from_arrays(self, store: Store, index: int, arrays: Arrays) -> Part:
        return self.reduce_band(store, index)

    def renumber(self, cells: Cells, columns: Renumbering) -> np.ndarray:
        """Adapt rows that depend on the columns to a sync. True for each one that is still of use.

        Those are later completed with the new columns, and with those that have moved.
        """
        return np.zeros(len(next(iter(cells.values()))), bool)

    @abstractmethod
    def summarize(self, store: Store, parts: Iterable[Part]) -> Aggregates:
        """From the parts in any order. `UnsoundTiles` sends tiles back to work."""

    @abstractmethod
    def summary_text(self, store: Store, saved: Aggregates) -> str:
        """The few lines that `run` prints."""
