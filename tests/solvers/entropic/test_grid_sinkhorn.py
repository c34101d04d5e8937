"""`sinkhorn` on the separable costs, which runs in SIMD lanes."""

import warnings

import numpy as np
import pytest

import otdist
from tests import data, reference
from tests.reference import A, B, random_images

COSTS = "cityblock", "sqeuclidean"
# Small images and lines share a vector between pairs; the others fill it by themselves.
SHAPES = [(1,), (7,), (150,), (1, 9), (5, 7), (13, 9), (3, 40), (2, 3, 4), (6, 5, 7), (9, 1, 14)]


def sinkhorn(cost, reg, **options):
    return {"cost": cost, "solver": "sinkhorn", "reg": reg, **options}


@pytest.mark.parametrize("reg", [0.05, 0.2, 1, 10])
@pytest.mark.parametrize("cost", COSTS)
def test_raw_mnist_equals_the_reference(cost, reg):
    X, Y = np.split(data.mnist(4), 2)
    expected = [[reference.sinkhorn(a, b, cost, reg) for b in Y] for a in X]
    ours = otdist.pairwise(X, Y, **sinkhorn(cost, reg, tol=1e-9))
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("cost", COSTS)
def test_random_grids_equal_the_reference(cost, shape):
    rng = np.random.default_rng(len(shape) * sum(shape))
    for empty, reg, extrapolate in (0, 30, True), (0.3, 3, False), (0.3, 1, True), (0.9, 0.1, True):
        a, b = random_images(rng, 2, shape, empty)
        spacing = rng.uniform(0.5, 1.5, len(shape))
        options = sinkhorn(cost, reg, tol=1e-9, spacing=spacing, extrapolate=extrapolate)
        result = otdist.solve(a, b, **options)
        expected = reference.sinkhorn(a, b, cost, reg, spacing)
        assert result.value == pytest.approx(expected, rel=1e-6, abs=1e-12)
        plan = result.plan()
        error = sum(
            np.abs(plan.sum(axis) - reference.unit(image)).sum() for axis, image in ((1, a), (0, b))
        )
        assert result.converged and error < 1.1e-9


@pytest.mark.parametrize("extrapolate", [True, False])
@pytest.mark.parametrize("shape", [(8, 9), (14, 13)], ids=str)
@pytest.mark.parametrize("cost", COSTS)
def test_a_value_owes_nothing_to_its_neighbours_in_the_lanes(cost, shape, extrapolate):
    images = random_images(np.random.default_rng(1), 5, shape, empty=0.6)
    images[1, 2:] = images[3, :-2] = 0  # far apart, so that only some pairs overflow
    options = sinkhorn(cost, 0.02, max_iter=300, extrapolate=extrapolate)
    with warnings.catch_warnings(action="ignore", category=otdist.ConvergenceWarning):
        alone = [[otdist.solve(a, b, **options).value for b in images] for a in images]
        np.testing.assert_array_equal(otdist.pairwise(images, images, **options), alone)


@pytest.mark.parametrize("fits", [1, 2, 5, 6])
@pytest.mark.parametrize("cost", COSTS)
def test_without_extrapolation_it_is_the_textbook_iteration(cost, fits):
    kernel = np.exp(-reference.cost_matrix(A.shape, cost) / 2)
    u = v = np.ones(A.size)
    for fit in range(fits):
        if fit % 2:
            v = reference.unit(B) / (u @ kernel)
        else:
            u = reference.unit(A) / (kernel @ v)
    with pytest.warns(otdist.ConvergenceWarning):
        result = otdist.solve(A, B, **sinkhorn(cost, 2, extrapolate=False, max_iter=fits))
    assert result.iterations == fits
    np.testing.assert_allclose(result.plan(), u[:, None] * kernel * v, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("max_iter", [1, 2, 7, 40])
def test_warm_ups_count_towards_max_iter(max_iter):
    with pytest.warns(otdist.ConvergenceWarning):
        result = otdist.solve(A, B, **sinkhorn("sqeuclidean", 0.001, max_iter=max_iter))
    assert 0 < result.iterations <= max_iter
    assert result.lower <= reference.emd(A, B, "sqeuclidean") <= result.upper


@pytest.mark.parametrize("shape", [(112,), (28, 28)], ids=str)
@pytest.mark.parametrize("reg", [4, 1])
def test_extrapolation_does_not_stall_on_spots_over_a_faint_background(shape, reg):
    rng = np.random.default_rng(2)
    points = np.indices(shape).reshape(len(shape), -1).T / shape
    centres = rng.uniform(0.2, 0.8, (16, 2, 1, len(shape)))
    spots = (np.linalg.norm(points - centres, axis=-1) < 0.1).sum(axis=1).reshape(16, *shape)
    with warnings.catch_warnings(action="error"):
        values = otdist.pairwise(spots + 1e-5, **sinkhorn("sqeuclidean", reg, max_iter=5000))
    expected = reference.sinkhorn(*(spots[:2] + 1e-5), "sqeuclidean", reg)
    assert values[0, 1] == pytest.approx(expected, rel=1e-4)


def test_the_thread_keeps_its_subnormal_numbers():
    otdist.solve(A, B, **sinkhorn("cityblock", 1))
    assert np.float64(1e-300) * np.float64(1e-20) > 0
