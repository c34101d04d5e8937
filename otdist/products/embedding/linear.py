"""The linear embedding: where the optimal plan to an image takes each point of a reference."""

import heapq
from typing import NamedTuple

import numpy as np

from otdist.distance.distance import Distance
from otdist.errors import naming_images
from otdist.interruption import checkpoint
from otdist.products.embedding.embedder import Embedder


class _Part(NamedTuple):
    """Of an image. In a heap, the one that is most spread out comes first."""

    rank: float
    first_pixel: int
    pixels: np.ndarray
    centroid: np.ndarray
    widest_axis: int


def gathered(masses: np.ndarray, points: np.ndarray, most: int) -> np.ndarray:
    """A flat image like `masses`, with at most so many pixels that are not 0.

    The part that is most spread out is halved until there are enough. Each part's mass then goes
    to its pixel nearest to its centroid.
    """

    def part_of(pixels: np.ndarray) -> _Part:
        weights, places = masses[pixels, None], points[pixels]
        centroid = (weights * places).sum(axis=0) / weights.sum()
        spread = (weights * np.square(places - centroid)).sum(axis=0)
        spread[np.ptp(places, axis=0) == 0] = -1.0  # such an axis cannot be cut
        return _Part(-spread.max(), pixels[0], pixels, centroid, int(spread.argmax()))

    if len(lit := np.flatnonzero(masses)) <= most:
        return masses
    parts = [part_of(lit)]
    while len(parts) < most:
        part = heapq.heappop(parts)
        along, middle = points[part.pixels, part.widest_axis], part.centroid[part.widest_axis]
        before = (along <= max(middle, along.min())) & (along < along.max())
        for half in before, ~before:
            heapq.heappush(parts, part_of(part.pixels[half]))
    reference = np.zeros_like(masses)
    for part in parts:
        nearest = np.square(points[part.pixels] - part.centroid).sum(axis=1).argmin()
        reference[part.pixels[nearest]] = masses[part.pixels].sum()
    return reference


class LinearEmbedder(Embedder):
    def __init__(self, distance: Distance, reference: np.ndarray) -> None:
        self._solver = distance.build_solver()
        self._points = np.ascontiguousarray(distance.geometry.points.T)
        self._reference = distance.mass.masses(reference[None])[0]
        self._lit = np.flatnonzero(self._reference)
        self._weights = np.sqrt(self._reference[self._lit, None])
        self._center = distance.center

    def vectors(self, masses: np.ndarray) -> np.ndarray:
        vectors = np.empty((len(masses), len(self._lit), self._points.shape[1]))
        for index, image in enumerate(masses):
            checkpoint()
            with naming_images(lambda _: "reference", lambda _: index):  # noqa: B023
                plan = self._solver.solve(self._reference, image).plan()
            vectors[index] = (plan @ self._points)[self._lit] / self._weights
        if self._center:
            vectors -= self._weights * (self._weights * vectors).sum(axis=1, keepdims=True)
        return vectors.reshape(len(masses), -1)

    def invariants(self, vectors: np.ndarray) -> np.ndarray:
        """Optimal plans may tie, and another release may find another.

        All have the same centroid, and the same cost, which is linear in the vector.
        """
        by_point = vectors.reshape(len(vectors), len(self._lit), -1)
        own = (self._weights * self._points[self._lit]).ravel()
        along_own = vectors @ own / (np.linalg.norm(own) or 1.0)
        return np.column_stack([(self._weights * by_point).sum(axis=1), along_own])
