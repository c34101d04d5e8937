"""A binary heap in arrays, with the least key first. Its user keeps count of the entries."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import jit_inner, uint64


class Heap(NamedTuple):
    key: np.ndarray
    item: np.ndarray


def new_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity, np.int64), np.empty(capacity, np.uint32))


@jit_inner
def push(heap: Heap, count: int, key: int, item: int) -> int:
    """Returns the new count."""
    place = count
    while place and heap.key[uint64((place - 1) >> 1)] > key:
        place = _move(heap, (place - 1) >> 1, place)
    heap.key[uint64(place)], heap.item[uint64(place)] = key, item
    return count + 1


@jit_inner
def pop(heap: Heap, count: int) -> int:
    """Drop the first entry. Returns the new count."""
    place, last = 0, count - 1
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += heap.key[uint64(child + 1)] < heap.key[uint64(child)]
        if heap.key[uint64(child)] >= heap.key[uint64(last)]:
            break
        place = _move(heap, child, place)
    _move(heap, last, place)
    return last


@jit_inner
def _move(heap: Heap, old: int, new: int) -> int:
    """Returns the place that becomes free."""
    heap.key[uint64(new)], heap.item[uint64(new)] = heap.key[uint64(old)], heap.item[uint64(old)]
    return old
