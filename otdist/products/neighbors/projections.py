"""Lower bounds between images on different supports, from their projections onto lines.

Each image is described by a few numbers for each line, whatever its cells are. The bound between
two images is then a plain distance between their numbers. docs/internals/neighbor-search.md
derives both kinds of description. The pairs that these bounds leave get a closer one from a probe.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from otdist.distance.bounds import ProjectedCost
from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.distance.pairing import own_masses
from otdist.products.neighbors.pair_probe import MOST_POINTS, ProbedSets, Rule, probe
from otdist.products.neighbors.projection_loops import largest_gaps, masses_under_tents, mean_places

# The numbers on a line fill whole vectors: the quantiles, or the tents and one number more.
_QUANTILES, _TENTS = 16, 31
_TURNED_FRAMES = 3
_MOST_TURNED_DIMENSIONS = 8  # in more, turned frames take much memory and rule out little
_MOST_LINES_WITH_TENTS = 12
_TENT_WIDTHS = 1.0, 0.35, 0.12  # as shares of the widest that the price and the images allow
# The share of the largest possible cost by which rounding may put a value below its bound. It is
# larger where the solver accepts totals that differ a little.
_ROUNDING, _ROUNDING_OF_TOTALS = 1e-8, 1e-4

_Listed = tuple[np.ndarray, np.ndarray]  # the points (count, dimensions) of a set, and its masses


class Description(NamedTuple):
    """What the bounds need to know of each of some images."""

    numbers: np.ndarray  # (images, numbers), one line after another
    size: np.ndarray  # the sum of the absolute masses
    reach: np.ndarray  # no cell is further from the origin than this
    sets: ProbedSets


class Projections(ABC):
    """Any images can be described. The bounds are best for those that lie where `typical` do."""

    def __init__(self, distance: Distance, cost: ProjectedCost, typical: Images) -> None:
        self._distance, self._cost = distance, cost
        points = [cost.points_of(group.support) for group in typical.groups]
        low = np.min([each.min(axis=1) for each in points], axis=0)
        high = np.max([each.max(axis=1) for each in points], axis=0)
        self._origin, self._half_sides = (low + high) / 2, (high - low) / 2
        self._frames = _frames(len(low), cost.order)
        self._lines = np.concatenate(self._frames)
        self._price = 0.0 if cost.matches_quantiles else cost.price

    @staticmethod
    def of(distance: Distance, cost: ProjectedCost, typical: Images) -> "Projections":
        return (_Quantiles if cost.matches_quantiles else _Tents)(distance, cost, typical)

    def describe(self, images: Images) -> Description:
        parts, listed = [], []
        for support, values, _ in images.groups:
            points = self._cost.points_of(support) - self._origin[:, None]
            masses = own_masses(self._distance, support, values)
            numbers = self._numbers(self._lines @ points, masses).reshape(len(masses), -1)
            reach = np.full(len(masses), np.abs(points).sum(axis=0).max())
            parts.append((numbers, abs(masses).sum(axis=1), reach))
            listed += [self._points_to_probe(points.T, each) for each in masses]
        numbers, size, reach = (images.in_order(each) for each in zip(*parts, strict=True))
        order = np.concatenate([group.indices for group in images.groups]).argsort()
        return Description(numbers, size, reach, _point_sets([listed[each] for each in order]))

    def bounds(self, rows: Description, columns: Description) -> np.ndarray:
        """(rows, columns): no value of the solver lies below these."""
        least = np.empty((len(rows.size), len(columns.size)))
        largest_gaps(rows.numbers, columns.numbers, *self._comparison(), least)
        reach, size = np.add.outer(rows.reach, columns.reach), np.add.outer(rows.size, columns.size)
        return self._as_values(least - self._rounding(reach, size))

    def probed(
        self, rows: Description, columns: Description, pairs: np.ndarray, limits: np.ndarray
    ) -> np.ndarray:
        """Closer and costlier bounds for some pairs, which try to get above their `limits`."""
        (row, column), mass, cost = pairs.T, self._distance.mass, self._cost
        reach, size = rows.reach[row] + columns.reach[column], rows.size[row] + columns.size[column]
        rounding = self._rounding(reach, size)
        rule = Rule(
            float(cost.order),
            cost.squared,
            math.inf if cost.free_share else float(cost.price),
            float(cost.free_share),
            totals_differ=not (mass.normalize or mass.needs_equal_totals),
        )
        limits = (limits**2 if self._distance.root else limits) + rounding
        return self._as_values(probe(rule, rows.sets, columns.sets, pairs, limits) - rounding)

    def _rounding(self, reach: np.ndarray, size: np.ndarray) -> np.ndarray:
        """How far the solver's cost may lie below the true one, from the sums over a pair."""
        share = _ROUNDING_OF_TOTALS if self._distance.mass.needs_equal_totals else _ROUNDING
        return share * np.maximum(reach**2 if self._cost.squared else reach, self._price) * size

    def _as_values(self, costs: np.ndarray) -> np.ndarray:
        least = np.fmax(costs, 0.0)  # A bound that has overflowed is NaN, and becomes no bound.
        return np.sqrt(least) if self._distance.root else least

    def _points_to_probe(self, points: np.ndarray, masses: np.ndarray) -> _Listed:
        cells = masses.nonzero()[0]
        if not 0 < len(cells) <= MOST_POINTS:
            return np.empty((0, points.shape[1])), np.empty(0)
        points, masses = points[cells], masses[cells]
        if self._distance.center:
            points -= (masses / masses.sum()) @ points
        return points, masses

    @abstractmethod
    def _numbers(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Describe `masses` (images, cells), whose cells lie at `places` (lines, cells)."""

    @abstractmethod
    def _comparison(self) -> tuple[np.ndarray, int, bool]:
        """The `orders`, `width` and `squared` by which `largest_gaps` compares the numbers."""


class _Quantiles(Projections):
    """Where all mass moves: the mean place of each equal share of an image's mass on a line."""

    def _numbers(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        means = np.zeros((len(masses), len(places), _QUANTILES))
        mean_places(places, places.argsort(axis=1), masses, means)
        if self._distance.center:
            means -= means.mean(axis=2, keepdims=True)
        weights = masses.sum(axis=1)[:, None, None] / _QUANTILES
        return means * (np.sqrt(weights) if self._cost.squared else weights)

    def _comparison(self) -> tuple[np.ndarray, int, bool]:
        cost = self._cost
        orders = np.full(len(self._frames), 1.0 if cost.squared else float(cost.order))
        if cost.order != 2:  # Only the Euclidean norm can be put together again from turned axes.
            orders[1:] = math.inf
        return orders, _QUANTILES, cost.squared


class _Tents(Projections):
    """Where mass may vanish or be negative: the mass under each of a row of tents on a line.

    The price of mass, less any choice of the tents, is a feasible potential under a metric.
    """

    def __init__(self, distance: Distance, cost: ProjectedCost, typical: Images) -> None:
        super().__init__(distance, cost, typical)
        extents = 2 * np.abs(self._lines) @ self._half_sides
        # Any lower price gives a bound too. Between equal totals a high one only prices rounding.
        if distance.mass.normalize or distance.mass.needs_equal_totals:
            self._price = min(self._price, float(extents.max()))
        widest = np.minimum(2 * self._price, extents) * (not cost.squared)
        used = np.flatnonzero(widest)[:_MOST_LINES_WITH_TENTS]
        self._heights = np.outer(widest[used], _TENT_WIDTHS).ravel()
        repeated = used.repeat(len(_TENT_WIDTHS))
        self._lines, self._half_extents = self._lines[repeated], extents[repeated, None] / 2

    def _numbers(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The last line has no tents, so that it compares the totals alone."""
        under = np.zeros((len(masses), len(places) + 1, _TENTS))
        masses_under_tents(places + self._half_extents, self._heights, masses / 2, under)
        rest = self._price * masses.sum(axis=1, keepdims=True) - under.sum(axis=2)
        return np.concatenate([rest[:, :, None], under], axis=2)

    def _comparison(self) -> tuple[np.ndarray, int, bool]:
        return np.array([math.inf]), _TENTS + 1, False


def _point_sets(listed: list[_Listed]) -> ProbedSets:
    points, masses = zip(*listed, strict=True)
    ends = np.cumsum([0, *map(len, masses)])
    spans = np.column_stack([ends[:-1], ends[1:]])
    return ProbedSets(spans, np.ascontiguousarray(np.concatenate(points)), np.concatenate(masses))


def _frames(dimensions: int, order: float) -> list[np.ndarray]:
    """The axes, and turned copies of them, as rows. No move is longer along one than its cost."""
    if dimensions == 2:
        angles = np.pi / 2 * np.arange(1, _TURNED_FRAMES + 1) / (_TURNED_FRAMES + 1)
        turned = [np.array([[np.cos(it), np.sin(it)], [-np.sin(it), np.cos(it)]]) for it in angles]
    else:
        shape = _TURNED_FRAMES * (1 < dimensions <= _MOST_TURNED_DIMENSIONS), dimensions, dimensions
        turned = list(np.linalg.qr(np.random.default_rng(0).normal(size=shape)).Q)
    dual = {1: math.inf, 2: 2, math.inf: 1}[order]
    frames = [np.eye(dimensions), *turned]
    return [frame / np.linalg.norm(frame, dual, axis=1, keepdims=True) for frame in frames]
