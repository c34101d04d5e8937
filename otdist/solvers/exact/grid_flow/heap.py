"""The queue of Dijkstra's search in push-relabel: nodes by their distance, the nearest first."""

import numpy as np

from otdist.solvers.jit.decorators import jit_inline, jit_inner, uint64
from otdist.solvers.jit.heap import heap_steps

Heap = np.ndarray


def new_heap(capacity: int) -> Heap:
    return np.empty(capacity, [("key", np.int64), ("item", np.uint32)])


@jit_inline
def _key_at(heap: Heap, place: int) -> int:
    return heap[place].key


_make_room, _drop_first = heap_steps(_key_at)


@jit_inner
def push(heap: Heap, count: int, key: int, item: int) -> int:
    """Add an entry to a heap of `count` entries, and return the new count."""
    new = heap[uint64(_make_room(heap, count, key))]
    new.key, new.item = key, item
    return count + 1


@jit_inner
def pop(heap: Heap, count: int) -> int:
    """Drop the first entry, and return the new count."""
    _drop_first(heap, count)
    return count - 1
