"""The compiled loops of `projections.py`, which explains the numbers that they find."""

import math

import numpy as np

from otdist.solvers.jit.decorators import jit_entry, jit_inline
from otdist.solvers.jit.simd import LANES, absolute, add_lanes, doubles, first_lane, fma, load


@jit_entry
def mean_places(places: np.ndarray, order: np.ndarray, masses: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` (images, lines, shares) the mean place of each equal share of an image's mass.

    `places` is (lines, cells), and `order` sorts each of its rows.
    """
    shares = out.shape[2]
    for image in range(len(masses)):
        total = masses[image].sum()
        for line in range(len(places)):
            share, room = 0, 1.0
            for cell in order[line]:
                left, place = masses[image, cell] / total * shares, places[line, cell]
                while left > room and share < shares - 1:
                    out[image, line, share] += room * place
                    left, share, room = left - room, share + 1, 1.0
                out[image, line, share] += left * place
                room -= left


@jit_entry
def masses_under_tents(
    places: np.ndarray, heights: np.ndarray, masses: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` (images, lines, tents) the masses times the height of the tent above them.

    The tents of a line have slope 1 and stand side by side, and the first has its peak at 0. After
    the last, the numbering starts again.
    """
    for line in range(len(places)):
        height = heights[line]
        for cell in range(places.shape[1]):
            nearest = np.rint(places[line, cell] / (2 * height))
            above = height - abs(places[line, cell] - 2 * height * nearest)
            if above > 0 and abs(nearest) < 2.0**52:
                tent = int(nearest) % out.shape[2]
                for image in range(len(masses)):
                    out[image, line, tent] += masses[image, cell] * above


@jit_entry
def largest_gaps(
    rows: np.ndarray,
    columns: np.ndarray,
    orders: np.ndarray,
    width: int,
    squared: bool,
    out: np.ndarray,
) -> None:
    """Compare images (count, numbers) frame by frame, and keep the largest gap of each pair.

    A line has `width` numbers, whose absolute or squared differences add up to its gap. The gaps of
    a frame's lines combine by the norm that `orders` names for it.
    """
    frame_width = rows.shape[1] // len(orders)
    for column in range(len(columns)):
        for row in range(len(rows)):
            largest = 0.0
            for frame in range(len(orders)):
                order, total = orders[frame], 0.0
                for start in range(frame * frame_width, (frame + 1) * frame_width, width):
                    gap = _gap(rows[row], columns[column], start, start + width, squared)
                    if order > 2:
                        total = max(total, gap)
                    else:
                        total += gap * gap if order == 2 else gap
                largest = max(largest, math.sqrt(total) if order == 2 else total)
            # A gap that has overflowed gives no bound.
            out[row, column] = largest if largest < math.inf else 0.0


@jit_inline
def _gap(first: np.ndarray, second: np.ndarray, start: int, stop: int, squared: bool) -> float:
    total = doubles(0.0)
    for place in range(start, stop, LANES):
        gap = load(first, place) - load(second, place)
        total = fma(gap, gap, total) if squared else total + absolute(gap)
    return first_lane(add_lanes(total))
