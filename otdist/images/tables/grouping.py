"""From rows of points to sets of them, for a table of any format and of any size.

The rows are read once, a batch at a time. Their numbers wait in a temporary file until all groups
are complete, so memory holds only a batch, one set, and the names of the sets.
"""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import IO, NamedTuple

import numpy as np

from otdist.images import limits
from otdist.images.problems import AmbiguousInput, Unreadable, temporary_space
from otdist.images.stack import Stack, stack_of_points
from otdist.images.tables.point_columns import PointColumns

ROWS_AT_ONCE = 2**14
_MOST_BYTES_IN_MEMORY = 2**25


class PointRows(NamedTuple):
    """A batch of a table's rows."""

    numbers: np.ndarray  # (rows, numeric columns), with NaN for a cell that holds no number
    groups: Sequence[str] | None
    labels: Sequence[str] | None
    places: Sequence[int]  # Of each row in its table, counted from 1.
    place_word: str = "row"


def point_sets(batches: Iterable[PointRows], columns: PointColumns) -> Iterator[Stack]:
    """The sets, a few in each stack, in the order in which their groups first come."""
    groups = _Groups(columns)
    with closing(_RowsBySet(len(columns.numeric))) as rows:
        for batch in batches:
            if len(batch.numbers):
                rows.append(groups.numbers_of(batch), batch.numbers)
        if not groups.numbers:
            raise Unreadable("has no rows, so it holds no points")
        names, start = list(groups.numbers), 0
        for numbers, sizes in rows.sets():
            stack = groups.stack(names[start : start + len(sizes)], numbers, sizes)
            start += len(sizes)
            stack.following = len(names) - start
            yield stack


class _Groups:
    """The names, labels and faults of the sets. A table without groups is one set."""

    def __init__(self, columns: PointColumns) -> None:
        self._columns = columns
        self.numbers: dict[str, int] = {}
        self._labels: dict[str, str] = {}
        self._faults: dict[str, str] = {}

    def numbers_of(self, batch: PointRows) -> np.ndarray:
        """Take note of a batch, and return the number of each row's set."""
        names = batch.groups or [""] * len(batch.numbers)
        for name in dict.fromkeys(names):
            self.numbers.setdefault(name, len(self.numbers))
        if self._columns.group is not None and "" in self.numbers:
            raise Unreadable(
                f"has an empty cell in {self._cell(batch, names.index(''), self._columns.group)}, "
                "so that point belongs to no set. Fill it in, or delete the row"
            )
        if len(self.numbers) > limits.MAX_IMAGES:
            raise AmbiguousInput(f"has more groups than the limit of {limits.MAX_IMAGES:,}")
        if batch.labels is not None:
            self._note_labels(names, batch.labels)
        for row, column in np.argwhere(~np.isfinite(batch.numbers)).tolist():
            if names[row] not in self._faults:
                what = "position" if column < len(self._columns.positions) else "weight"
                cell = self._cell(batch, row, self._columns.numeric[column])
                self._faults[names[row]] = (
                    f"has a {what} that is missing, NaN, infinite or not a number, in {cell}"
                )
        return np.fromiter(map(self.numbers.__getitem__, names), np.int64, len(names))

    def stack(self, names: list[str], numbers: np.ndarray, sizes: np.ndarray) -> Stack:
        columns, dimensions = self._columns, len(self._columns.positions)
        weights = None if columns.mass is None else numbers[:, dimensions]
        stack = stack_of_points(numbers[:, :dimensions], weights, sizes)
        stack.faults = {n: self._faults[it] for n, it in enumerate(names) if it in self._faults}
        stack.numbered = columns.group is not None
        stack.names = names if stack.numbered else None
        if columns.label is not None:
            stack.labels = [self._labels.get(name, "") for name in names]
        return stack

    def _note_labels(self, names: Sequence[str], labels: Sequence[str]) -> None:
        """It is enough that one row of a set has its label."""
        for name, label in dict.fromkeys(zip(names, labels, strict=True)):
            if label and (first := self._labels.setdefault(name, label)) != label:
                where = f" in the set {name!r}" if name else ""
                raise AmbiguousInput(
                    f"has the labels {first!r} and {label!r}{where}, and a set can have only one. "
                    "Choose another --label-column or --group-column"
                )

    def _cell(self, batch: PointRows, row: int, column: int) -> str:
        return f"{self._columns.called(column)} of {batch.place_word} {batch.places[row]:,}"


class _RowsBySet:
    """Takes rows in any order, and gives back those of one set after another."""

    def __init__(self, width: int) -> None:
        self._record = np.dtype([("set", np.int64), ("numbers", np.float64, (width,))])
        self._files = ExitStack()
        self._spool = self._new_file()
        self._sizes = np.zeros(0, np.int64)  # It has room for sets that are still to come.
        self._last_set, self._is_in_order = 0, True

    def append(self, sets: np.ndarray, numbers: np.ndarray) -> None:
        records = np.empty(len(sets), self._record)
        records["set"], records["numbers"] = sets, numbers
        with temporary_space():
            self._spool.write(records.tobytes())
            self._spool.flush()
        if sets.max() >= len(self._sizes):
            self._sizes = np.pad(self._sizes, (0, sets.max() + 1))
        np.add.at(self._sizes, sets, 1)
        self._is_in_order &= bool((np.diff(sets, prepend=self._last_set) >= 0).all())
        self._last_set = sets[-1]

    def sets(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """About a batch of whole sets at a time: their rows, and how many each of them has."""
        file = self._spool if self._is_in_order else self._sorted()
        file.seek(0)
        sizes = np.trim_zeros(self._sizes)
        batch_of_set = (np.cumsum(sizes) - 1) // ROWS_AT_ONCE
        for some in np.split(sizes, np.flatnonzero(np.diff(batch_of_set)) + 1):
            yield self._read(file, some.sum())["numbers"], some

    def close(self) -> None:
        self._files.close()

    def _sorted(self) -> IO[bytes]:
        """A counting sort into a second file, which keeps the order within each set."""
        file = self._new_file()
        with temporary_space():
            # Writing claims the room. A full disk would kill a process that writes to a map.
            self._spool.seek(0)
            shutil.copyfileobj(self._spool, file)
            file.flush()
            ordered = np.memmap(file, self._record, "r+")
        next_free = np.cumsum(self._sizes) - self._sizes
        self._spool.seek(0)
        while len(records := self._read(self._spool, ROWS_AT_ONCE)):
            records = records[np.argsort(records["set"], kind="stable")]
            sets = records["set"]
            rank_in_set = np.arange(len(sets)) - np.searchsorted(sets, sets)
            ordered[next_free[sets] + rank_in_set] = records
            np.add.at(next_free, sets, 1)
        # A reader that is new to the file cannot hold on to what it buffered before the sort.
        return self._files.enter_context(open(file.fileno(), "rb", closefd=False))

    def _new_file(self) -> IO[bytes]:
        return self._files.enter_context(tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY))

    def _read(self, file: IO[bytes], count: int) -> np.ndarray:
        return np.frombuffer(file.read(count * self._record.itemsize), self._record)
