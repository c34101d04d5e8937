"""Transport plans as a few arrows each: the mean move out of each square of a coarse grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otdist.results.view import View

# A dense plan's entries below this share of their row's largest cannot be seen in a picture.
_VISIBLE_SHARE = 1e-3


class Arrows(NamedTuple):
    """Each array has an entry for each arrow. Places run from 0 to 1, as in a `View`."""

    plan: np.ndarray  # the index of the plan that the arrow belongs to, in rising order
    start: np.ndarray  # (2, arrows): down and across
    move: np.ndarray  # (2, arrows) too. On an axis that wraps, it may lead out of the picture.
    mass: np.ndarray


def entries_of(plan: np.ndarray | sparse.sparray) -> sparse.coo_array:
    """Return the entries of a plan, without those of a dense plan that are too small to see."""
    if isinstance(plan, np.ndarray):
        return sparse.coo_array(plan * (plan >= _VISIBLE_SHARE * plan.max(axis=1, keepdims=True)))
    return plan.tocoo()


def arrows_of(plans: Sequence[sparse.coo_array], view: View, most_across: int) -> Arrows:
    """Sum up each plan in at most `most_across` arrows along each side of the picture.

    Mass that stays at its place in the picture is left out.
    """
    owners = np.repeat(np.arange(len(plans)), [len(plan.data) for plan in plans])
    mass = np.concatenate([plan.data for plan in plans])
    start = _places(view, np.concatenate([plan.row for plan in plans]))
    move = _places(view, np.concatenate([plan.col for plan in plans])) - start
    for along, side in zip(move, view.sides, strict=True):
        if side.period:
            along -= side.period * np.rint(along / side.period)
    mass = mass * move.any(axis=0)
    counts = np.array([[min(most_across, round(side.steps))] for side in view.sides])
    down, across = np.minimum(start * counts, counts - 1).astype(int)
    squares = (owners * counts[0] + down) * counts[1] + across
    totals = np.bincount(squares, mass)
    moving = np.flatnonzero(totals > 0)

    def means(places: np.ndarray) -> np.ndarray:
        return (
            np.array([np.bincount(squares, mass * each)[moving] for each in places])
            / totals[moving]
        )

    return Arrows(moving // counts.prod(), means(start), means(move), totals[moving])


def _places(view: View, pixels: np.ndarray) -> np.ndarray:
    down, across = view.sides
    rows, columns = np.divmod(pixels, len(across.centers))
    return np.array([down.centers[rows % len(down.centers)], across.centers[columns]])
