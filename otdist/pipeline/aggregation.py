"""The aggregate stage: a task for each row of tiles, and never all cells in memory."""

import functools
import math
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from typing import TypeVar

from otdist.execution.base import Executor
from otdist.execution.stopping import StopSignal
from otdist.products.product import Product
from otdist.products.registry import product_of
from otdist.store.aggregates import (
    drop_parts,
    load_aggregates,
    save_aggregates,
    save_part,
    saved_parts,
)
from otdist.store.faults import Damaged, UnsoundTiles, require_sound
from otdist.store.inspection import tile_fault
from otdist.store.store import Store
from otdist.store.tiling import Tile
from otdist.util.progress import Progress

# Rough costs on one core and a local disk. They only decide whether workers are worth starting.
_CELL_SECONDS = 4e-8
_CHUNK_SECONDS = 1e-3

_Value = TypeVar("_Value")


def summarize(store: Store, executor: Executor, progress: Progress, stop: StopSignal) -> None:
    """Read every cell, and save the summary. Raises `UnsoundTiles`, and then saves nothing."""
    product = product_of(store)
    try:
        with closing(_parts(store, product, executor, progress, stop)) as parts:
            summary = product.summarize(store, parts)
    except Damaged as damage:
        if not isinstance(damage, UnsoundTiles):
            require_sound(
                store.address, (at for at in store.tiling.tiles() if tile_fault(store, at))
            )
        raise
    save_aggregates(store, summary)
    drop_parts(store)


def _parts(
    store: Store, product: Product[_Value], executor: Executor, progress: Progress, stop: StopSignal
) -> Generator[_Value, None, None]:
    """Yield the parts that a stopped aggregation saved, then compute and save the others."""
    left = dict.fromkeys(range(store.tiling.grid[0]))
    for index, saved in saved_parts(store):
        del left[index]
        yield product.part_from_arrays(store, index, saved)
    task = functools.partial(product.reduce_band, store)
    with closing(map_bands(store, task, executor, progress, "Summarising", left)) as parts:
        for count, (index, part) in enumerate(parts, 1):
            # Stopping after the last part would save no time.
            if count < len(left) and (arrays := product.part_to_arrays(part)) is not None:
                save_part(store, index, arrays)
                stop.note_progress()
            yield part


def summary_text(store: Store) -> str | None:
    saved = load_aggregates(store)
    return None if saved is None else product_of(store).summary_text(store, saved)


def aggregation_seconds(store: Store) -> float:
    chunks = math.prod(store.tiling.grid) * len(store.fields)
    return math.prod(store.tiling.array_shape) * _CELL_SECONDS + chunks * _CHUNK_SECONDS


def map_bands(
    store: Store,
    task: Callable[[int], _Value],
    executor: Executor,
    progress: Progress,
    title: str,
    indices: Collection[int],
) -> Generator[tuple[int, _Value], None, None]:
    """Run the task on these rows of tiles, and yield each row with its result, in any order."""
    heights = {index: store.tiling.extent(Tile(index, 0))[0] for index in indices}
    done = store.shape[0] - sum(heights.values())
    with (
        progress.bar(title, store.shape[0], "rows", done) as advance,
        closing(executor.map(task, indices)) as outcomes,
    ):
        for outcome in outcomes:
            if outcome.error is not None:
                raise outcome.error
            advance(heights[outcome.argument])
            yield outcome.argument, outcome.value
