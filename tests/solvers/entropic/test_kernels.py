"""The kernel's passes against a dense matrix, on each of their paths."""

import numpy as np
import pytest
from scipy.special import logsumexp

from otdist.solvers.entropic.kernels.kernel import COSTS, LOG_TOTALS, PEAKS, apply
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS
from otdist.solvers.entropic.problem import EntropicProblem, TabulatedCosts
from tests.geometries import make_geometry
from tests.reference import cost_matrix, random_images, unit

# Around the width of a vector, and with a long axis first or last.
SHAPES = [(9,), (2, 1), (2, 3), (7, 9), (8, 8), (17, 5), (23, 20), (64, 9), (3, 64), (5, 65)]


def assert_passes_are_right(shape, cost, reg, spread, empty):
    rng = np.random.default_rng(0)
    a, b = map(unit, random_images(rng, 2, shape, empty))
    spacing = rng.uniform(0.5, 1.5, len(shape))
    problem = EntropicProblem(TabulatedCosts(make_geometry(cost, spacing, shape, shape)), a, b)
    kernel, rows = problem.kernel(reg, stored=True), problem.rows
    matrix = cost_matrix(shape, cost, spacing)[np.ix_(a > 0, b > 0)]
    w, out = rng.uniform(-spread, spread, (2, len(problem.mass)))
    for side, costs in (ROWS, matrix), (COLUMNS, matrix.T):
        exponents = w[problem.sides[1 - side]] - costs / reg
        for wanted, reduce in (LOG_TOTALS, logsumexp), (PEAKS, np.max):
            apply(kernel, wanted, side, w, out)
            expected = reduce(exponents, axis=1)
            np.testing.assert_allclose(out[problem.sides[side]], expected, 1e-12, 1e-12 * spread)
    w[:rows] = -logsumexp(w[rows:] - matrix / reg, axis=1)
    apply(kernel, COSTS, ROWS, w, out)
    plan = np.exp(w[:rows, None] + w[rows:] - matrix / reg)
    np.testing.assert_allclose(out[:rows], (plan * matrix).sum(axis=1), 1e-9, 1e-15)


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean"])
@pytest.mark.parametrize("shape", [*SHAPES, (3, 4, 5)], ids=str)
def test_passes(shape, cost):
    for reg, spread in (1e6, 1), (2, 3), (0.05, 200), (0.01, 3000):
        for empty in 0, 0.8:
            assert_passes_are_right(shape, cost, reg, spread, empty)


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean"])
def test_a_large_box(cost):
    assert_passes_are_right((64, 63), cost, reg=3, spread=5, empty=0.8)
