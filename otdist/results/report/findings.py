"""The images that the report singles out: typical ones, odd ones and close pairs."""

from dataclasses import dataclass

import numpy as np

from otdist.products.classes import largest_classes
from otdist.products.matrix.summary import Summary
from otdist.store.store import Store

MOST_CLASSES_SHOWN = 40
_MOST_OUTLIERS = 10


@dataclass(frozen=True)
class Findings:
    medoids: list[tuple[int, str | None]]  # row, and its class; None for all images
    outliers: list[tuple[int, float]]  # row, and its mean distance to its neighbours
    closest_pairs: list[tuple[int, int, float]]  # row, column and distance

    @classmethod
    def of(cls, store: Store, summary: Summary) -> "Findings":
        if not summary.pairs:
            return cls([], [], [])
        return cls(_medoids(store, summary), _outliers(summary), _closest_pairs(store, summary))

    @property
    def rows(self) -> list[int]:
        return [
            found[0] for kind in (self.medoids, self.outliers, self.closest_pairs) for found in kind
        ]

    @property
    def columns(self) -> list[int]:
        return [column for _, column, _ in self.closest_pairs]


def shown_classes(labels: list[str], tabled: list[str]) -> list[int]:
    """The places in `tabled` of the classes that the page has room for."""
    return [tabled.index(label) for label in largest_classes(labels, MOST_CLASSES_SHOWN)]


def _medoids(store: Store, summary: Summary) -> list[tuple[int, str | None]]:
    medoids: list[tuple[int, str | None]] = [(summary.medoid, None)]
    labels, classes, rows = store.row_labels, summary.row_classes, summary.class_medoids
    if labels is None or classes is None or rows is None:
        return medoids
    of_classes = [(int(rows[place]), classes[place]) for place in shown_classes(labels, classes)]
    return medoids + [each for each in of_classes if summary.neighbor_index[each[0], 0] >= 0]


def _outliers(summary: Summary) -> list[tuple[int, float]]:
    rows = np.flatnonzero(summary.neighbor_index[:, 0] >= 0)
    remoteness = np.nanmean(summary.neighbor_distance[rows], axis=1)
    count = min(_MOST_OUTLIERS, max(len(rows) // 3, 1))
    worst = np.argsort(-remoteness, kind="stable")[:count]
    return list(zip(rows[worst].tolist(), remoteness[worst].tolist(), strict=True))


def _closest_pairs(store: Store, summary: Summary) -> list[tuple[int, int, float]]:
    """As many as a row has neighbours: so many are sure to be among the neighbours."""
    index, distance = summary.neighbor_index, summary.neighbor_distance
    wanted = index >= 0
    if store.symmetric:
        wanted &= index > np.arange(len(index))[:, None]
    rows, ranks = np.nonzero(wanted)
    closest = np.argsort(distance[rows, ranks], kind="stable")[: index.shape[1]]
    return [
        (int(row), int(index[row, rank]), float(distance[row, rank]))
        for row, rank in zip(rows[closest], ranks[closest], strict=True)
    ]
