"""The cells along one axis of a rectilinear grid, and how two such axes share their mass."""

from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from otdist.util.overlaps import overlap_lengths

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TURN, POLE = 360.0, 90.0
# Coordinates are often rounded or saved as float32, so edges may be off by this share of a cell.
TOLERANCE = 0.01


class Measure(Enum):
    """What the positions along an axis are."""

    LENGTH = auto()
    LATITUDE = auto()
    LONGITUDE = auto()

    def of(self, edges: np.ndarray) -> np.ndarray:
        """Edges on a scale whose differences multiply to a volume, or to a solid angle."""
        if self is Measure.LENGTH:
            return edges
        return np.sin(np.radians(edges)) if self is Measure.LATITUDE else np.radians(edges)


class AxisCells(NamedTuple):
    """The cells in rising order. Their edges lie midway between their centres."""

    measure: Measure
    centres: np.ndarray
    edges: np.ndarray
    order: np.ndarray  # The index that each of these cells has in an image.

    @classmethod
    def at(cls, positions: np.ndarray, measure: Measure) -> "AxisCells":
        if measure is Measure.LONGITUDE:
            positions = _in_one_piece(positions)
        order = positions.argsort()
        centres = positions[order]
        gaps = np.diff(centres) if len(centres) > 1 else np.ones(1)
        outer = gaps[[0, -1]]
        if measure is Measure.LONGITUDE:  # The end cells must not overlap around the globe.
            outer = np.minimum(outer, max(TURN - np.ptp(centres), 0))
        around = np.concatenate([centres[:1] - outer[0], centres, centres[-1:] + outer[1]])
        edges = (around[1:] + around[:-1]) / 2
        if measure is Measure.LATITUDE:
            edges = edges.clip(-POLE, POLE)
        return cls(measure, centres, edges, order)

    @property
    def step(self) -> float:
        """The mean distance from one centre to the next."""
        return float(np.ptp(self.centres)) / max(len(self.centres) - 1, 1) or 1.0

    @property
    def sizes(self) -> np.ndarray:
        """The size of each cell, in the order of an image."""
        return np.diff(self.measure.of(self.edges))[self.order.argsort()]

    @property
    def is_circle(self) -> bool:
        is_whole = bool(np.ptp(self.edges) >= TURN - TOLERANCE * self.step)
        return self.measure is Measure.LONGITUDE and is_whole

    def turns_towards(self, positions: np.ndarray | float) -> np.ndarray | float:
        """The whole turns, in degrees, that bring longitudes nearest to the middle of this axis."""
        if self.measure is not Measure.LONGITUDE:
            return 0.0
        return TURN * np.round((self.edges[[0, -1]].mean() - positions) / TURN)


def _in_one_piece(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes with no jump within their region, as there is in 0, 5, 350, 355."""
    unwrapped = np.unwrap(longitudes, period=TURN)
    rising = np.sort(unwrapped)
    gaps = np.diff(rising, append=rising[0] + TURN)
    widest = int(gaps.argmax())
    if gaps[widest] <= 2 * np.delete(gaps, widest).max(initial=0):
        return unwrapped
    return np.where(unwrapped > rising[widest], unwrapped - TURN, unwrapped)


def shares_between(old: AxisCells, new: AxisCells) -> "csr_array":
    """The sparse matrix (new, old) of the share of each old cell that lies in each new one.

    Each column adds up to 1: what little lies beyond the new cells goes to the outermost.
    """
    old_edges = old.edges + new.turns_towards(old.edges[[0, -1]].mean())
    edges, measured = new.edges.copy(), new.measure.of
    if new.is_circle:
        edges[-1], turns = edges[0] + TURN, [-TURN, 0.0, TURN]
    else:
        edges[[0, -1]], turns = (min(edges[0], old_edges[0]), max(edges[-1], old_edges[-1])), [0.0]
    first, *others = (overlap_lengths(measured(edges), measured(old_edges + it)) for it in turns)
    shares = sum(others, first)
    shares.data /= shares.sum(axis=0)[shares.indices]
    return shares[new.order.argsort()][:, old.order.argsort()]


def along_axes(images: np.ndarray, matrices: "list[csr_array]") -> np.ndarray:
    """Apply a matrix (new, old) to each axis of `images`, which are (count, *shape)."""
    growth = [matrix.shape[0] / matrix.shape[1] for matrix in matrices]
    # Shrinking first keeps what lies between the steps no larger than either end.
    for axis in sorted(range(len(matrices)), key=growth.__getitem__):
        lines = np.moveaxis(images, axis + 1, 0)
        # A sparse product sums in one fixed order, so an image's bits do not depend on its batch.
        moved = matrices[axis] @ lines.reshape(len(lines), -1)
        images = np.moveaxis(moved.reshape(-1, *lines.shape[1:]), 0, axis + 1)
    return images
