"""The aggregate stage: a task for each row of tiles, and never the matrix in memory."""

import functools
import math
from collections.abc import Iterable
from contextlib import closing

from otdist.execution.base import Executor
from otdist.execution.task import Outcome
from otdist.pipeline.aggregation.band import Band, reduce_band
from otdist.pipeline.aggregation.totals import Totals
from otdist.progress import Progress
from otdist.store.faults import Damaged
from otdist.store.store import Store
from otdist.store.summary import Summary, counted, save_summary
from otdist.store.tiling import Tile

# Rough costs on one core and a local disk. They only decide whether workers are worth starting.
_CELL_SECONDS = 4e-8
_CHUNK_SECONDS = 1e-3

_MOST_NAMED_TILES = 5


class UnsoundTiles(Damaged):
    """Tiles that must be solved again: a chunk of theirs is damaged or has unsolved cells."""

    def __init__(self, address: str, tiles: list[Tile]) -> None:
        super().__init__(address, tiles)
        self.tiles = tiles

    def __str__(self) -> str:
        named = ", ".join(map(str, self.tiles[:_MOST_NAMED_TILES]))
        more = ", ..." if len(self.tiles) > _MOST_NAMED_TILES else ""
        return (
            f"{self.args[0]} has {counted(len(self.tiles), 'damaged or unsolved tile')}: "
            f"{named}{more}. Run `otdist verify --repair` on it."
        )


def summarize(store: Store, executor: Executor, progress: Progress) -> Summary:
    """Read every cell, and save the summary. Raises `UnsoundTiles`, and then saves nothing."""
    task = functools.partial(reduce_band, store)
    with closing(executor.map(task, range(store.tiling.grid[0]))) as outcomes:
        totals = _add_up(store, map(_band_of, outcomes), progress)
    _refuse(store, totals.unsolved)
    summary = totals.summary()
    save_summary(store, summary)
    return summary


def summarize_solved(store: Store, progress: Progress) -> Summary:
    """The summary of the pairs solved so far, made in this process. Nothing is written.

    A row with too few solved pairs has -1 and NaN in the last places of its neighbours.
    """
    bands = (reduce_band(store, index) for index in range(store.tiling.grid[0]))
    totals = _add_up(store, bands, progress)
    _refuse(store, totals.damaged)
    return totals.summary()


def aggregation_seconds(store: Store) -> float:
    chunks = math.prod(store.tiling.grid) * len(store.fields)
    return math.prod(store.shape) * _CELL_SECONDS + chunks * _CHUNK_SECONDS


def _add_up(store: Store, bands: Iterable[Band], progress: Progress) -> Totals:
    totals = Totals(store)
    with progress.bar("Summarising", store.shape[0], "rows") as advance:
        for band in bands:
            totals.add(band)
            advance(band.rows.stop - band.rows.start)
    return totals


def _band_of(outcome: Outcome) -> Band:
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def _refuse(store: Store, chunks: list[Tile]) -> None:
    if chunks:
        raise UnsoundTiles(store.address, sorted(set(map(store.tiling.owner, chunks))))
