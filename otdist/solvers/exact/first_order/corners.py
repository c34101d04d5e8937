"""The field on the pixels' corners: its step along a gradient, and the fluxes that it sends.

A corner has four components, one for each of the edges that meet there. Those edges join the four
pixels around it: the upper two, the lower two, the left two and the right two.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.first_order.mesh import Mesh
from otdist.solvers.jit.decorators import jit_entry, jit_inner, uint64

RELAXATION = 1.7

_UPPER, _LOWER, _LEFT, _RIGHT = range(4)
_ONE, _HALF, _ROOT_HALF = np.float32(1), np.float32(0.5), np.float32(math.sqrt(0.5))
_TINY = np.float32(1e-30)


class Corners(NamedTuple):
    field: np.ndarray  # (4, rows + 1, columns + 1)
    reflection: np.ndarray  # by corner: the factor, from -1 to 1, that reflects the field
    potential: np.ndarray  # by pixel, with a border of one pixel all round
    slopes: np.ndarray  # by row of `potential`: from a difference along it to a component
    weights: np.ndarray  # by row of corners
    wraps: bool


class EdgeFluxes(NamedTuple):
    """The mass that crosses each edge, the edges on the border included."""

    rightward: np.ndarray  # (rows, columns + 1): into each pixel from its left
    downward: np.ndarray  # (rows + 1, columns): into each pixel from above


def new_corners(mesh: Mesh) -> Corners:
    height, width = mesh.shape
    return Corners(
        np.zeros((4, height + 1, width + 1), np.float32),
        np.ones((height + 1, width + 1), np.float32),
        np.zeros((height + 2, width + 2), np.float32),
        (_ROOT_HALF / np.pad(mesh.column_steps, 1, "edge")).astype(np.float32),
        mesh.weights.astype(np.float32),
        mesh.wraps,
    )


def new_edge_fluxes(mesh: Mesh) -> EdgeFluxes:
    height, width = mesh.shape
    return EdgeFluxes(
        np.zeros((height, width + 1), np.float32), np.zeros((height + 1, width), np.float32)
    )


@jit_entry
def advance(corners: Corners, potential: np.ndarray, threshold: float, relaxation: float) -> None:
    """Move the field along the potential's gradient, and find its new reflection."""
    _surround(potential, corners.wraps, corners.potential)
    for row in range(len(corners.weights)):
        _advance_row(corners, row, np.float32(2 * threshold), np.float32(relaxation))


@jit_inner
def _surround(inner: np.ndarray, wraps: bool, out: np.ndarray) -> None:
    """Copy an array into a border that repeats its rim, or that wraps round its columns."""
    height, width = inner.shape
    for row in range(height + 2):
        source, line = inner[min(max(row - 1, 0), height - 1)], out[row]
        for column in range(uint64(width)):
            line[column + uint64(1)] = source[column]
        line[0] = source[width - 1 if wraps else 0]
        line[width + 1] = source[0 if wraps else width - 1]


@jit_inner
def _advance_row(corners: Corners, row: int, diameter: np.float32, relaxation: np.float32) -> None:
    field, reflection = corners.field, corners.reflection[row]
    above, below = corners.potential[row], corners.potential[row + 1]
    uppers, lowers = field[_UPPER, row], field[_LOWER, row]
    lefts, rights = field[_LEFT, row], field[_RIGHT, row]
    upper_rate, lower_rate = relaxation * corners.slopes[row], relaxation * corners.slopes[row + 1]
    down_rate = relaxation * _ROOT_HALF
    for corner in range(uint64(len(reflection))):
        after = corner + uint64(1)
        kept = _ONE + relaxation * _HALF * (reflection[corner] - _ONE)
        upper = kept * uppers[corner] + upper_rate * (above[after] - above[corner])
        lower = kept * lowers[corner] + lower_rate * (below[after] - below[corner])
        left = kept * lefts[corner] + down_rate * (below[corner] - above[corner])
        right = kept * rights[corner] + down_rate * (below[after] - above[after])
        uppers[corner], lowers[corner], lefts[corner], rights[corner] = upper, lower, left, right
        length = np.sqrt(upper * upper + lower * lower + left * left + right * right + _TINY)
        reflection[corner] = max(_ONE - diameter / length, -_ONE)


@jit_entry
def send(corners: Corners, supply: np.ndarray, fluxes: EdgeFluxes, excess: np.ndarray) -> None:
    """Find the reflected field's fluxes, and the excess of each pixel's outflow over its supply."""
    height, width = supply.shape
    for row in range(height):
        rightward = fluxes.rightward[row]
        above, below = fluxes.downward[row], fluxes.downward[row + 1]
        _send_rightward(corners, row, rightward)
        if row + 1 < height:
            _send_downward(corners, row + 1, below)
        supplied, out = supply[row], excess[row]
        for column in range(uint64(width)):
            sideways = rightward[column + uint64(1)] - rightward[column]
            out[column] = sideways + below[column] - above[column] - supplied[column]


@jit_inner
def _send_rightward(corners: Corners, row: int, out: np.ndarray) -> None:
    """An edge is the lower one of the corner above it, and the upper one of the corner below."""
    slope = corners.slopes[row + 1]
    weight_above, weight_below = slope * corners.weights[row], slope * corners.weights[row + 1]
    lowers, uppers = corners.field[_LOWER, row], corners.field[_UPPER, row + 1]
    above, below = corners.reflection[row], corners.reflection[row + 1]
    for edge in range(uint64(len(out))):
        from_above = weight_above * lowers[edge] * above[edge]
        out[edge] = from_above + weight_below * uppers[edge] * below[edge]


@jit_inner
def _send_downward(corners: Corners, row: int, out: np.ndarray) -> None:
    """An edge is the right one of the corner on its left, and the left one of the next corner."""
    weight, reflection = _ROOT_HALF * corners.weights[row], corners.reflection[row]
    rights, lefts = corners.field[_RIGHT, row], corners.field[_LEFT, row]
    for edge in range(uint64(len(out))):
        after = edge + uint64(1)
        out[edge] = weight * (rights[edge] * reflection[edge] + lefts[after] * reflection[after])
