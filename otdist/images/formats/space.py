"""The axes of an image whose rows, columns and slices may run in any direction through space."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from otdist.images.frame import DeclaredAxis
from otdist.images.options import Shape
from otdist.images.problems import Unreadable

BODY = ("left-right", "back-front", "feet-head")  # Coordinates rise to the right, front and head.


def even_offsets(shape: Shape, steps: np.ndarray) -> list[np.ndarray]:
    """For each axis, how far its cells lie from the first. `steps` has a row for each axis."""
    return [np.outer(np.arange(length), step) for length, step in zip(shape, steps, strict=True)]


def axes_in_space(
    kinds: Sequence[str],
    steps: np.ndarray,
    offsets: Sequence[np.ndarray],
    origin: np.ndarray | None,
    unit: str | None,
) -> tuple[DeclaredAxis, ...]:
    """Axes that run along the rows of `steps`, in a space whose coordinates are called `kinds`.

    Each axis takes the name of the coordinate that it is most nearly parallel to. `origin` is the
    place of the first cell, or None if the file does not say where that lies.
    """
    start = np.zeros(len(kinds)) if origin is None else origin
    if not np.isfinite([*steps, start]).all() or np.linalg.matrix_rank(steps) < len(steps):
        raise Unreadable("has a damaged header: it does not give each cell a place of its own")
    directions = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    nearest = max(
        permutations(range(len(kinds)), len(steps)),
        key=lambda choice: abs(directions[range(len(steps)), choice]).sum(),
    )
    axes: list[DeclaredAxis] = []
    for direction, main, own in zip(directions, nearest, offsets, strict=True):
        rising = direction if direction[main] >= 0 else -direction
        axis = DeclaredAxis(
            kinds[main],
            kinds[main],
            positions=(start + own) @ rising,
            is_relative=origin is None,
            unit=unit,
            offsets=own if axes else start + own,
        )
        axes.append(axis)
    return tuple(axes)


def axes_of_sizes(
    kinds: Sequence[str], shape: Shape, sizes: Sequence[float], unit: str | None
) -> tuple[DeclaredAxis, ...]:
    """Axes at right angles, of a file that gives no more than the size of its cells."""
    return tuple(
        DeclaredAxis(kind, kind, np.arange(length) * float(size), is_relative=True, unit=unit)
        if 0 < abs(size) < np.inf
        else DeclaredAxis(kind, kind, is_relative=True)
        for kind, length, size in zip(kinds, shape, sizes, strict=True)
    )


def as_typed(numbers: object) -> np.ndarray:
    """Undo the rounding of numbers that a header holds as float32, so that 1.2 is 1.2 again."""
    exact = np.asarray(numbers, float)
    single = exact.astype(np.float32)
    return np.where(single == exact, single.astype(str).astype(float), exact)
