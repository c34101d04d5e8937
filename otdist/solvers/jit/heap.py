"""A binary heap in an array of records, with the least key first."""

from collections.abc import Callable
from typing import Any

import numpy as np

from otdist.solvers.jit.decorators import Compiled, jit_inline, uint64


def heap_steps(key_at: Callable[[np.ndarray, int], Any]) -> tuple[Compiled, Compiled]:
    """Compile `make_room` and `drop_first` for one kind of record.

    `key_at(heap, place)` is a jitted function that gives an entry's key: a number, or a tuple of
    numbers. The caller keeps count of the entries, and passes the count from before each step.
    """

    @jit_inline
    def make_room(heap: np.ndarray, count: int, key: Any) -> int:
        """Return the place at which the caller must write a new entry that has this key."""
        place = count
        while place and key < key_at(heap, uint64((place - 1) >> 1)):
            heap[uint64(place)] = heap[uint64((place - 1) >> 1)]
            place = (place - 1) >> 1
        return place

    @jit_inline
    def drop_first(heap: np.ndarray, count: int) -> None:
        place, last = 0, count - 1
        while 2 * place + 1 < last:
            child = 2 * place + 1
            child += key_at(heap, uint64(child + 1)) < key_at(heap, uint64(child))
            if not key_at(heap, uint64(child)) < key_at(heap, uint64(last)):
                break
            heap[uint64(place)] = heap[uint64(child)]
            place = child
        heap[uint64(place)] = heap[uint64(last)]

    return make_room, drop_first
