"""The option `coords`: where the pixels lie along each axis.

Once checked, it is one array with a row for each axis, padded with NaN, which a store can keep.
"""

import math
from typing import Any

import numpy as np

from otdist.distance.geometry.offers import Axis, Shape
from otdist.util.errors import InputError
from otdist.util.options import Topic, option

# Squared lengths, and their sums over an image, must stay well inside float64.
LEAST_LENGTH, MOST_LENGTH = 1e-100, 1e100
_ROUNDING = 4 * np.finfo(float).eps
_NEARLY_EVEN = 1e-2  # of a step: float32 longitudes are within that of an even axis


def _parse(text: str) -> object:
    """Accept numbers for each axis, or the names of files that hold them."""
    try:
        return [[float(number) for number in axis.split(",")] for axis in text.split(";")]
    except ValueError:
        return text.split(",") if "," in text else text


def coords_option() -> Any:
    return option(
        "The positions of the pixels along each axis, or the word auto for those that the input "
        "declares.",
        metavar="C",
        parse=_parse,
        topic=Topic.GRID,
        accepts='sequence of array_like or of paths, or "auto"',
        flag_syntax="Write files as in y.npy,x.npy, and numbers as in '0,1,4;0,2'.",
    )


def rows_of(coords: Any, shape: Shape) -> list[np.ndarray]:
    """A user's `coords`, or the padded array, as finite positions. None stands for 0, 1, 2, ..."""
    if isinstance(coords, str):
        raise InputError(f"coords is {coords!r}, but these images declare no coordinates.")
    try:
        given = [coords] if np.ndim(coords[0]) == 0 and coords[0] is not None else list(coords)
        rows = [
            np.arange(float(length)) if row is None else _without_padding(row)
            for row, length in zip(given, shape, strict=True)
        ]
    except (TypeError, ValueError, LookupError):
        raise InputError(
            f"coords must hold a list of numbers for each axis of the images, which are "
            f"{'x'.join(map(str, shape))}, as in coords=(y, x)."
        ) from None
    for axis, row in enumerate(rows):
        if not np.isfinite(row).all():
            raise InputError(f"coords of axis {axis} hold {row[~np.isfinite(row)][0]}. Mend them.")
    return rows


def _without_padding(row: object) -> np.ndarray:
    (_,) = (numbers := np.asarray(row).astype(np.float64, casting="same_kind")).shape
    return numbers[: np.flatnonzero(~np.isnan(numbers))[-1] + 1]


def padded(rows: list[np.ndarray]) -> np.ndarray:
    coords = np.full((len(rows), max(map(len, rows))), np.nan)
    for place, row in zip(coords, rows, strict=True):
        place[: len(row)] = row + 0.0  # -0.0 would have another hash
    return coords


def is_monotone(row: np.ndarray) -> bool:
    return bool((row[1:] > row[:-1]).all() or (row[1:] < row[:-1]).all())


def require_sound(row: np.ndarray, axis: int, lengths: tuple[int, ...]) -> None:
    if len(row) not in lengths:
        hint = " Give the cells' centres, not their edges." * (len(row) == lengths[0] + 1)
        raise InputError(
            f"coords has {len(row):,} positions for axis {axis}, and the images have "
            f"{lengths[0]:,} pixels along it.{hint or ' Give one for each, after any resize.'}"
        )
    if not is_monotone(row):
        raise InputError(
            f"coords of axis {axis} neither rise nor fall throughout. Sort the images along it, "
            "and drop repeated positions."
        )
    if np.abs(row).max() > MOST_LENGTH or (np.abs(np.diff(row)) < LEAST_LENGTH).any():
        raise InputError(
            f"coords of axis {axis} pass {MOST_LENGTH:g}, or have steps below {LEAST_LENGTH:g}. "
            "Use other units."
        )


def mean_step(row: np.ndarray) -> float:
    return abs(float(row[-1] - row[0])) / (len(row) - 1) if len(row) > 1 else 1.0


def unevenness(row: np.ndarray) -> float:
    """How far a position lies from that of an even axis, beyond rounding."""
    off = np.abs(row - np.linspace(row[0], row[-1], len(row))).max()
    return float(off) if off > min(_ROUNDING * np.abs(row).max(), 1e-10 * mean_step(row)) else 0.0


def even_axis(length: int, step: float, *, wraps: bool) -> Axis:
    return Axis(np.arange(float(length)), step, float(length) if wraps else math.inf)


def is_even(axis: Axis) -> bool:
    """Whether its positions are 0, 1, 2, ..."""
    return np.array_equal(axis.positions, np.arange(len(axis.positions)))


def axis_through(row: np.ndarray, axis: int, length: int, *, wraps: bool) -> Axis:
    """A rising axis. One that wraps may have one more position: where its first comes again."""
    require_sound(row, axis, (length, length + wraps))
    if not unevenness(row):
        return even_axis(length, mean_step(row), wraps=wraps)
    # Positions are kept near 0, because a large offset would lose precision in the solvers.
    rising = (row - row[np.abs(row).argmin()]) * np.sign(row[-1] - row[0])
    if not wraps:
        return Axis(rising)
    if len(row) > length:
        return Axis(rising[:-1], period=float(rising[-1] - rising[0]))
    if unevenness(row) > _NEARLY_EVEN * mean_step(row):
        raise InputError(
            f"Axis {axis} is periodic and its coords are uneven, so its period is unknown. Give "
            "it one more position: where the first pixel comes round again."
        )
    return Axis(rising, period=length * mean_step(row))


def gaps_between(axis: Axis, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The gaps between these pixels in steps, taken the shorter way round."""
    gaps = np.abs(axis.positions[starts] - axis.positions[ends])
    return gaps if axis.period == math.inf else np.minimum(gaps, axis.period - gaps)


def widest_gap(axis: Axis) -> float:
    """Of a rising axis, in steps."""
    pixels = np.arange(len(axis.positions) if axis.period < math.inf else 1)
    opposite = axis.positions.searchsorted(axis.positions[pixels] + axis.period / 2)
    beside = np.clip([opposite - 1, opposite], 0, len(axis.positions) - 1)
    return float(gaps_between(axis, pixels, beside).max())


def cell_widths(axis: Axis) -> np.ndarray:
    """Edges lie midway between positions. An open axis's end cells are centred on theirs."""
    if len(axis.positions) == 1:
        return np.array([axis.step])
    if axis.period == math.inf:
        return np.gradient(axis.positions) * axis.step
    gaps = np.diff(axis.positions, append=axis.positions[0] + axis.period)
    return (gaps + np.roll(gaps, 1)) / 2 * axis.step
