"""The ground cost: what it takes to move one unit of mass from one pixel to another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import psutil

from otdist.errors import InputError

NAMED_COSTS = ("cityblock", "sqeuclidean", "euclidean")
MATRIX = "matrix"

# Squared lengths, and their sums over an image, must stay well inside float64.
_SPACING_RANGE = (1e-100, 1e100)
# Asking the system for its free memory takes longer than solving a pair that needs less than this.
_NEGLIGIBLE_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class Cost:
    """A named cost on a grid of pixels in C order, or a matrix."""

    name: str  # one of NAMED_COSTS, or MATRIX
    shape: tuple[int, ...]  # of a row image
    spacing: tuple[float, ...]  # one length for each axis; empty for a matrix
    matrix: np.ndarray | None = None  # float64, C-ordered, finite and not negative

    @property
    def sizes(self) -> tuple[int, int]:
        """Pixels in a row image and in a column image."""
        if self.matrix is not None:
            return self.matrix.shape[0], self.matrix.shape[1]
        return math.prod(self.shape), math.prod(self.shape)

    @property
    def separable(self) -> bool:
        """Whether the cost is a sum over the axes."""
        return self.name in ("cityblock", "sqeuclidean")

    @cached_property
    def symmetric(self) -> bool:
        return self.matrix is None or np.array_equal(self.matrix, self.matrix.T)

    @cached_property
    def maximum(self) -> float:
        if self.matrix is not None:
            return float(self.matrix.max())
        return float(self.between(np.array(0), np.array(self.sizes[0] - 1)))

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The cost from flat pixel indices to flat pixel indices, which broadcast together."""
        if self.matrix is not None:
            return self.matrix[sources, targets]
        total = np.zeros(np.broadcast_shapes(sources.shape, targets.shape))
        starts, ends = np.unravel_index(sources, self.shape), np.unravel_index(targets, self.shape)
        for start, end, length in zip(starts, ends, self.spacing, strict=True):
            gap = np.abs(start - end) * length
            total += gap if self.name == "cityblock" else gap * gap
        return np.sqrt(total) if self.name == "euclidean" else total


def require_memory(size: float, purpose: str, way_out: str) -> None:
    """Refuse work that needs `size` bytes, more than this machine has free."""
    if size < _NEGLIGIBLE_BYTES:
        return
    free = psutil.virtual_memory().available
    if size > free:
        raise InputError(
            f"{purpose} needs {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"{way_out}"
        )


def make_cost(
    cost: Any,
    spacing: float | Sequence[float] | None,
    row_shape: tuple[int, ...],
    column_shape: tuple[int, ...],
) -> Cost:
    """Check a user's `cost` and `spacing` against the shapes of the images."""
    if not isinstance(cost, str):
        if spacing is not None:
            raise InputError("spacing has no meaning with a cost matrix. Scale the matrix instead.")
        sizes = math.prod(row_shape), math.prod(column_shape)
        return Cost(MATRIX, row_shape, (), _checked_matrix(cost, sizes))
    if cost not in NAMED_COSTS:
        raise InputError(f"Unknown cost {cost!r}. Use {', '.join(NAMED_COSTS)}, or a matrix.")
    if row_shape != column_shape:
        raise InputError(
            f"The images differ in shape: {_times(row_shape)} and {_times(column_shape)}. "
            "Resize them to one shape (resize), or give a cost matrix."
        )
    if not 1 <= len(row_shape) <= 3:
        raise InputError(f"An image has 1, 2 or 3 axes, but these have shape {row_shape}.")
    return Cost(cost, row_shape, _checked_spacing(spacing, len(row_shape)))


def _times(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


def _checked_spacing(spacing: float | Sequence[float] | None, axes: int) -> tuple[float, ...]:
    try:
        lengths = np.broadcast_to(np.asarray(1.0 if spacing is None else spacing, float), (axes,))
    except (TypeError, ValueError):
        raise InputError(
            f"spacing is {spacing!r}. Give one length, or one for each of the {axes} axes."
        ) from None
    least, most = _SPACING_RANGE
    if not np.all((lengths >= least) & (lengths <= most)):
        raise InputError(f"spacing is {spacing!r}. Give lengths from {least:g} to {most:g}.")
    return tuple(lengths.tolist())


def _checked_matrix(cost: Any, sizes: tuple[int, int]) -> np.ndarray:
    try:
        matrix = np.asarray(cost).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"cost is a {type(cost).__name__}. Use {', '.join(NAMED_COSTS)}, "
            "or a dense matrix of real numbers."
        ) from None
    if matrix.shape != sizes:
        raise InputError(
            f"The cost matrix has shape {matrix.shape}, but the images need {sizes}: "
            "a row for each pixel of the first, a column for each pixel of the second."
        )
    bad = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))
    if len(bad):
        row, column = bad[0]
        raise InputError(
            f"The cost matrix holds {matrix[row, column]} at [{row}, {column}]. Costs must be "
            "finite and not negative; to discourage a move, give it a large finite cost."
        )
    return matrix
