"""The linear embedding: where the optimal plan to an image takes each point of a reference."""

import heapq
from typing import NamedTuple

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.products.embedding.embedder import Embedder
from otdist.solvers.routes import build_bare_solver
from otdist.util.errors import naming_images
from otdist.util.interruption import checkpoint


class _Part(NamedTuple):
    """A part of an image. In a heap, the part that is most spread out comes first."""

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
        weights, places = masses[pixels], points[pixels]
        centroid = weights @ places / weights.sum()
        can_be_cut = (places != places[0]).any(axis=0)
        spread = np.where(can_be_cut, weights @ np.square(places - centroid), -1.0)
        widest = int(spread.argmax())
        return _Part(-float(spread[widest]), int(pixels[0]), pixels, centroid, widest)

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
    def __init__(self, distance: Distance, reference: np.ndarray, points: np.ndarray) -> None:
        """`points` (axes, cells) are the positions that the vectors are made of."""
        self._solver, self._center = build_bare_solver(distance), distance.center
        self._masses, self._points = distance.masses, points.T
        self._reference = distance.mass.masses(reference[None])
        self._lit = np.flatnonzero(self._reference)
        self._weights = np.sqrt(self._reference[0, self._lit, None])

    def vectors(self, images: Images) -> np.ndarray:
        checkpoint()
        masses = self._masses(images.values)
        count, pixels = masses.shape
        pairs = np.column_stack([np.zeros(count, np.int64), np.arange(count)])
        with naming_images(lambda _: "reference", int):
            plans = self._solver.plans_of_pairs(self._reference, masses, pairs)
        vectors = np.empty((count, len(self._lit), self._points.shape[1]))
        for vector, (source, target, amount) in zip(vectors, plans, strict=True):
            for axis, positions in enumerate(self._points.T):
                vector[:, axis] = np.bincount(source, amount * positions[target], pixels)[self._lit]
        vectors /= self._weights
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
