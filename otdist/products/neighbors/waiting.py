"""A query's waiting candidates: a binary heap by lower bound, and then by index."""

import numpy as np

from otdist.solvers.jit.decorators import jit_inline, jit_inner

# `seen` counts the query's planes that have been tried on it, and `stage` its own bounds.
ENTRY = np.dtype([("bound", float), *((name, np.int64) for name in ("candidate", "seen", "stage"))])
Entry = tuple[float, int, int, int]


@jit_inner
def push(heap: np.ndarray, size: int, entry: Entry) -> None:
    """Onto a heap of `size` entries."""
    (bound, candidate, seen, stage), place = entry, size
    while place and not _precedes(heap, (place - 1) // 2, bound, candidate):
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    new = heap[place]
    new.bound, new.candidate, new.seen, new.stage = bound, candidate, seen, stage


@jit_inner
def pop(heap: np.ndarray, size: int) -> Entry:
    """From a heap of `size` entries."""
    first, last = (heap[0].bound, heap[0].candidate, heap[0].seen, heap[0].stage), size - 1
    place, child = 0, 1
    while child < last:
        if child + 1 < last and _precedes(
            heap, child + 1, heap[child].bound, heap[child].candidate
        ):
            child += 1
        if not _precedes(heap, child, heap[last].bound, heap[last].candidate):
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = heap[last]
    return first


@jit_inline
def _precedes(heap: np.ndarray, place: int, bound: float, candidate: int) -> bool:
    entry = heap[place]
    return entry.bound < bound or (entry.bound == bound and entry.candidate < candidate)
