import pickle

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import wasserstein_distance

import otdist
from otdist.solvers.exact.route import exact_solver
from tests import data
from tests.geometries import make_geometry
from tests.reference import A, B, cost_matrix, emd, random_images, unit


def random_problem(seed):
    """Any number of axes, with zeros, ties, flat backgrounds or masses of all magnitudes."""
    rng = np.random.default_rng(seed)
    axes = rng.integers(1, 4)
    shape = tuple(rng.integers(1, [0, 40, 14, 7][axes], axes).tolist())
    images = random_images(rng, 2, shape, empty=rng.choice([0, 0.3, 0.9]))
    match seed % 4:
        case 1:
            images = np.ceil(2 * images)
        case 2:
            images = np.stack([1.0 + (images[0] > 0.8), 1.0 + (np.flip(images[0]) > 0.8)])
        case 3:
            images *= 10 ** rng.uniform(-15, 0, images.shape)
    spacing = [np.ones(axes), rng.integers(1, 4, axes), 10 ** rng.uniform(-1, 1, axes)][seed % 3]
    return *images, spacing


def solver_for(shape, spacing):
    return exact_solver(make_geometry("cityblock", spacing, shape, shape))


@pytest.mark.parametrize("seeds", [range(start, start + 100) for start in range(0, 600, 100)])
def test_value_bounds_plan_and_potentials_on_random_grids(seeds):
    for seed in seeds:
        a, b, spacing = random_problem(seed)
        solver, costs = solver_for(a.shape, spacing), cost_matrix(a.shape, "cityblock", spacing)
        a, b, expected = unit(a), unit(b), emd(a, b, costs)
        result = solver.solve(a, b)
        close = pytest.approx(expected, rel=1e-11, abs=1e-13)
        assert result.value == close, seed
        assert result.lower <= result.value <= result.upper <= result.lower + 1e-10, seed
        assert solver.solve(b, a).value == result.value, seed

        plan = result.plan().toarray()
        assert plan.min() >= 0 and (plan * costs).sum() == close, seed
        assert np.abs(plan.sum(1) - a).sum() + np.abs(plan.sum(0) - b).sum() < 1e-14, seed

        value, f, g = solver.potentials(a, b)
        assert value == result.value and f @ a + g @ b == pytest.approx(expected, abs=1e-11), seed
        assert (f[:, None] + g - costs).max() < 1e-11, seed


def test_equals_a_linear_program():
    size = A.size
    marginals = np.vstack([np.repeat(np.eye(size), size, 1), np.tile(np.eye(size), size)])
    program = linprog(cost_matrix(A.shape).ravel(), A_eq=marginals, b_eq=np.r_[unit(A), unit(B)])
    assert otdist.solve(A, B).value == pytest.approx(program.fun, rel=1e-9)


def test_a_line_equals_the_closed_form():
    a, b = random_images(np.random.default_rng(0), 2, (5003,))
    expected = wasserstein_distance(0.3 * np.arange(5003), 0.3 * np.arange(5003), a, b)
    for cost in "cityblock", "euclidean":
        assert otdist.solve(a, b, cost, spacing=0.3).value == pytest.approx(expected, rel=1e-10)


def test_mnist_equals_pot():
    digits = data.mnist(10)
    expected = [[emd(a, b) for b in digits[5:]] for a in digits[:5]]
    np.testing.assert_allclose(otdist.pairwise(digits[:5], digits[5:]), expected, rtol=1e-11)


def test_every_dotmark_class_equals_pot():
    for name in data.dotmark_classes():
        a, b = data.dotmark(name, 32, count=2)
        assert otdist.solve(a, b).value == pytest.approx(emd(a, b), rel=1e-10), name


def test_faces_equal_pot():
    a, b = data.faces(2)[:, ::4, ::4]
    assert otdist.solve(a, b).value == pytest.approx(emd(a, b), rel=1e-10)


@pytest.mark.parametrize(
    "shape, shift, spacing",
    [((211, 150), (17, 4), (1, 1)), ((31, 29, 20), (2, 3, 5), (2.5, 0.7, 0.61))],
)
def test_a_shifted_image_costs_its_shift(shape, shift, spacing):
    image = np.random.default_rng(1).random(shape)
    a, b = np.pad(image, [(0, n) for n in shift]), np.pad(image, [(n, 0) for n in shift])
    result = otdist.solve(a, b, spacing=spacing)
    expected = np.dot(shift, spacing)
    assert result.value == pytest.approx(expected, rel=1e-12)
    assert result.lower <= expected <= result.upper <= result.lower * (1 + 1e-9)


def test_it_ends_on_flat_and_chequered_images():
    flat = np.ones((60, 64))
    chequers = np.indices(flat.shape).sum(0) % 2
    assert otdist.solve(chequers, 1 - chequers).value == pytest.approx(1, rel=1e-12)
    assert otdist.solve(chequers, flat).value == pytest.approx(0.5, rel=1e-12)
    same = otdist.solve(flat, flat)
    assert (same.value, same.lower, same.upper) == (0, 0, 0)
    assert same.plan().diagonal() == pytest.approx(unit(flat))


@pytest.mark.parametrize("ratio", [1e6, 1e12, 1e30])
def test_a_huge_spacing_does_not_drown_the_others(ratio):
    # Both planes hold half the mass, exactly, so nothing crosses between them.
    rng = np.random.default_rng(2)
    planes = rng.multinomial(1024, np.full(30, 1 / 30), 4).reshape(2, 2, 5, 6)
    expected = (emd(planes[0, 0], planes[1, 0]) + emd(planes[0, 1], planes[1, 1])) / 2
    value = otdist.solve(*planes, spacing=(ratio, 1, 1)).value
    assert value == pytest.approx(expected, rel=1e-12)


def test_spacings_that_cannot_be_told_apart_are_refused():
    volume = np.ones((2, 5, 6))
    with pytest.raises(otdist.InputError, match="spacing"):
        otdist.solve(volume, volume, spacing=(1e20, 1, 0.7))


def test_a_value_does_not_depend_on_the_pairs_before_it():
    images = random_images(np.random.default_rng(3), 12, (9, 11), empty=0.8)
    alone = [[otdist.solve(a, b).value for b in images] for a in images]
    np.testing.assert_array_equal(otdist.pairwise(images), alone)


def test_a_result_keeps_its_plan_through_pickling():
    result = otdist.solve(A, B)
    assert (pickle.loads(pickle.dumps(result)).plan() != result.plan()).nnz == 0
