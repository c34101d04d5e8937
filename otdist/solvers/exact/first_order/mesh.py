"""The shape of a grid's cells, in the terms of the flow's difference operators."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import Axis, Positions

_TURN = 360.0
# An axis may be this share of a step from an even one, as Gaussian latitudes are. The iteration
# takes it for even, which can only make the bounds a little wider.
_UNEVENNESS = 0.05
_SHORTEST_SIDE = 16  # on a thinner grid the other solvers are faster
_MOST_OBLONG = 8.0  # the ratio of a cell's sides; on a globe, at the row where they are widest


class Mesh(NamedTuple):
    """Lengths are counted in steps from one row to the next. Corners lie between the pixels."""

    shape: tuple[int, int]
    row_step: float  # in the units of the cost
    column_steps: np.ndarray  # for each row of pixels
    weights: np.ndarray  # for each row of corners: the area that one of its corners stands for
    wraps: bool  # whether the last column borders on the first

    @property
    def row_weights(self) -> np.ndarray:
        """For each row of pixels, the area that one of its pixels stands for."""
        return (self.weights[1:] + self.weights[:-1]) / 2


def mesh_of(offer: Positions | None) -> Mesh | None:
    """Return the mesh of an even grid on the plane or the globe, or None for any other grid."""
    if offer is None or offer.norm not in ("euclidean", "sphere") or len(offer.axes) != 2:
        return None
    if min(offer.shape) < _SHORTEST_SIDE or not all(map(_is_nearly_even, offer.axes)):
        return None
    if offer.norm == "sphere":
        mesh = _on_the_globe(offer)
    elif all(axis.period == math.inf for axis in offer.axes):
        mesh = _on_the_plane(offer)
    else:
        return None
    return mesh if 1 / _MOST_OBLONG <= mesh.column_steps.max() <= _MOST_OBLONG else None


def _on_the_plane(offer: Positions) -> Mesh:
    (height, width), (down, across) = offer.shape, map(_step, offer.axes)
    steps = np.full(height + 1, across / down)
    return Mesh((height, width), down, steps[1:], steps, wraps=False)


def _on_the_globe(offer: Positions) -> Mesh:
    (height, width), (down, across) = offer.shape, map(_step, offer.axes)
    latitudes = offer.axes[0].positions * offer.axes[0].step
    beyond = np.pad(latitudes, 1, "reflect", reflect_type="odd")
    corners = (beyond[1:] + beyond[:-1]) / 2
    # A pole has no width, so it is given a quarter of that of the parallel one step away.
    least = math.sin(math.radians(down)) / 4
    steps, weights = (
        np.maximum(np.cos(np.radians(each)), least) * across / down for each in (latitudes, corners)
    )
    wraps = abs(width * across - _TURN) <= _UNEVENNESS * across
    return Mesh((height, width), offer.radius * math.radians(down), steps, weights, wraps)


def _step(axis: Axis) -> float:
    return float(
        abs(axis.positions[-1] - axis.positions[0]) * axis.step / (len(axis.positions) - 1)
    )


def _is_nearly_even(axis: Axis) -> bool:
    steps = np.abs(np.diff(axis.positions))
    return bool(np.abs(steps - steps.mean()).max() <= _UNEVENNESS * steps.mean())
