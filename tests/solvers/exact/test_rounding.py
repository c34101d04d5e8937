"""Images that differ only by rounding: once their shared mass is cancelled, noise is left."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import otdist
from tests import data
from tests.reference import A, B, cost_matrix
from tests.solvers.exact import rational

COSTS = ["cityblock", "sqeuclidean", "euclidean", "chebyshev", "metric matrix", "other matrix"]


def cost_for(name, shape):
    matrices = {"metric matrix": "euclidean", "other matrix": "sqeuclidean"}
    return cost_matrix(shape, matrices[name]) if name in matrices else name


def blob(shape, centre, width):
    offsets = np.indices(shape).T - centre
    return np.exp(-np.square(offsets).sum(-1).T / width)


def rounded_copies(rng, image):
    nudged = image * (1 + rng.integers(-2, 3, image.shape) * 2.0**-52)
    return [3 * image, image / image.max(), image * rng.uniform(1e-9, 1e9), image / 7, nudged]


def test_a_rescaled_copy_after_another_pair_is_at_distance_zero():
    a = blob((16, 16), (4, 3), 18)
    assert otdist.pairwise([np.ones_like(a), a, 3 * a], cost="euclidean")[1, 2] < 1e-14


def test_a_rescaled_copy_ends():
    a = blob((8, 8), (3, 0), 8)
    assert otdist.solve(a, 3 * a, cost="euclidean").value < 1e-14


def test_a_float32_copy_has_its_optimum_within_the_bounds():
    a = np.array(
        [
            [4.2557807765124895e-4, 1.8381910892252836e-5],
            [0.09733573252292335, 1.633502025229585e-7],
        ]
    )
    spacing = 0.96652353104185, 2.5031176677228624
    result = otdist.solve(a, a.astype(np.float32), "euclidean", spacing=spacing)
    assert result.lower <= 1.8026828813e-10 <= result.upper <= result.lower + 1e-13


@pytest.mark.parametrize("name", COSTS)
def test_rounded_copies_are_at_distance_zero_alone_and_in_a_batch(name):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        shape = tuple(rng.integers(5, 13 if seed % 4 else 8, 2 + (seed % 4 == 0)))
        image = blob(shape, rng.uniform(0, 5, len(shape)), rng.uniform(1, 30))
        images, cost = (
            [rng.random(shape), image, *rounded_copies(rng, image)],
            cost_for(name, shape),
        )
        values = otdist.pairwise(np.array(images), cost=cost)
        assert 0 <= values[1:, 1:].min() <= values[1:, 1:].max() < 1e-13, seed
        assert values[0, 1:] == pytest.approx(values[0, 1], rel=1e-10), seed
        for copy, value in zip(images[2:], values[1, 2:], strict=True):
            alone = otdist.solve(image, copy, cost)
            assert alone.lower <= alone.value == value <= alone.upper < 1e-11, seed


@pytest.mark.parametrize("cost", ["cityblock", "euclidean"])
def test_blurred_digits_are_their_rescaled_copies_nearest_neighbours(cost):
    digits = gaussian_filter(data.mnist(40).astype(float), (0, 1, 1))
    copies = digits / digits.max(axis=(1, 2), keepdims=True)
    index, distance = otdist.neighbors(digits, 1, copies, cost, workers=1, progress=False)
    assert index.ravel().tolist() == list(range(40)) and distance.max() < 1e-13


@pytest.mark.parametrize("name", COSTS)
def test_the_bounds_hold_in_rational_arithmetic(name):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        shape = [(2, 2), (2, 3), (5,)][seed % 3]
        a = rng.random(shape) * 10 ** rng.uniform(-7 * (seed % 2), 0, shape)
        near = [a.astype(np.float32), a * (1 + 1e-12 * rng.random(shape)), rng.random(shape)]
        b = [*near, *rounded_copies(rng, a)][seed % 8]
        cost, spacing = cost_for(name, shape), rng.uniform(0.3, 3, len(shape))
        if isinstance(cost, str):
            costs = rational.exact_costs(shape, cost, spacing)
            result = otdist.solve(a, b, cost, spacing=spacing)
        else:
            costs, result = cost.tolist(), otdist.solve(a, b, cost)
        optimum = rational.optimum(a, b, costs)
        assert Fraction(result.lower) <= optimum <= Fraction(result.upper), seed
        assert result.upper - result.lower <= 1e-9 * result.value + 1e-11, seed


def test_the_bounds_hold_where_rounding_forces_a_forbidden_move():
    costs = np.array([[0, 1, 1e18], [1, 0, 1e18], [1e18, 1e18, 0]])
    a, b = np.array([0.1, 0.2, 0.7]), np.array([0.25, 0.05, 0.7])
    result, optimum = otdist.solve(a, b, costs), rational.optimum(a, b, costs.tolist())
    assert result.lower <= optimum <= result.upper and optimum > 1


@pytest.mark.parametrize("name", COSTS)
def test_specks_far_below_the_rounding_of_the_rest_are_moved(name):
    a, b = np.zeros((2, *A.shape))
    a[2, 2] = b[2, 2] = 1
    a[0, 0], b[0, 3] = 1e-310, 3e-310
    assert 0 <= otdist.solve(a, b, cost_for(name, B.shape)).value < 1e-300
