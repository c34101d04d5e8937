"""The images that the report singles out: copies, doubtful ones, typical ones and odd ones."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from otdist.products.findings import accuracy_of, findings_of
from otdist.results.report.store_images import column_offset, name_and_label
from otdist.results.report.subjects.base import NearestImages, Subject
from otdist.store.store import Store

NEAR_SHARE = 0.1  # of the median distance to a nearest neighbour

_MOST_OUTLIERS = 10
_MOST_LISTED = 100  # near pairs, suspects, and images of one identical group
_MOST_IDENTICAL = 600
_MOST_CONFUSED = 8


class IdenticalGroup(NamedTuple):
    images: list[int]  # those that are shown
    size: int
    labels_differ: bool
    in_both_sets: bool


class NearPairs(NamedTuple):
    shown: list[tuple[int, int, float]]  # the closest first
    total: int
    cut_short: bool  # an image may have more near-duplicates than its list of neighbours holds
    typical: float  # the median distance from an image to the nearest that differs from it
    least: float  # the smallest such distance


class Suspect(NamedTuple):
    row: int
    rival: str
    votes: int
    voters: int


class Confused(NamedTuple):
    first: str
    second: str
    errors: int


class Highlights:
    """The findings. An unfinished store has only identical images, which need no distances."""

    def __init__(self, subject: Subject) -> None:
        store, nearest, complete = subject.store, subject.nearest, subject.status.complete
        if not complete:
            nearest = NearestImages(nearest.columns[:, :0], nearest.distance[:, :0])
        self.findings = found = findings_of(store, nearest.columns)
        self.two_sets = not store.same_images
        self.groups = [_group(store, images) for images in found.identical]
        shown = np.cumsum([len(group.images) for group in self.groups]) <= _MOST_IDENTICAL
        self.identical = self.groups[: shown.sum()]
        self.near_pairs = _near_pairs(store, nearest, found.identical)
        self.outliers = _outliers(nearest)
        self.medoids = subject.medoids if complete else []
        accuracy = accuracy_of(store, nearest.columns)
        self.accuracy = None if accuracy is None or math.isnan(accuracy) else accuracy
        self.errors = Counter() if self.accuracy is None else _errors(store, nearest)
        self.confused = [Confused(*it, n) for it, n in self.errors.most_common(_MOST_CONFUSED)]
        suspects = (found.suspect_labels or [])[:_MOST_LISTED]
        self.suspects = [_suspect(store, row, nearest.columns[row]) for row in suspects]

    @property
    def images(self) -> np.ndarray:
        """All images that are shown. Those that readers are likeliest to open come first."""
        pairs = self.near_pairs.shown if self.near_pairs else []
        singles = (*self.medoids, *self.suspects, *self.outliers)
        images = [each[0] for each in singles] + [image for each in pairs for image in each[:2]]
        return np.array(images + [image for each in self.identical for image in each.images], int)


def _group(store: Store, images: list[int]) -> IdenticalGroup:
    labels = {name_and_label(store, image)[1] for image in images} - {None}
    spans = images[0] < store.shape[0] <= images[-1]
    return IdenticalGroup(images[:_MOST_LISTED], len(images), len(labels) > 1, spans)


def _near_pairs(
    store: Store, nearest: NearestImages, identical: list[list[int]]
) -> NearPairs | None:
    """Find the near-duplicates, where a group of identical images counts as one image.

    Return None if no two different images are neighbours.
    """
    original = np.arange(column_offset(store) + store.shape[1])
    for group in identical:
        original[group] = group[0]
    own, others = original[: store.shape[0], None], original[nearest.columns + column_offset(store)]
    differ = (nearest.columns >= 0) & (own != others)
    if not differ.any():
        return None
    closest = np.where(differ, nearest.distance, np.inf).min(axis=1)[differ.any(axis=1)]
    typical = float(np.median(closest))
    within = nearest.distance <= NEAR_SHARE * typical
    rows, ranks = np.nonzero(differ & within)
    order = nearest.distance[rows, ranks].argsort(kind="stable")
    rows, ranks = rows[order], ranks[order]
    _, first = np.unique(np.sort([own[rows, 0], others[rows, ranks]], 0), True, axis=1)
    shown = [
        (
            int(row),
            int(nearest.columns[row, rank]) + column_offset(store),
            float(nearest.distance[row, rank]),
        )
        for row, rank in ((rows[at], ranks[at]) for at in np.sort(first)[:_MOST_LISTED])
    ]
    candidates = store.shape[1] - store.same_images
    cut_short = (differ & within)[:, -1].any() and within.shape[1] < candidates
    return NearPairs(shown, len(first), bool(cut_short), typical, float(closest.min()))


def _outliers(nearest: NearestImages) -> list[tuple[int, float]]:
    rows, _ = np.nonzero(nearest.columns[:, :1] >= 0)
    if not len(rows):
        return []
    remoteness = nearest.distance[rows].mean(axis=1)
    worst = np.argsort(-remoteness, kind="stable")[: min(_MOST_OUTLIERS, max(len(rows) // 3, 1))]
    return list(zip(rows[worst].tolist(), remoteness[worst].tolist(), strict=True))


def _errors(store: Store, nearest: NearestImages) -> Counter[tuple[str, str]]:
    """Count the nearest-neighbour errors of each pair of classes, in both directions together."""
    assert store.row_labels and store.column_labels
    firsts = zip(store.row_labels, nearest.columns[:, 0].tolist(), strict=True)
    pairs = ((own, store.column_labels[column]) for own, column in firsts if column >= 0)
    return Counter((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1])


def _suspect(store: Store, row: int, columns: np.ndarray) -> Suspect:
    assert store.row_labels and store.column_labels
    votes = [store.column_labels[column] for column in columns]
    rivals = Counter(vote for vote in votes if vote != store.row_labels[row])
    return Suspect(row, *rivals.most_common(1)[0], len(votes))
