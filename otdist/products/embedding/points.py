"""Embedding point sets, each of which lies on a support of its own."""

import math
from abc import abstractmethod

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.distance.pairing import Pairing, own_masses
from otdist.distance.support import PointList, Support
from otdist.images.dataset import ImageSet
from otdist.products.embedding.embedder import Embedder
from otdist.products.embedding.linear import LinearEmbedder, gathered
from otdist.util.errors import InputError, naming_images

_POOLED_NUMBERS = 2**19  # A reference is made from a sample of sets with about so many coordinates.


def pooled_reference(distance: Distance, sets: ImageSet, most: int) -> np.ndarray:
    """At most so many points that stand for the mean set. A row is a position and then a weight."""
    numbers = sum(support.size * support.dimensions for support in sets.supports)
    sample = sets.take(np.arange(0, len(sets), math.ceil(numbers / _POOLED_NUMBERS)))
    positions, masses = [], []
    for support, values, _ in sample.groups:
        for own in own_masses(distance, support, values):
            points = support.points().T
            positions.append(points - own @ points if distance.center else points)
            masses.append(own)
    distinct, places = np.unique(np.concatenate(positions), axis=0, return_inverse=True)
    mean = np.bincount(places.ravel(), np.concatenate(masses)) / len(sample)
    weights = gathered(mean, distinct, most)
    return np.column_stack([distinct, weights])[weights > 0]


class SetEmbedder(Embedder):
    """Embeds the sets of one support at a time."""

    def __init__(self, distance: Distance, dimensions: int) -> None:
        self._distance, self._dimensions = distance, dimensions

    def vectors(self, images: Images) -> np.ndarray:
        by_group = []
        for support, values, indices in images.groups:
            if support.dimensions != self._dimensions:
                raise InputError(
                    f"The embedding is for points with {self._dimensions} coordinates, and these "
                    f"have {support.dimensions}. Give points of the same kind."
                )
            with naming_images(str, indices.item):
                by_group.append(self._vectors_on(support, values))
        return images.in_order(by_group)

    @abstractmethod
    def _vectors_on(self, support: Support, values: np.ndarray) -> np.ndarray: ...


class LinearSetEmbedder(SetEmbedder):
    def __init__(self, distance: Distance, reference: np.ndarray) -> None:
        super().__init__(distance, reference.shape[1] - 1)
        self._support = PointList((len(reference),), reference[:, :-1])
        self._weights = reference[None, :, -1]

    def _vectors_on(self, support: Support, values: np.ndarray) -> np.ndarray:
        pairing = Pairing.of(self._distance, self._support, support)
        on_both = Images.of_pixels(pairing.spread(values, pairing.column_cells))
        return self._within(pairing, support).vectors(on_both)

    def invariants(self, vectors: np.ndarray) -> np.ndarray:
        pairing = Pairing.of(self._distance, self._support, self._support)
        return self._within(pairing, self._support).invariants(vectors)

    def _within(self, pairing: Pairing, support: Support) -> LinearEmbedder:
        # A pairing's own points have an origin that differs from pair to pair.
        points = np.empty((self._dimensions, pairing.distance.geometry.sizes[0]))
        points[:, pairing.row_cells or slice(None)] = self._support.points()
        points[:, pairing.column_cells or slice(None)] = support.points()
        reference = pairing.spread(self._weights, pairing.row_cells)[0]
        return LinearEmbedder(pairing.distance, reference, points)
