"""The sliced embedding: the quantiles of an image's projections onto a few lines."""

import math

import numpy as np

from otdist.distance.distance import Distance
from otdist.products.embedding.embedder import Embedder
from otdist.solvers.jit.decorators import jit_entry, jit_inline
from otdist.util.errors import InputError
from otdist.util.interruption import checkpoint
from otdist.util.memory import require_memory

_BYTES_PER_PROJECTION = 12


def spread_directions(count: int, axes: int) -> np.ndarray:
    """(count, axes): unit vectors whose mean outer product is I/axes, as the bound on W₂ needs."""
    if axes == count == 1:
        return np.ones((1, 1))
    if axes == 1 or count < 2 or (axes == 3 and count % 3):
        wanted = {1: "just 1", 2: "2 or more", 3: "a multiple of 3"}[axes]
        raise InputError(
            f"directions is {count}. For the vectors to stay below W2, {axes}-D images need "
            f"{wanted}."
        )
    if axes == 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    bases = np.linalg.qr(np.random.default_rng(0).standard_normal((count // axes, axes, axes))).Q
    bases[0] = np.eye(axes)
    return bases.reshape(count, axes)


class SlicedEmbedder(Embedder):
    def __init__(self, distance: Distance, directions: np.ndarray, quantiles: int) -> None:
        points, self._center = distance.geometry.points.T, distance.center
        shape = len(directions), len(points)
        require_memory(
            _BYTES_PER_PROJECTION * math.prod(shape),
            f"Projecting {len(points):,} pixels onto {len(directions):,} directions",
            "Use fewer directions, or smaller images (resize).",
        )
        self._order, self._positions = np.empty(shape, np.uint32), np.empty(shape)
        for line, direction in enumerate(directions):
            projected = (points * direction).sum(axis=1)
            self._order[line] = projected.argsort(kind="stable")
            self._positions[line] = projected[self._order[line]]
        self._quantiles = quantiles
        self._scale = math.sqrt(points.shape[1] / (len(directions) * quantiles))

    def vectors(self, masses: np.ndarray) -> np.ndarray:
        checkpoint()
        means = np.zeros((len(masses), len(self._order), self._quantiles))
        _average_quantiles(masses, self._order, self._positions, means)
        if self._center:
            means -= means.mean(axis=2, keepdims=True)
        return self._scale * means.reshape(len(masses), -1)


@jit_entry
def _average_quantiles(
    masses: np.ndarray, order: np.ndarray, positions: np.ndarray, means: np.ndarray
) -> None:
    for image in range(len(masses)):
        for line in range(len(order)):
            _pour_into_bins(masses[image], order[line], positions[line], means[image, line])


@jit_inline
def _pour_into_bins(
    masses: np.ndarray, order: np.ndarray, positions: np.ndarray, means: np.ndarray
) -> None:
    """The mean position in each equal share of the mass. Sampled quantiles could exceed W₂."""
    bins = len(means)
    filling, room, moment = 0, 1.0, 0.0
    for place in range(len(order)):
        mass = masses[order[place]] * bins
        while mass > room and filling < bins - 1:
            means[filling] = moment + room * positions[place]
            mass -= room
            filling, room, moment = filling + 1, 1.0, 0.0
        room, moment = room - mass, moment + mass * positions[place]
    means[filling] = moment
