"""The files that `otdist neighbors` writes."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from otdist.images.dataset import ImageSet
from otdist.progress import counted
from otdist.results.output import atomic_output, csv_line, csv_text

SUFFIXES = (".csv", ".npz")


@dataclass(frozen=True, eq=False)
class NeighborLists:
    queries: ImageSet
    candidates: ImageSet  # `queries` again, within one set
    index: np.ndarray
    distance: np.ndarray

    def write(self, path: Path) -> None:
        with atomic_output(path) as file:
            if path.suffix.lower() == ".npz":
                np.savez_compressed(file, **self._arrays())
            else:
                file.writelines(map(csv_line, self._lines()))

    def text(self) -> str:
        count, k = self.index.shape
        among = "the others" if self.candidates is self.queries else f"{len(self.candidates):,}"
        lines = [f"Neighbours: {k:,} for each of {counted(count, 'image')}, among {among}"]
        ours, theirs = self.queries.labels, self.candidates.labels
        if ours is not None and theirs is not None:
            right = sum(
                theirs[nearest] == ours[row] for row, nearest in enumerate(self.index[:, 0])
            )
            lines.append(f"Nearest-neighbour accuracy: {right / count:.2%}")
        return "\n".join(lines)

    def _arrays(self) -> dict[str, Any]:
        texts = {
            "names": self.queries.names,
            "labels": self.queries.labels,
            "neighbor_names": self.candidates.names,
            "neighbor_labels": self.candidates.labels,
        }
        arrays = {name: np.array(each, str) for name, each in texts.items() if each is not None}
        return {"index": self.index, "distance": self.distance} | arrays

    def _lines(self) -> Iterator[list[str]]:
        ours, theirs = self.queries.labels, self.candidates.labels
        labelled = {"label": ours, "neighbor_label": theirs}
        yield [
            *("name", "rank", "neighbor", "distance", "index", "neighbor_index"),
            *(column for column, labels in labelled.items() if labels is not None),
        ]
        for (row, rank), neighbor in np.ndenumerate(self.index):
            sides = (ours, row), (theirs, neighbor)
            yield [
                csv_text(self.queries.names[row]),
                str(rank + 1),
                csv_text(self.candidates.names[neighbor]),
                repr(float(self.distance[row, rank])),
                str(row),
                str(neighbor),
                *(csv_text(labels[image]) for labels, image in sides if labels is not None),
            ]
