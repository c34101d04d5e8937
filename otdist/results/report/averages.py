"""An average image for each class: its barycentre, or its mean if the fields are signed."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.results.report.store_images import read_images
from otdist.results.report.subjects.base import shuffled
from otdist.results.view import View
from otdist.solvers.entropic.barycenter.solver import find_barycenter
from otdist.store.store import Store

_LONGEST_SIDE = 48
_MOST_MEMBERS = 200
_MOST_WORK = 6e7  # images × pixels × the side of a picture, over all classes
_TOLERANCE = 0.02  # as a share of the mass. A smaller error could not be seen.


class Averages(NamedTuple):
    kind: str
    explanation: str  # the start of a phrase, which ends with the images that were averaged
    pictures: dict[str, np.ndarray]  # by class
    sampled: int | None  # how many images stand for a larger class, or None if all were used

    def resized(self, size: tuple[int, int]) -> Iterator[np.ndarray]:
        for picture in self.pictures.values():
            rows, columns = (
                (np.arange(new) + 0.5) * old // new
                for old, new in zip(picture.shape, size, strict=True)
            )
            yield picture[np.ix_(rows.astype(int), columns.astype(int))]


def averages_of(store: Store, classes: list[str], view: View) -> Averages:
    size = view.size(_LONGEST_SIDE)
    most = min(
        _MOST_MEMBERS, int(_MOST_WORK / (max(len(classes), 1) * math.prod(size) * max(size)))
    )
    members: dict[str, list[int]] = {label: [] for label in classes}
    if classes and (labels := store.row_labels):
        for row in shuffled(store.shape[0]).tolist():
            members.get(labels[row], []).append(row)
    label_of = {row: label for label, rows in members.items() for row in rows[:most]}
    rows, resample = np.array(sorted(label_of), int), view.painter(store.settings, size)
    pictures = defaultdict(list)
    for row, image in zip(rows.tolist(), read_images(store, rows), strict=True):
        pictures[label_of[row]].append(resample(image))
    sampled = most if len(label_of) < sum(map(len, members.values())) else None
    if view.signed:
        means = {
            label: (np.array(each) / len(each)).sum(axis=0) for label, each in pictures.items()
        }
        return Averages("mean", "the mean of", means, sampled)
    found = {label: _barycenter(np.array(each), view.own_scale) for label, each in pictures.items()}
    explanation = "the barycentre: the picture with the least mean squared transport cost to"
    return Averages("barycentre", explanation, found, sampled)


def _barycenter(pictures: np.ndarray, own_scale: bool) -> np.ndarray:
    """Find the barycentre under the squared distance across the flat picture.

    Unless each image has its own scale, the result gets the pictures' mean brightness.
    """
    masses = np.nan_to_num(pictures)
    peak = masses.max()
    filled = masses[masses.any(axis=(1, 2))]
    if not len(filled):
        return pictures[0]
    axes = EvenAxes(masses.shape[1:], (1.0, 1.0), power=2)
    found = find_barycenter(lambda i, j: filled[i:j], np.ones(len(filled)), axes, tol=_TOLERANCE)
    total = 1.0 if own_scale else peak * (masses / peak).sum() / len(masses)
    return np.where(np.isnan(pictures[0]), np.nan, total * found.image)
