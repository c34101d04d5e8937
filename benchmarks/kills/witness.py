"""Looking at a store after each kill, beside the stores of a job that was never killed."""

import shutil
import sys
import tempfile
from dataclasses import dataclass

import numpy as np
import zarr

from otdist.pipeline.aggregation import summary_text
from otdist.store.address import open_files
from otdist.store.checked_reads import read_block
from otdist.store.manifest import read_manifest
from otdist.store.marks import all_marks
from otdist.store.store import Store


@dataclass
class State:
    """A store as otdist reads it."""

    images: tuple  # each row's name and pixels, in order
    cells: dict
    summary: str | None

    @classmethod
    def of(cls, store):
        pixels = map(
            np.ndarray.tobytes, store.images("row", 0, store.shape[0]).values.astype(float)
        )
        cells = read_block(store, *map(np.arange, store.tiling.array_shape))
        return cls(tuple(zip(store.row_names, pixels, strict=True)), cells, summary_text(store))


class Witness:
    """Of one store's life. `wrong` counts cells and summaries, and `lost` tiles."""

    def __init__(self, address, clean):
        self._address, self._clean = str(address), clean
        self.step = None  # which of the clean states the store is at
        self.wrong = self.lost = 0
        self._solved, self._marks = set(), set()

    def look(self, step):
        """The stage that the store is in, while a command takes it to the state of `step`."""
        if read_manifest(open_files(self._address)) is None:
            assert self.step is None, "the store is gone"
            return "Staging"
        store = Store.open(self._address)
        marks = {mark for mark in all_marks(store.files, store.manifest) if _is_whole(store, mark)}
        state = State.of(store)
        now = step if state.images == self._clean[step].images else self.step
        assert state.images == self._clean[now].images, "neither the old images nor the new"
        faults = self.wrong + self.lost
        self._count_wrong(store, state, self._clean[now])
        self._count_lost(store, state, marks, same_images=now == self.step)
        if self.wrong + self.lost > faults:
            kept = shutil.copytree(self._address, tempfile.mkdtemp(), dirs_exist_ok=True)
            print(f"A fault from step {self.step} to {now} is kept in {kept}", file=sys.stderr)
        self.step = now
        if now != step:
            return "Staging"
        if np.isnan(state.cells[store.fields[0]]).any():
            return "Solving"
        return "Aggregating" if state.summary is None else "Finished"

    def _count_wrong(self, store, state, clean):
        readings = [state.cells]
        if not _lists_neighbours(store):  # for plain Zarr, a list may predate an append
            group = zarr.open_group(self._address, mode="r")
            readings.append({name: group[name][...] for name in store.fields})
        for cells in readings:
            solved = ~np.isnan(cells[store.fields[0]])
            for name, values in cells.items():
                self.wrong += np.count_nonzero((values != clean.cells[name]) & solved)
        self.wrong += state.summary not in (None, clean.summary)

    def _count_lost(self, store, state, marks, *, same_images):
        """A tile is lost if a cell of it is unsolved again, or if it has been solved again."""
        rows = [pixels for _, pixels in state.images]
        is_square = store.manifest.bands is None and store.same_images
        columns = rows if is_square else range(store.tiling.array_shape[1])
        steps, solved, lost = store.tiling.cells_in(store.tiling.steps), set(), set()
        for (row, column), value in np.ndenumerate(state.cells[store.fields[0]]):
            cell = rows[row], columns[column]
            if not np.isnan(value):
                solved.add(cell)
            elif cell in self._solved and (same_images or not _lists_neighbours(store)):
                lost.add((row // steps[0], column // steps[1]))
        if same_images:
            lost |= {tuple(mark.tile) for mark in self._marks - marks}
        self.lost += len(lost)
        self._solved, self._marks = solved, marks


def _is_whole(store, mark):
    return mark.covers(store.tiling.extent(mark.tile))


def _lists_neighbours(store):
    return "index" in store.fields
