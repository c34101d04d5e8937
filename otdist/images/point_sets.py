"""Point sets on their way in: how a reader hands them over, and what makes one a bad set."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.coordinates import MOST_LENGTH
from otdist.distance.support import PointList
from otdist.images.needs import DistanceNeeds
from otdist.images.options import DEFAULTS, ReadOptions
from otdist.images.problems import AmbiguousInput

MOST_DIMENSIONS = 100
_FOR_PIXELS = (
    *("resize", "pad", "regrid", "invert", "background", "channel", "each_channel"),
    *("color", "volumes", "shape", "order"),
)


class PointSets(NamedTuple):
    """Unchecked point sets, with the points of each set after those of the one before."""

    positions: np.ndarray  # (points, dimensions)
    weights: np.ndarray  # (points,)
    sizes: np.ndarray  # The number of points in each set.


ReadPoints = Callable[[int, int], PointSets]


class CheckedSets(NamedTuple):
    supports: list[PointList]  # Of the good sets.
    weights: np.ndarray  # Of the good sets, one after another.
    faults: dict[int, str]  # Why a set is bad, by its place among all of them.


def refuse_options_for_pixels(options: ReadOptions) -> None:
    """An option that would change a picture must not be passed over in silence."""
    given = [name for name in _FOR_PIXELS if getattr(options, name) is not getattr(DEFAULTS, name)]
    given += ["missing"] * isinstance(options.missing, float)
    if given:
        raise AmbiguousInput(
            f"holds points, and {given[0].removeprefix('each_')} has a meaning only for the pixels "
            "of a grid. Leave it out"
        )
    if options.align == "middle":
        raise AmbiguousInput(
            "holds points, which have no frame whose middle could be aligned. Leave align out. To "
            "take the shift between sets out of their distance, give --center"
        )


def checked(
    sets: PointSets, needs: DistanceNeeds, keep: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> CheckedSets:
    """Sort the sets into good and bad ones. What is returned shares no memory with `sets`.

    `keep` may move the positions to where they should stay.
    """
    positions, weights = np.array(sets.positions, float, order="C"), np.array(sets.weights, float)
    _require_usable_dimensions(positions.shape[1], needs)
    bounds = [0, *itertools.accumulate(sets.sizes.tolist())]
    faults = _faults(positions, weights, np.array(bounds), needs)
    positions = keep(positions)
    supports = [
        PointList((stop - start,), positions[start:stop])
        for place, (start, stop) in enumerate(itertools.pairwise(bounds))
        if place not in faults
    ]
    if faults:
        weights = weights[~np.isin(np.arange(len(sets.sizes)), list(faults)).repeat(sets.sizes)]
    return CheckedSets(supports, weights, faults)


def _require_usable_dimensions(dimensions: int, needs: DistanceNeeds) -> None:
    if not 1 <= dimensions <= MOST_DIMENSIONS:
        raise AmbiguousInput(
            f"has points with {dimensions:,} coordinates, and a point may have 1 to "
            f"{MOST_DIMENSIONS}. Give one row for each point, or reduce the dimensions first"
        )
    if needs.on_globe and dimensions != 2:
        raise AmbiguousInput(
            f"has points with {dimensions} coordinates, and the haversine cost needs two: a "
            "latitude and a longitude. Give those, or use another cost"
        )


def _faults(
    positions: np.ndarray, weights: np.ndarray, bounds: np.ndarray, needs: DistanceNeeds
) -> dict[int, str]:
    """The reason for each bad set. Set i has the points from `bounds[i]` to `bounds[i + 1]`."""
    rule = needs.pixel_rule
    bad_points = {
        "has a position that is NaN, infinite or beyond 1e100 at point {}; remove such points": ~(
            np.abs(positions) <= MOST_LENGTH
        ).all(axis=1),
        "has a weight that is NaN or infinite at point {}; remove such points": ~np.isfinite(
            weights
        ),
    }
    if not rule.negative:
        bad_points["has a negative weight at point {}; --signed allows that"] = weights < 0
    if needs.on_globe:
        off_globe = "has a latitude beyond 90 degrees at point {}; the latitude must come first"
        bad_points[off_globe] = np.abs(positions[:, 0]) > 90
    empty = (bounds[1:] == bounds[:-1]).nonzero()[0]
    faults = dict.fromkeys(empty.tolist(), "is empty: it has no points")
    for reason, is_bad in bad_points.items():
        for point in is_bad.nonzero()[0].tolist():
            place = int(bounds.searchsorted(point, "right")) - 1
            faults.setdefault(place, reason.format(point - bounds[place]))
    if not (rule.empty or weights.all()):
        with_mass = weights.nonzero()[0].searchsorted(bounds)
        for place in (np.diff(with_mass) == 0).nonzero()[0].tolist():
            faults.setdefault(place, "has no mass: every weight is zero; --penalty allows that")
    return faults
