"""A fixed share of a store's tiles, for one task of a job array."""

import re
from dataclasses import dataclass

import numpy as np

from otdist.store.manifest import Manifest
from otdist.util.errors import InputError


@dataclass(frozen=True)
class Shard:
    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
        if match is None or int(match[1]) >= int(match[2]):
            raise InputError(
                f"--shard is {text!r}. Give I/N with I from 0 to N-1: four shards are 0/4, 1/4, "
                "2/4 and 3/4."
            )
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def tiles(self, manifest: Manifest) -> np.ndarray:
        """True for each tile of the grid that is this shard's.

        It follows from the manifest alone, never from what is finished, so shards agree whenever
        they run. Tiles are dealt back and forth, those with the most new pairs first.
        """
        tiling = manifest.tiling
        pairs = tiling.pairs_by_tile().ravel()
        before = manifest.rows.count_before, manifest.side("column").count_before
        new = pairs - tiling.pairs_by_tile(within=before).ravel()
        dealt = np.lexsort((-pairs, -new))[: tiling.tile_count]
        turn = np.arange(len(dealt)) % (2 * self.count)
        mine = np.zeros(len(pairs), bool)
        mine[dealt] = np.minimum(turn, 2 * self.count - 1 - turn) == self.index
        return mine.reshape(tiling.grid)
