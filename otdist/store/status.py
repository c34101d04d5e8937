"""How far a store has come, read from its marks."""

import dataclasses
import heapq
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import InitVar, dataclass

import numpy as np

from otdist.store.marks import Mark
from otdist.store.spec import Json
from otdist.store.tiling import Tiling
from otdist.util.progress import format_duration

_RECENT_MARKS = 4096
_RATE_WINDOW_MS = 120_000
_PAUSE_MS = 3_000  # with no tile under way for this long, one run had ended and another began
_SILENCE_MS = 60_000  # a run that has finished no tile for this long has probably ended


@dataclass(frozen=True)
class Status(Mapping[str, float | None]):
    """Under symmetry, pairs and tiles are those of the upper triangle with the diagonal."""

    complete: bool
    rows: int
    columns: int
    pairs_total: int
    pairs_done: int
    tiles_total: int
    tiles_done: int
    unconverged: int
    pairs_per_second: float | None  # None unless tiles were finished lately
    seconds_left: float | None
    title: InitVar[str] = ""  # of the store, for `text` alone

    def __post_init__(self, title: str) -> None:
        vars(self)["title"] = title

    def __getitem__(self, name: str) -> float | None:
        """Look up a field by name, as in the output of `status --json`."""
        return self.to_json()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.to_json())

    def __len__(self) -> int:
        return len(self.to_json())

    def to_json(self) -> Json:
        return dataclasses.asdict(self)

    def text(self) -> str:
        percent = 1000 * self.pairs_done // self.pairs_total / 10
        lines = [
            f"{vars(self)['title']}: "
            + ("complete" if self.complete else f"unfinished, {percent:g}% solved"),
            f"Pairs: {self.pairs_done:,} of {self.pairs_total:,}",
            f"Tiles: {self.tiles_done:,} of {self.tiles_total:,}",
        ]
        if self.unconverged:
            lines.append(f"Not converged: {self.unconverged:,} pairs")
        if self.pairs_per_second is not None and self.seconds_left is not None:
            rate = self.pairs_per_second
            shown = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
            lines.append(f"Rate: {shown} pairs/s lately; {format_duration(self.seconds_left)} left")
        return "\n".join(lines)


class Tally:
    """The solved pairs of each tile at one moment."""

    def __init__(self, tiling: Tiling, marks: Iterable[Mark], title: str = "") -> None:
        self.tiling, self._title = tiling, title
        self._solved = np.zeros(tiling.grid, np.int64)
        self.unconverged = np.zeros(tiling.grid, np.int32)  # pairs, for each tile
        self._tiles_done = 0
        self._recent: list[tuple[int, int, int]] = []  # a heap of (ended, began, solved)
        for mark in marks:
            if tiling.is_solved(mark.tile):
                self._count(mark)

    def pairs_left(self) -> np.ndarray:
        """The number of unsolved pairs in each tile of the grid."""
        return self.tiling.pairs_by_tile() - self._solved

    def status(self) -> Status:
        tiling, done = self.tiling, int(self._solved.sum())
        complete = done == tiling.pair_count
        rate = None if complete else self._recent_rate()
        return Status(
            complete=complete,
            rows=tiling.shape[0],
            columns=tiling.shape[1],
            pairs_total=tiling.pair_count,
            pairs_done=done,
            tiles_total=tiling.tile_count,
            tiles_done=self._tiles_done,
            unconverged=int(self.unconverged.sum(dtype=np.int64)),
            pairs_per_second=rate,
            seconds_left=None if rate is None else (tiling.pair_count - done) / rate,
            title=self._title,
        )

    def _count(self, mark: Mark) -> None:
        rows, columns = whole = self.tiling.extent(mark.tile)
        # A mark reaches past the tile where the store grew after this reader opened it.
        covered = min(mark.extent[0], rows), min(mark.extent[1], columns)
        pairs = self.tiling.pairs(mark.tile, covered) - mark.missing
        if pairs <= self._solved[mark.tile]:
            return
        self._solved[mark.tile], self.unconverged[mark.tile] = pairs, mark.unconverged
        self._tiles_done += mark.covers(whole)
        keep = heapq.heappush if len(self._recent) < _RECENT_MARKS else heapq.heappushpop
        keep(self._recent, (mark.ended, mark.began, mark.solved))

    def _recent_rate(self) -> float | None:
        """Pairs a second over the last unbroken stretch of work, by all workers together."""
        if not self._recent:
            return None
        newest_first = sorted(self._recent, reverse=True)
        end, start, _ = newest_first[0]
        if time.time() * 1000 - end > max(_SILENCE_MS, 3 * (end - start)):
            return None
        pairs = 0
        for ended, began, solved in newest_first:
            if ended < start - _PAUSE_MS or ended < end - _RATE_WINDOW_MS:
                break
            pairs, start = pairs + solved, min(start, began)
        return 1000 * pairs / max(end - start, 1) if pairs else None
