"""A query's waiting candidates: a binary heap by lower bound, and then by index."""

import numpy as np

from otdist.solvers.jit.decorators import jit_inline, jit_inner
from otdist.solvers.jit.heap import heap_steps

# `seen` counts the query's planes that have been tried on it, and `stage` its own bounds.
ENTRY = np.dtype([("bound", float), *((name, np.int64) for name in ("candidate", "seen", "stage"))])
Entry = tuple[float, int, int, int]


@jit_inline
def _key_at(heap: np.ndarray, place: int) -> tuple[float, int]:
    return heap[place].bound, heap[place].candidate


_make_room, _drop_first = heap_steps(_key_at)


@jit_inner
def push(heap: np.ndarray, size: int, entry: Entry) -> None:
    """Add an entry to a heap of `size` entries."""
    new = heap[_make_room(heap, size, (entry[0], entry[1]))]
    new.bound, new.candidate, new.seen, new.stage = entry


@jit_inner
def pop(heap: np.ndarray, size: int) -> Entry:
    """Take the first entry from a heap of `size` entries."""
    first = heap[0].bound, heap[0].candidate, heap[0].seen, heap[0].stage
    _drop_first(heap, size)
    return first
