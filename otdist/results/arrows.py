"""Transport plans as a few arrows each: the mean move out of each square of a coarse grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otdist.distance.images import Images
from otdist.results.view import View
from otdist.solvers.result import Result, plan_on_all_cells

# A dense plan's entries below this share of their row's largest cannot be seen in a picture.
_VISIBLE_SHARE = 1e-3


class PlacedPlan(NamedTuple):
    """Each move of a plan, at its place in a picture."""

    start: np.ndarray  # (2, moves): down and across
    move: np.ndarray  # likewise, and the short way round on an axis that wraps
    mass: np.ndarray

    @classmethod
    def between(
        cls, sources: np.ndarray, targets: np.ndarray, entries: sparse.coo_array, view: View
    ) -> "PlacedPlan":
        """`sources` and `targets` are the places of the plan's rows and of its columns."""
        start = sources[:, entries.row]
        move = targets[:, entries.col] - start
        for along, side in zip(move, view.sides, strict=True):
            if side.period:
                along -= side.period * np.rint(along / side.period)
        return cls(start, move, entries.data)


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


def placed_plan(result: Result, a: Images, b: Images, view: View) -> PlacedPlan:
    plan, (_, of_a, of_b) = plan_on_all_cells(result)
    entries, sources, targets = entries_of(plan), view.places(a), view.places(b)
    if of_a is not None:
        both = np.empty((2, entries.shape[0]))
        both[:, of_a], both[:, of_b] = sources, targets
        sources = targets = both
    return PlacedPlan.between(sources, targets, entries, view)


def arrows_of(plans: Sequence[PlacedPlan], view: View, most_across: int) -> Arrows:
    """Sum up each plan in at most `most_across` arrows along each side of the picture.

    Mass that stays at its place in the picture is left out. Between a few dots each move keeps an
    arrow of its own, since a mean move would end where there is no dot.
    """
    lengths = np.array([len(plan.mass) for plan in plans])
    owners = np.repeat(np.arange(len(plans)), lengths)
    start, move, mass = (np.concatenate(each, axis=-1) for each in zip(*plans, strict=True))
    mass = mass * move.any(axis=0)
    counts = np.array([[min(most_across, round(side.steps))] for side in view.sides])
    down, across = np.minimum(start * counts, counts - 1).astype(int)
    squares = down * counts[1] + across
    if view.has_dots:
        ranks = np.arange(len(mass)) - (lengths.cumsum() - lengths)[owners]
        squares = np.where(lengths[owners] <= counts.prod(), ranks, squares)
    squares += owners * counts.prod()
    totals = np.bincount(squares, mass)
    moving = np.flatnonzero(totals > 0)

    def means(places: np.ndarray) -> np.ndarray:
        return (
            np.array([np.bincount(squares, mass * each)[moving] for each in places])
            / totals[moving]
        )

    return Arrows(moving // counts.prod(), means(start), means(move), totals[moving])
