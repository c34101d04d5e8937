"""How a sync changes the images' indices."""

import bisect
from dataclasses import dataclass

import numpy as np

from otdist.util.cached import cached_property


@dataclass(frozen=True, eq=False)
class Renumbering:
    origins: np.ndarray  # for each image: its index before, or -1
    count_before: int

    @cached_property
    def places(self) -> np.ndarray:
        """The new index of each old image, or -1 if it was dropped."""
        return inverse(self.origins, self.count_before)

    @cached_property
    def moved(self) -> np.ndarray:
        """Marks the fewest images that must have moved for the other old ones to be in order."""
        moved = self.origins >= 0
        old = np.flatnonzero(moved)
        moved[old[_longest_rising(self.origins[old])]] = False
        return moved


def inverse(places: np.ndarray, count: int) -> np.ndarray:
    """Invert a mapping from indices to `count` places. In both directions, -1 means none."""
    indices = np.full(count, -1)
    indices[places[places >= 0]] = np.flatnonzero(places >= 0)
    return indices


def _longest_rising(values: np.ndarray) -> np.ndarray:
    """True along a longest rising subsequence, by patience sorting."""
    ends: list[int] = []
    lengths = np.empty(len(values), np.int64)
    for place, value in enumerate(values.tolist()):
        length = lengths[place] = bisect.bisect_left(ends, value)
        ends[length : length + 1] = [value]
    chosen, wanted = np.zeros(len(values), bool), len(ends) - 1
    for place in reversed(range(len(values))):
        if lengths[place] == wanted:
            chosen[place], wanted = True, wanted - 1
    return chosen
