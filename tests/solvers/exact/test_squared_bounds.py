"""The squared cost within a tolerance."""

import numpy as np
import pytest

import otdist
from otdist.solvers.exact.route import exact_solver
from tests.geometries import make_geometry
from tests.solvers.exact.test_large_flows import clouds, cost_of


@pytest.mark.parametrize(
    "shape, spacing", [((61, 47), (1, 1)), ((33, 70), (2, 0.7)), ((13, 17, 15), (1, 1.5, 1))]
)
def test_bounds_from_blocks_hold(shape, spacing):
    rng, geometry = (
        np.random.default_rng(shape),
        make_geometry("sqeuclidean", spacing, shape, shape),
    )
    a, b = clouds(rng, shape)
    exact, solver = exact_solver(geometry).solve(a, b).value, exact_solver(geometry, rtol=0.3)
    result = solver.solve(a, b)
    assert result.lower < exact < result.value * (1 - 1e-9) < 1.3 * result.lower
    assert cost_of(result.plan(), geometry, a, b) == pytest.approx(result.value, rel=1e-12)
    pairs, images = np.array([[0, 1], [1, 1], [1, 0]]), np.array([a, b])
    assert solver.solve_pairs(images, images, pairs).value == pytest.approx(
        [result.value, 0, result.value], rel=1e-14
    )
    _, f, g = solver.potentials(a, b)
    sources, targets = rng.integers(len(a), size=(2, 5000))
    assert (f[sources] + g[targets] - geometry.between(sources, targets)).max() < 1e-9
    assert result.lower <= f @ a + g @ b <= exact


def test_a_tolerance_is_met_however_tight_and_on_noise():
    rng = np.random.default_rng(1)
    for a, b in np.reshape(clouds(rng, (40, 45)), (2, 40, 45)), rng.random((2, 40, 45)):
        exact = otdist.solve(a, b, "sqeuclidean").value
        for rtol in 0.9, 0.3, 0.1, 0.03, 1e-6:
            result = otdist.solve(a, b, "sqeuclidean", rtol=rtol)
            assert result.lower <= exact <= result.upper <= (1 + rtol) * result.lower
