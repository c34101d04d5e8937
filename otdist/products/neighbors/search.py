"""The search over whole data sets: shelf after shelf of candidates, with queries as the tasks."""

import math
import numbers
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from otdist.distance.distance import Distance
from otdist.errors import InputError, RunError, RunStopped, UnprovedPair, naming_images
from otdist.execution.compute import Compute
from otdist.execution.executor import Executor, open_executor
from otdist.execution.stopping import StopSignal
from otdist.images.dataset import ImageSet
from otdist.interruption import checkpoint
from otdist.memory import require_memory
from otdist.products.neighbors.candidate_block import CandidateBlock, Queries
from otdist.products.neighbors.frontier import TopK
from otdist.progress import Progress

_SHELF_BYTES = 2**28
_FEATURE_BYTES = 200  # for each candidate, at most
_TASK_BYTES = 2**22
_TASK_SECONDS = 1.0
_TASKS_PER_WORKER = 8
_SAMPLE_PAIRS, _SAMPLE_SECONDS = 16, 0.02
_SECONDS_PER_CANDIDATE = 2e-8  # for one query's bounds


def find_neighbors(
    queries: ImageSet,
    candidates: ImageSet | None,
    k: int,
    distance: Distance,
    compute: Compute,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Index and distance (queries, k) of the nearest `candidates`, or of the other `queries`.

    They equal the first k of a stable sort of each row of the whole matrix, to the bit.
    """
    within = candidates is None
    candidates = queries if candidates is None else candidates
    _check(k, len(candidates) - within, within, distance)
    best = _nothing_found(len(queries), int(k))
    size = _shelf_size(candidates)
    starts = range(0, len(candidates), size)
    seconds = _seconds_per_query(queries, candidates, int(k), size, distance)
    total = seconds * len(queries) * len(starts)
    with _executor_for(compute, progress, total) as executor:
        block = _block_size(queries, int(k), seconds, executor.workers)
        for number, start in enumerate(starts, 1):
            title = "Searching" + f" (part {number} of {len(starts)})" * (len(starts) > 1)
            shelf = CandidateBlock(distance, start, candidates.pixels(start, start + size), within)
            with (
                progress.bar(title, len(queries), "images") as advance,
                naming_images(queries.names.__getitem__, candidates.names.__getitem__),
            ):
                for finished in _search_shelf(executor, shelf, queries, best, block):
                    advance(finished)
            del shelf  # before the next one is read
    return best.indices, best.value


def _check(k: Any, available: int, within: bool, distance: Distance) -> None:
    if not distance.method.exact:
        raise InputError(
            "The search for neighbours needs an exact solver, without rtol. "
            "Leave the solver and its options out, or compute the whole matrix."
        )
    if not distance.mass.keeps_dual_bound:
        raise InputError(
            f"The search for neighbours does not take {' and '.join(distance.mass.options())}. "
            "Compute the whole matrix."
        )
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or k < 1:
        raise InputError(f"k is {k!r}. Give a whole number, 1 or more.")
    if int(k) > available:
        raise InputError(
            f"k is {k:,}, but the number of {'other ' * within}images to choose from is "
            f"{available:,}. Lower k, or give more images."
        )


@contextmanager
def _executor_for(compute: Compute, progress: Progress, seconds: float) -> Iterator[Executor]:
    try:
        with (
            StopSignal() as stop,
            open_executor(compute, progress, stop, seconds=seconds, preload=[__name__]) as opened,
        ):
            yield opened
    except RunStopped:
        # The usual message promises to resume, which only a run into a store can.
        raise RunStopped("The search received SIGTERM. Run it again from the start.") from None


def _nothing_found(count: int, k: int) -> TopK:
    require_memory(16 * count * k, f"A table of {k:,} neighbours of {count:,} images", "Lower k.")
    return TopK(np.full((count, k), np.iinfo(np.int64).max), np.full((count, k), np.inf))


def _shelf_size(candidates: ImageSet) -> int:
    copy = 0 if candidates.dtype == np.uint8 else 4
    each = math.prod(candidates.shape) * (candidates.dtype.itemsize + copy) + _FEATURE_BYTES
    shelves = math.ceil(len(candidates) / max(1, _SHELF_BYTES // each))
    return math.ceil(len(candidates) / shelves)


def _seconds_per_query(
    queries: ImageSet, candidates: ImageSet, k: int, shelf_size: int, distance: Distance
) -> float:
    """An estimate for one shelf. The trial also compiles, once, before any worker starts."""
    query, last = queries.pixels(0, 1), len(candidates) - 1
    trial = CandidateBlock(distance, last, candidates.pixels(last, last + 1), within=False)
    with suppress(UnprovedPair):  # the search itself reports it, with the images' names
        trial.search(Queries(0, query, _nothing_found(1, 1)), checkpoint)
    solver, rows, times = distance.build_solver(), distance.masses(query), []
    for index in np.linspace(last, 0, _SAMPLE_PAIRS, dtype=int).tolist():
        columns, began = distance.masses(candidates.pixels(index, index + 1)), time.perf_counter()
        with suppress(UnprovedPair):
            solver.solve_pairs(rows, columns, np.zeros((1, 2), np.int64))
        times.append(time.perf_counter() - began)
        if sum(times) > _SAMPLE_SECONDS:
            break
    solves = min(shelf_size, 20 + 4 * k)
    return solves * float(np.median(times)) + shelf_size * _SECONDS_PER_CANDIDATE


def _block_size(queries: ImageSet, k: int, seconds: float, workers: int) -> int:
    each = math.prod(queries.shape) * queries.dtype.itemsize + 16 * k
    shared_out = len(queries) if workers == 1 else len(queries) // (workers * _TASKS_PER_WORKER)
    return max(1, min(int(_TASK_SECONDS / seconds), _TASK_BYTES // each, shared_out))


def _search_shelf(
    executor: Executor, shelf: CandidateBlock, queries: ImageSet, best: TopK, block: int
) -> Iterator[int]:
    """Improve `best` in place, and yield the size of each block of queries that is finished."""
    parts = (slice(start, start + block) for start in range(0, len(queries), block))
    blocks = (
        Queries(at.start, queries.pixels(at.start, at.stop), TopK(best.indices[at], best.value[at]))
        for at in parts
    )
    with executor.share(shelf) as shared:
        for outcome in executor.map(partial(_search_block, shared), blocks):
            at = slice(outcome.argument.first, outcome.argument.first + block)
            if isinstance(outcome.error, UnprovedPair):
                raise outcome.error
            if outcome.error is not None:
                raise RunError(
                    f"The search for the neighbours of image {queries.names[at.start]} or of one "
                    f"after it failed: {outcome.error}"
                ) from outcome.error
            best.indices[at], best.value[at] = outcome.value
            yield len(outcome.argument.pixels)


def _search_block(shared: Any, queries: Queries) -> TopK:
    return shared.get().search(queries, checkpoint)[0]
