"""Turning: putting the axes of images, and the cells along them, in another order.

Nothing is resampled, and every cell keeps its place in the world.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otdist.images.frame import CellsOnGlobe, DeclaredAxis, narrowest_cell, tolerance

_SAME_DEGREES = 1e-4  # This is about ten metres, and covers the rounding of a float32 longitude.


class Turning(NamedTuple):
    order: tuple[int, ...]  # For each new axis, the old one that it is.
    picks: tuple[np.ndarray | None, ...]  # For each new axis, the order of its cells if it changes.

    @property
    def changes_cells(self) -> bool:
        return any(pick is not None for pick in self.picks)

    @property
    def changes_anything(self) -> bool:
        return self.changes_cells or list(self.order) != sorted(self.order)

    def of_images(self, images: np.ndarray) -> np.ndarray:
        """Turn an array (count, *shape), which may have channels after that."""
        images = np.moveaxis(images, np.add(self.order, 1), range(1, len(self.order) + 1))
        for place, pick in enumerate(self.picks, 1):
            images = images if pick is None else images.take(pick, place)
        return images

    def of_axes(self, axes: tuple[DeclaredAxis, ...]) -> tuple[DeclaredAxis, ...]:
        return axes and tuple(map(_reordered, (axes[place] for place in self.order), self.picks))

    def of_cells(self, cells: CellsOnGlobe) -> CellsOnGlobe:
        latitudes, longitudes = self.of_images(np.array(cells[:2]))
        areas = None if cells.areas is None else self.of_images(cells.areas[None])[0]
        return CellsOnGlobe(latitudes, longitudes, areas)

    def undone(self) -> "Turning":
        order = np.argsort(self.order).tolist()
        picks = (self.picks[place] for place in order)
        return Turning(tuple(order), tuple(it if it is None else it.argsort() for it in picks))


def turning_to(own: tuple[DeclaredAxis, ...], wanted: tuple[DeclaredAxis, ...]) -> Turning:
    """The turning that makes the axes `own` run as `wanted` do."""
    order = _axis_order(own, wanted)
    return Turning(order, tuple(map(_pixel_order, (own[place] for place in order), wanted)))


def turning_onto(own: CellsOnGlobe, wanted: CellsOnGlobe) -> Turning | None:
    """The turning that lays each cell on its twin in `wanted`, or None if the grids differ."""
    shape = wanted.latitudes.shape
    if own.latitudes.ndim != len(shape):
        return None
    reversals = [(None, np.arange(length)[::-1]) for length in shape]
    turnings = [
        Turning(order, picks)
        for order in itertools.permutations(range(len(shape)))
        if tuple(own.latitudes.shape[place] for place in order) == shape
        for picks in itertools.product(*reversals)
    ]
    if len(shape) == 1 and turnings:  # The cells of a mesh may be listed in any order.
        turnings.append(Turning((0,), (_sorted_cells(own)[_sorted_cells(wanted).argsort()],)))
    return next((it for it in turnings if _are_same_cells(it.of_cells(own), wanted)), None)


def straightening(axes: tuple[DeclaredAxis, ...], *, on_globe: bool) -> Turning:
    """The turning after which coordinates can apply.

    The positions along each axis then rise or fall throughout. On the globe, latitude comes first.
    """
    is_on_its_side = [axis.kind for axis in axes] == ["lon", "lat"]
    order = (1, 0) if on_globe and is_on_its_side else tuple(range(len(axes)))
    return Turning(order, tuple(_straight_order(axes[place]) for place in order))


def _straight_order(axis: DeclaredAxis) -> np.ndarray | None:
    if axis.positions is None or len(axis.positions) < 3:
        return None
    is_longitude = axis.is_geographic and axis.kind == "lon"
    if not _is_monotone(axis.positions):
        wraps_around = is_longitude and _is_monotone(np.unwrap(axis.positions, period=360))
        return None if wraps_around else axis.positions.argsort(stable=True)
    return _joining_order(axis.positions) if is_longitude else None


def _is_monotone(positions: np.ndarray) -> bool:
    return bool(abs(np.sign(np.diff(positions)).sum()) == len(positions) - 1)


def _joining_order(longitudes: np.ndarray) -> np.ndarray | None:
    """The order that puts a region in one piece, or None if it is in one piece already.

    If a region spans longitude 0 and is sorted from 0 to 360, its western part comes last.
    """
    steps, rest = abs(np.diff(np.unwrap(longitudes, period=360))), 360 - np.ptp(longitudes)
    tear = int(abs(np.diff(longitudes)).argmax())
    if abs(longitudes[tear + 1] - longitudes[tear]) <= 2 * max(rest, np.median(steps)):
        return None
    return np.roll(np.arange(len(longitudes)), -tear - 1)


def _axis_order(own: tuple[DeclaredAxis, ...], wanted: tuple[DeclaredAxis, ...]) -> tuple[int, ...]:
    """The transposition that puts shared axes in their wanted places, and the rest in order."""
    keys, wanted_keys = [axis.key for axis in own], [axis.key for axis in wanted]
    shared = {key for key in keys if key and keys.count(key) == wanted_keys.count(key) == 1}
    others = (place for place, key in enumerate(keys) if key not in shared)
    return tuple(keys.index(key) if key in shared else next(others) for key in wanted_keys)


def _pixel_order(axis: DeclaredAxis, wanted: DeclaredAxis) -> np.ndarray | None:
    """The indices that make `axis` run as `wanted` does, or None if it needs no change."""
    if axis.headings and wanted.headings and sorted(axis.headings) == sorted(wanted.headings):
        return _unless_in_order(_matching_order(np.array(axis.headings), np.array(wanted.headings)))
    own, target = axis.positions, wanted.positions
    if axis.track and wanted.track and (own is None or target is None):
        courses = (np.diff(np.array(each.track), axis=0) for each in (axis, wanted))
        first, second = (steps[len(steps) // 2] + steps[~(len(steps) // 2)] for steps in courses)
        return np.arange(len(axis.track))[::-1] if first @ second < 0 else None
    if own is None or target is None or not _count_alike(axis, wanted):
        return None
    if axis.kind == "lon" and axis.is_geographic and wanted.is_geographic:
        west = target.min() - narrowest_cell(target) / 2  # 350 degrees east is 10 degrees west.
        rolled = west + (own - west) % 360
        if _have_same_places(rolled, target):
            return _unless_in_order(_matching_order(rolled, target))
        own, target = np.unwrap(own, period=360), np.unwrap(target, period=360)
    elif len(own) == len(target):
        return _unless_in_order(_matching_order(own, target))
    is_reversed = (own[-1] - own[0]) * (target[-1] - target[0]) < 0
    return np.arange(len(own))[::-1] if is_reversed else None


def _matching_order(own: np.ndarray, target: np.ndarray) -> np.ndarray:
    return own.argsort(stable=True)[target.argsort(stable=True).argsort()]


def _unless_in_order(pick: np.ndarray) -> np.ndarray | None:
    return None if (np.diff(pick) == 1).all() else pick


def _have_same_places(own: np.ndarray, target: np.ndarray) -> bool:
    own, target = np.sort(own), np.sort(target)
    return len(own) == len(target) and bool(abs(own - target).max() <= tolerance(target))


def _count_alike(axis: DeclaredAxis, wanted: DeclaredAxis) -> bool:
    """Whether rising positions mean the same direction on both axes.

    They need not: the y of a picture runs down, and that of a map runs up.
    """
    if not (axis.is_relative or wanted.is_relative):
        return True
    assert axis.positions is not None
    assert wanted.positions is not None
    if axis.positions.min() and _have_same_places(axis.positions, wanted.positions):
        return True
    has_one_sense = axis.is_relative == wanted.is_relative or axis.kind not in ("x", "y", "z")
    return axis.kind == wanted.kind and has_one_sense


def _reordered(axis: DeclaredAxis, pick: np.ndarray | None) -> DeclaredAxis:
    if pick is None:
        return axis
    return replace(
        axis,
        positions=None if axis.positions is None else axis.positions[pick],
        offsets=None if axis.offsets is None else axis.offsets[pick],
        track=axis.track and [axis.track[index] for index in pick],
        headings=axis.headings and [axis.headings[index] for index in pick],
    )


def _sorted_cells(cells: CellsOnGlobe) -> np.ndarray:
    return np.lexsort([cells.longitudes.round(3) % 360, cells.latitudes.round(3)])


def _are_same_cells(own: CellsOnGlobe, wanted: CellsOnGlobe) -> bool:
    eastward = (own.longitudes - wanted.longitudes + 180) % 360 - 180
    return bool(np.abs([own.latitudes - wanted.latitudes, eastward]).max() <= _SAME_DEGREES)
