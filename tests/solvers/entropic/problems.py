"""The solvers and the problems that the entropic tests share."""

from typing import Any, NamedTuple

import numpy as np
import pytest

import otdist
from otdist.distance.methods import METHODS
from tests.reference import cost_matrix, emd, random_images, unit

ENTROPIC = [name for name in METHODS if name != "exact"]
COSTS = ["cityblock", "sqeuclidean", "euclidean", "matrix"]

each_solver = pytest.mark.parametrize("solver", ENTROPIC)
each_cost = pytest.mark.parametrize("cost", COSTS)
stops_early = pytest.mark.filterwarnings("ignore::otdist.ConvergenceWarning")


class Pair(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    cost: Any
    spacing: Any = None

    @property
    def matrix(self):
        if not isinstance(self.cost, str):
            return self.cost
        return cost_matrix(self.a.shape, self.cost, 1.0 if self.spacing is None else self.spacing)

    @property
    def optimum(self):
        return emd(self.a, self.b, self.matrix)

    def solve(self, solver, **options):
        return otdist.solve(self.a, self.b, self.cost, solver, spacing=self.spacing, **options)

    def marginal_error(self, plan):
        rows, columns = plan.sum(axis=1) - unit(self.a), plan.sum(axis=0) - unit(self.b)
        return np.abs(rows).sum() + np.abs(columns).sum()


TINY = Pair(
    np.array([0.5, 0.3, 0.2]),
    np.array([0.1, 0.2, 0.3, 0.4]),
    np.array([[0.0, 1, 2, 3], [2, 0, 1, 4], [3, 2, 0, 1]]),
)


def usual_pair(cost):
    """Not square, with empty pixels. The matrix is rectangular, and no metric."""
    rng = np.random.default_rng(1)
    a, b = random_images(rng, 2, (4, 6))
    if cost == "matrix":
        return Pair(a, b[:3, :5], 5 * rng.random((24, 15)))
    return Pair(a, b, cost, (1.25, 0.75))


def random_pair(seed, cost):
    """One to three axes, some of length 1; dense or sparse; even or peaked; in any units."""
    rng = np.random.default_rng(seed)
    axes = rng.integers(1, 4)
    shape = tuple(rng.integers(1, [20, 7, 4][axes - 1], axes, endpoint=True))
    a, b = random_images(rng, 2, shape, rng.choice([0, 0.3, 0.9])) ** rng.choice([1, 3])
    length = 10.0 ** rng.integers(-3, 4)
    if cost != "matrix":
        return Pair(a, b, cost, length * rng.uniform(0.5, 2, axes))
    b = b.ravel()[: rng.integers(b.argmax(), b.size) + 1]
    return Pair(a, b, length * rng.random((a.size, b.size)))


def scale_of(pair):
    return pair.matrix.max() or 1.0
