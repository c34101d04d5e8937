"""A value's derivatives in the positions of points.

A plan is optimal, so to first order it stays as it is while a point moves. The derivative is then
the sum, over the point's moves, of the move's mass times the slope of its cost.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from otdist.distance.geometry.haversine import EARTH_RADIUS
from otdist.distance.geometry.offers import NormName
from otdist.distance.methods import Entropic
from otdist.distance.pairing import Pairing
from otdist.distance.support import Support
from otdist.solvers.adjusted import adjusted
from otdist.solvers.base import ONE_PAIR, Solver
from otdist.solvers.result import Moves

# An entropic plan is dense, so it is made in parts whose moves have this many coordinates in all.
_NUMBERS_AT_ONCE = 2**18


class PositionSlopes:
    """The derivatives, before any `root`, for the pairs on two given supports."""

    def __init__(
        self, bare: Solver, pairing: Pairing, norm: NormName, rows: Support, columns: Support
    ) -> None:
        self._bare, self._distance, self._cost_slopes = bare, pairing.distance, _COST_SLOPES[norm]
        self._cells = pairing.row_cells or slice(None), pairing.column_cells or slice(None)
        self._points = np.empty((self._distance.geometry.sizes[0], rows.dimensions))
        for cells, support in zip(self._cells, (rows, columns), strict=True):
            self._points[cells] = support.points().T

    def of_pair(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the masses on the pairing's cells, an array (points, dimensions) for each set."""
        distance, sources, targets = self._distance, self._points, self._points
        if distance.center:
            sources, targets = sources - a @ sources / a.sum(), targets - b @ targets / b.sum()
        x, y = self._along(self._moves(a, b), sources, targets)
        if distance.method.needs_self_costs:
            x -= np.mean(self._along(self._moves(a, a), sources, sources), axis=0)
            y -= np.mean(self._along(self._moves(b, b), targets, targets), axis=0)
        if distance.mass.allows_negative:
            # A negative weight is mass of the other set, so its point is at the move's other end.
            sent, received = _share_of_first(a, -b) * x, _share_of_first(b, -a) * y
            x, y = sent + (y - received), received + (x - sent)
        return x[self._cells[0]], y[self._cells[1]]

    def _moves(self, a: np.ndarray, b: np.ndarray) -> Iterable[Moves]:
        if isinstance(method := self._distance.method, Entropic):
            assert method.reg is not None
            return self._entropic_moves(a, b, method.reg)
        return adjusted(self._bare, self._distance).plans_of_pairs(a[None], b[None], ONE_PAIR)

    def _entropic_moves(self, a: np.ndarray, b: np.ndarray, reg: float) -> Iterator[Moves]:
        _, f, g = self._bare.potentials(a, b)
        rows, columns = np.flatnonzero(a), np.flatnonzero(b)
        step = max(_NUMBERS_AT_ONCE // (len(columns) * self._points.shape[1]), 1)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            i, j = part.repeat(len(columns)), np.tile(columns, len(part))
            exponents = (f[i] + g[j] - self._distance.geometry.between(i, j)) / reg
            yield i, j, np.exp(np.log(a[i]) + np.log(b[j]) + exponents)

    def _along(
        self, plan: Iterable[Moves], sources: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of a plan's cost in where its moves start, and in where they end."""
        at_sources, at_targets = np.zeros_like(sources), np.zeros_like(targets)
        for i, j, masses in plan:
            starts, ends = sources[i], targets[j]
            np.add.at(at_sources, i, masses[:, None] * self._cost_slopes(starts, ends))
            np.add.at(at_targets, j, masses[:, None] * self._cost_slopes(ends, starts))
        return at_sources, at_targets


def _share_of_first(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As a column: the share that `first` has in the sum of the two positive parts."""
    own = np.maximum(first, 0.0)
    return _ratio(own, own + np.maximum(second, 0.0))[:, None]


def _ratio(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    zeros = np.zeros_like(numerators)
    return np.divide(numerators, denominators, out=zeros, where=denominators > 0)


def _directions(vectors: np.ndarray) -> np.ndarray:
    """Each row at length 1. A row of zeros stays so, which is a subgradient of its length."""
    return _ratio(vectors, np.linalg.norm(vectors, axis=1, keepdims=True))


def _along_largest_gap(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Axes whose gaps tie for the largest share the slope equally."""
    gaps = points - others
    is_largest = np.abs(gaps) == np.abs(gaps).max(axis=1, keepdims=True)
    return np.sign(gaps) * is_largest / is_largest.sum(axis=1, keepdims=True)


def _along_great_circle(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """In kilometres for a degree of latitude, and for a degree of longitude."""
    own, other = np.radians(points[:, 0]), np.radians(others[:, 0])
    eastward = np.radians((others[:, 1] - points[:, 1]) % 360)
    north = np.sin(other - own) + 2 * np.sin(own) * np.cos(other) * np.sin(eastward / 2) ** 2
    heading = _directions(np.column_stack([north, np.cos(other) * np.sin(eastward)]))
    heading[:, 1] *= np.cos(own)
    return -np.radians(EARTH_RADIUS) * heading


# For moves between two arrays (moves, dimensions): the derivative of each cost in the first.
_COST_SLOPES: dict[NormName, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "sum": lambda points, others: np.sign(points - others),
    "euclidean": lambda points, others: _directions(points - others),
    "squared": lambda points, others: 2 * (points - others),
    "largest": _along_largest_gap,
    "sphere": _along_great_circle,
}
