"""The sliced embedding: the quantiles of an image's projections onto a few lines."""

import math

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.distance.pairing import own_masses
from otdist.distance.support import Support
from otdist.products.embedding.embedder import Embedder
from otdist.products.embedding.points import SetEmbedder
from otdist.solvers.jit.decorators import jit_entry, jit_inline
from otdist.util.errors import InputError
from otdist.util.interruption import checkpoint
from otdist.util.memory import require_memory

_BYTES_PER_PROJECTION = 12
_PRODUCTS_AT_ONCE = 2**16


def spread_directions(count: int, axes: int) -> np.ndarray:
    """(count, axes): unit vectors whose mean outer product is I/axes, as the bound on W₂ needs."""
    if axes == count == 1:
        return np.ones((1, 1))
    if axes == 1 or count < 2 or (axes > 2 and count % axes):
        wanted = {1: "just 1", 2: "2 or more"}.get(axes, f"a multiple of {axes}")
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
        self._distance, self._quantiles = distance, quantiles
        self._projections = _Projections(distance.geometry.points.T, directions)

    def vectors(self, images: Images) -> np.ndarray:
        masses = self._distance.masses(images.values)
        return self._projections.vectors(masses, self._quantiles, self._distance.center)


class SlicedSetEmbedder(SetEmbedder):
    def __init__(self, distance: Distance, directions: np.ndarray, quantiles: int) -> None:
        super().__init__(distance, directions.shape[1])
        self._directions, self._quantiles = directions, quantiles

    def _vectors_on(self, support: Support, values: np.ndarray) -> np.ndarray:
        masses = own_masses(self._distance, support, values)
        projections = _Projections(support.points().T, self._directions)
        return projections.vectors(masses, self._quantiles, self._distance.center)


class _Projections:
    """The order and the positions of some points (count, axes) along each direction."""

    def __init__(self, points: np.ndarray, directions: np.ndarray) -> None:
        shape = len(directions), len(points)
        require_memory(
            _BYTES_PER_PROJECTION * math.prod(shape),
            f"Projecting {len(points):,} pixels onto {len(directions):,} directions",
            "Use fewer directions, or smaller images (resize).",
        )
        self._order, self._positions = np.empty(shape, np.uint32), np.empty(shape)
        step = max(_PRODUCTS_AT_ONCE // points.size, 1)
        for first in range(0, len(directions), step):
            lines = slice(first, first + step)
            projected = (points * directions[lines, None]).sum(axis=2)
            self._order[lines] = order = projected.argsort(kind="stable")
            self._positions[lines] = np.take_along_axis(projected, order, axis=1)
        self._axes = points.shape[1]

    def vectors(self, masses: np.ndarray, quantiles: int, center: bool) -> np.ndarray:
        checkpoint()
        means = np.zeros((len(masses), len(self._order), quantiles))
        _average_quantiles(masses, self._order, self._positions, means)
        if center:
            means -= means.mean(axis=2, keepdims=True)
        scale = math.sqrt(self._axes / (len(self._order) * quantiles))
        return scale * means.reshape(len(masses), -1)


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
