"""Images that each have their own support, packed one after another into flat arrays.

One array has all their values, and another the record of each different support. A table of
extents has a row for each image, with its stretch of both. Appended images only add to the ends.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from otdist.distance.images import Images
from otdist.distance.support import Support
from otdist.store.manifest import Packed
from otdist.util.errors import InputError

ReadFlat = Callable[[slice], np.ndarray]


class Packer:
    """Supplies any stretch of the three arrays, by calling `read` for a slice of the images."""

    def __init__(self, supports: Sequence[Support], read: Callable[[slice], Images]) -> None:
        self._distinct = distinct = list(dict.fromkeys(supports))
        self._record_ends = np.cumsum([0, *(support.record_length for support in distinct)])
        record_of = dict(zip(distinct, itertools.pairwise(self._record_ends.tolist()), strict=True))
        self._ends = np.cumsum([0, *(support.size for support in supports)])
        self.extents = np.column_stack(
            [self._ends[:-1], self._ends[1:], [record_of[support] for support in supports]]
        )
        self._read = read
        # One large image fills many chunks, and is read once for all of them.
        self._flat_values = functools.lru_cache(1)(self._read_flat)
        self._flat_records = functools.lru_cache(1)(self._join_records)

    @property
    def lengths(self) -> Packed:
        return Packed(
            int(self._ends[-1]), int(self._record_ends[-1]), int(np.diff(self._ends).max())
        )

    def values(self, stretch: slice) -> np.ndarray:
        return _cut(stretch, self._ends, self._flat_values)

    def records(self, stretch: slice) -> np.ndarray:
        return _cut(stretch, self._record_ends, self._flat_records)

    def _join_records(self, first: int, stop: int) -> np.ndarray:
        return np.frombuffer(b"".join(each.record for each in self._distinct[first:stop]), "<f8")

    def _read_flat(self, first: int, stop: int) -> np.ndarray:
        return np.concatenate([image.values.ravel() for image in self._read(slice(first, stop))])


def _cut(stretch: slice, ends: np.ndarray, join: Callable[[int, int], np.ndarray]) -> np.ndarray:
    """A stretch of a flat array, from only those of its parts that the stretch touches."""
    first = int(ends.searchsorted(stretch.start, "right")) - 1
    stop = int(ends.searchsorted(stretch.stop))
    return join(first, stop)[stretch.start - ends[first] : stretch.stop - ends[first]]


def unpack(extents: np.ndarray, read_values: ReadFlat, read_records: ReadFlat) -> Images:
    """The images of these consecutive rows of the table."""
    offset, supports = extents[0, 0], _supports(extents[:, 2:], read_records)
    values = read_values(slice(offset, extents[-1, 1]))
    singles = []
    for start, stop, record, _ in extents.tolist():
        own = values[start - offset : stop - offset].reshape(1, *supports[record].shape)
        singles.append(Images.on(supports[record], own))
    return Images.joined(singles)


def _supports(stretches: np.ndarray, read_records: ReadFlat) -> dict[int, Support]:
    """The supports, by where their records start. Adjacent records are read together."""
    stretches, supports = np.unique(stretches, axis=0), {}
    for adjoining in np.split(stretches, np.flatnonzero(stretches[1:, 0] > stretches[:-1, 1]) + 1):
        offset = adjoining[0, 0]
        numbers = read_records(slice(offset, adjoining[-1, 1]))
        for start, stop in adjoining.tolist():
            try:
                supports[start] = Support.from_record(numbers[start - offset : stop - offset])
            except KeyError:
                raise InputError(
                    "The store has images on a kind of grid that this version of otdist does not "
                    "know. Upgrade otdist."
                ) from None
    return supports
