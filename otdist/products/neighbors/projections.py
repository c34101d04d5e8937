"""Lower bounds between images on different supports, from their projections onto lines.

Each image is described by a few numbers for each line, whatever its cells are. The bound between
two images is then a plain distance between their numbers. docs/internals/neighbor-search.md
derives both kinds of description.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from otdist.distance.bounds import ProjectedCost
from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.distance.pairing import own_masses

_QUANTILES = 16
_TURNED_FRAMES = 3
_MOST_TENTS = 32  # on one line
_TENT_WIDTHS = 1.0, 0.5, 0.25  # as shares of the widest that the price and the images allow
# The share of the largest possible cost by which rounding may put a value below its bound. It is
# larger where the solver accepts totals that differ a little.
_ROUNDING, _ROUNDING_OF_TOTALS = 1e-8, 1e-4


class Description(NamedTuple):
    """Each array has a row for each image."""

    numbers: np.ndarray  # (images, lines, numbers on a line)
    size: np.ndarray  # the sum of the absolute masses
    reach: np.ndarray  # no cell is further from the origin than this


class Projections(ABC):
    """Any images can be described. The bounds are best for those that lie where `typical` do."""

    def __init__(self, distance: Distance, cost: ProjectedCost, typical: Images) -> None:
        self._distance, self._cost = distance, cost
        points = [cost.points_of(group.support) for group in typical.groups]
        low = np.min([each.min(axis=1) for each in points], axis=0)
        high = np.max([each.max(axis=1) for each in points], axis=0)
        self._origin, self._half_sides = (low + high) / 2, (high - low) / 2
        self._frames = _frames(len(low), cost.order)
        self._price = 0.0 if cost.matches_quantiles else cost.price

    @staticmethod
    def of(distance: Distance, cost: ProjectedCost, typical: Images) -> "Projections":
        return (_Quantiles if cost.matches_quantiles else _Tents)(distance, cost, typical)

    def describe(self, images: Images) -> Description:
        parts, lines = [], np.concatenate(self._frames)
        for support, values, _ in images.groups:
            points = self._cost.points_of(support) - self._origin[:, None]
            masses = own_masses(self._distance, support, values)
            reach = np.full(len(masses), np.abs(points).sum(axis=0).max())
            parts.append((self._numbers(lines @ points, masses), abs(masses).sum(axis=1), reach))
        return Description(*(images.in_order(each) for each in zip(*parts, strict=True)))

    def bounds(self, rows: Description, columns: Description) -> np.ndarray:
        """(rows, columns): no value of the solver lies below these."""
        longest = np.add.outer(rows.reach, columns.reach) ** (2 if self._cost.squared else 1)
        largest = np.maximum(longest, self._price) * np.add.outer(rows.size, columns.size)
        share = _ROUNDING_OF_TOTALS if self._distance.mass.needs_equal_totals else _ROUNDING
        # A bound that has overflowed is NaN, which `fmax` turns into no bound.
        least = np.fmax(self._least_costs(rows.numbers, columns.numbers) - share * largest, 0.0)
        return np.sqrt(least) if self._distance.root else least

    @abstractmethod
    def _numbers(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Describe `masses` (images, cells), whose cells lie at `places` (lines, cells)."""

    @abstractmethod
    def _least_costs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...


class _Quantiles(Projections):
    """Where all mass moves: the mean place of each equal share of an image's mass on a line."""

    def _numbers(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        order = places.argsort(axis=1)
        rising = np.take_along_axis(places, order, axis=1)
        shares = np.linspace(0, 1, _QUANTILES + 1)
        mass_below, moment_below = np.zeros((2, len(places), places.shape[1] + 1))
        moments, totals = np.empty((len(masses), len(places), len(shares))), masses.sum(axis=1)
        for image, total, out in zip(masses, totals, moments, strict=True):
            along = image[order] / total
            along.cumsum(axis=1, out=mass_below[:, 1:])
            (along * rising).cumsum(axis=1, out=moment_below[:, 1:])
            out[:] = list(map(functools.partial(np.interp, shares), mass_below, moment_below))
        means = np.diff(moments) * _QUANTILES
        if self._distance.center:
            means -= means.mean(axis=2, keepdims=True)
        weights = totals[:, None, None] / _QUANTILES
        return means * (np.sqrt(weights) if self._cost.squared else weights)

    def _least_costs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        least, count = np.zeros((len(rows), len(columns))), len(self._frames)
        frames = zip(np.split(rows, count, axis=1), np.split(columns, count, axis=1), strict=True)
        for number, (first, second) in enumerate(frames):
            if self._cost.squared:
                bound = cdist(
                    first.reshape(len(rows), -1), second.reshape(len(columns), -1), "sqeuclidean"
                )
            else:
                # Only the Euclidean norm can be put together again from turned axes.
                order = self._cost.order if self._cost.order == 2 or not number else math.inf
                gaps = list(map(_cityblock, first.swapaxes(0, 1), second.swapaxes(0, 1)))
                bound = np.linalg.norm(gaps, order, axis=0)
            np.maximum(least, bound, out=least)
        return least


class _Tents(Projections):
    """Where mass may vanish or be negative: the mass under each of a row of tents on a line.

    The price of mass, less any choice of the tents, is a feasible potential under a metric.
    """

    def __init__(self, distance: Distance, cost: ProjectedCost, typical: Images) -> None:
        super().__init__(distance, cost, typical)
        self._extents = 2 * np.abs(np.concatenate(self._frames)) @ self._half_sides
        # Any lower price gives a bound too. Between equal totals a high one only prices rounding.
        if distance.mass.normalize or distance.mass.needs_equal_totals:
            self._price = min(self._price, float(self._extents.max()))

    def _numbers(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        priced = self._price * masses.sum(axis=1, keepdims=True)
        rows = [np.column_stack([priced, np.zeros((len(masses), _MOST_TENTS))])]
        for line, extent in zip(places, self._extents, strict=True):
            if self._cost.squared or not (widest := min(2 * self._price, extent)):
                continue
            for share in _TENT_WIDTHS:
                heights = masses @ _tents(line + extent / 2, share * widest) / 2
                rows.append(np.column_stack([priced - heights.sum(axis=1, keepdims=True), heights]))
        return np.stack(rows, axis=1)

    def _least_costs(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        gaps = map(_cityblock, rows.swapaxes(0, 1), columns.swapaxes(0, 1))
        return functools.reduce(np.maximum, gaps)


def _tents(places: np.ndarray, height: float) -> csr_array:
    """(cells, tents): the height over each place, of tents of slope 1 that stand side by side.

    The first has its peak at 0. After the last, the numbering starts again.
    """
    nearest = np.rint(places / (2 * height))
    heights = np.maximum(height - np.abs(places - 2 * height * nearest), 0.0)
    tents = (nearest % _MOST_TENTS).astype(np.int64)
    return csr_array((heights, tents, np.arange(len(places) + 1)), (len(places), _MOST_TENTS))


def _cityblock(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return cdist(rows, columns, "cityblock")


def _frames(dimensions: int, order: float) -> list[np.ndarray]:
    """The axes, and turned copies of them, as rows. No move is longer along one than its cost."""
    if dimensions == 2:
        angles = np.pi / 2 * np.arange(1, _TURNED_FRAMES + 1) / (_TURNED_FRAMES + 1)
        turned = [np.array([[np.cos(it), np.sin(it)], [-np.sin(it), np.cos(it)]]) for it in angles]
    else:
        shape = _TURNED_FRAMES * (dimensions > 1), dimensions, dimensions
        turned = list(np.linalg.qr(np.random.default_rng(0).normal(size=shape)).Q)
    dual = {1: math.inf, 2: 2, math.inf: 1}[order]
    frames = [np.eye(dimensions), *turned]
    return [frame / np.linalg.norm(frame, dual, axis=1, keepdims=True) for frame in frames]
