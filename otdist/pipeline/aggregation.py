"""The aggregate stage: a task for each row of tiles, and never all cells in memory."""

import functools
import math
from collections.abc import Callable, Generator
from contextlib import closing
from typing import TypeVar

from otdist.execution.base import Executor
from otdist.products.registry import product_of
from otdist.progress import Progress
from otdist.store.aggregates import load_aggregates, save_aggregates
from otdist.store.faults import Damaged, UnsoundTiles, require_sound
from otdist.store.inspection import tile_fault
from otdist.store.store import Store
from otdist.store.tiling import Tile

# Rough costs on one core and a local disk. They only decide whether workers are worth starting.
_CELL_SECONDS = 4e-8
_CHUNK_SECONDS = 1e-3

_Value = TypeVar("_Value")


def summarize(store: Store, executor: Executor, progress: Progress) -> None:
    """Read every cell, and save the summary. Raises `UnsoundTiles`, and then saves nothing."""
    product = product_of(store)
    task = functools.partial(product.reduce_band, store)
    try:
        with closing(map_bands(store, task, executor, progress, "Summarising")) as parts:
            summary = product.summarize(store, parts)
    except Damaged as damage:
        if not isinstance(damage, UnsoundTiles):
            require_sound(
                store.address, (at for at in store.tiling.tiles() if tile_fault(store, at))
            )
        raise
    save_aggregates(store, summary)


def summary_text(store: Store) -> str | None:
    saved = load_aggregates(store)
    return None if saved is None else product_of(store).summary_text(store, saved)


def aggregation_seconds(store: Store) -> float:
    chunks = math.prod(store.tiling.grid) * len(store.fields)
    return math.prod(store.tiling.array_shape) * _CELL_SECONDS + chunks * _CHUNK_SECONDS


def map_bands(
    store: Store, task: Callable[[int], _Value], executor: Executor, progress: Progress, title: str
) -> Generator[_Value, None, None]:
    """The task's value for each row of tiles, in any order."""
    with (
        progress.bar(title, store.shape[0], "rows") as advance,
        closing(executor.map(task, range(store.tiling.grid[0]))) as outcomes,
    ):
        for outcome in outcomes:
            if outcome.error is not None:
                raise outcome.error
            advance(store.tiling.extent(Tile(outcome.argument, 0))[0])
            yield outcome.value
