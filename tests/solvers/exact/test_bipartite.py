import pickle

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import otdist
from otdist.solvers.exact.route import exact_solver
from tests import data
from tests.geometries import make_geometry
from tests.reference import A, B, cost_matrix, emd, random_images, unit
from tests.solvers.exact.test_cityblock import random_problem

NAMED = ["sqeuclidean", "euclidean"]


def check_pair(solver, a, b, costs, seed):
    """The value equals POT's, and the plan and the potentials prove it without POT."""
    a, b, expected = unit(a), unit(b), emd(a, b, costs)
    noise = 1e-14 * costs.max()
    close = pytest.approx(expected, rel=1e-10, abs=noise)
    result = solver.solve(a, b)
    assert result.value == close, seed
    assert result.lower <= result.value <= result.upper, seed
    assert result.upper - result.lower <= 1e-9 * expected + 10 * noise, seed

    plan = result.plan().toarray()
    assert plan.min() >= 0 and (plan * costs).sum() == close, seed
    assert np.abs(plan.sum(1) - a).sum() + np.abs(plan.sum(0) - b).sum() < 1e-14, seed

    value, f, g = solver.potentials(a, b)
    assert value == result.value and f @ a + g @ b == close, seed
    assert (f[:, None] + g - costs).max() <= noise, seed
    if np.array_equal(costs, costs.T):
        assert solver.solve(b, a).value == value, seed


@pytest.mark.parametrize("cost", NAMED)
def test_value_bounds_plan_and_potentials_on_random_grids(cost):
    for seed in range(360):
        a, b, spacing = random_problem(seed)
        solver = exact_solver(make_geometry(cost, spacing, a.shape, a.shape))
        check_pair(solver, a, b, cost_matrix(a.shape, cost, spacing), seed)


@pytest.mark.parametrize(
    ("cost", "shape"),
    [
        ("sqeuclidean", (67, 61)),
        ("sqeuclidean", (15, 17, 16)),
        ("sqeuclidean", (2, 2100)),
        ("euclidean", (81, 83)),
    ],
)
def test_trees_large_enough_for_patches_prove_their_values(cost, shape):
    """POT would take long here. A feasible plan and feasible potentials of one value suffice."""
    rng, costs = np.random.default_rng(0), cost_matrix(shape, cost)
    solver = exact_solver(make_geometry(cost, None, shape, shape))
    for images in rng.integers(1, 4, (2, *shape)), random_images(rng, 2, shape, empty=0.1) ** 3:
        a, b = map(unit, images)
        plan, (value, f, g) = solver.solve(a, b).plan(), solver.potentials(a, b)
        assert np.abs(plan.sum(1) - a).sum() + np.abs(plan.sum(0) - b).sum() < 1e-13
        assert ((costs - g).min(axis=1) - f).min() >= -1e-14 * costs.max()
        assert plan.min() >= 0
        assert [plan.multiply(costs).sum(), f @ a + g @ b] == pytest.approx([value] * 2, rel=1e-9)


def random_matrix(rng, kind):
    rows, columns = rng.integers(1, 40, 2)
    match kind:
        case "rectangular":
            return rng.random((rows, columns))
        case "ties":
            return rng.integers(0, 3, (rows, columns)).astype(float)
        case "symmetric":
            costs = rng.random((rows, rows))
            return costs + costs.T
        case "one-way metric":
            return shortest_path(rng.integers(1, 9, (rows, rows)))
        case "almost metric":
            costs = cost_matrix((9, 11), "euclidean")
            costs[tuple(rng.integers(99, size=(2, 2)))] = 0
            return costs


@pytest.mark.parametrize(
    "kind", ["rectangular", "ties", "symmetric", "one-way metric", "almost metric"]
)
def test_value_bounds_plan_and_potentials_on_random_matrices(kind):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        costs = random_matrix(rng, kind) * 10.0 ** rng.integers(0, 9)
        a, b = (random_images(rng, 1, (size,))[0] for size in costs.shape)
        if seed % 2:
            a, b = np.ceil(a), np.ceil(b)
        check_pair(exact_solver(make_geometry(costs, None, a.shape, b.shape)), a, b, costs, seed)


@pytest.mark.parametrize("cost", NAMED)
def test_mnist_and_faces_equal_pot(cost):
    for images in data.mnist(8), data.faces(2)[:, ::4, ::4]:
        first, second = np.split(images, 2)
        expected = [[emd(a, b, cost) for b in second] for a in first]
        np.testing.assert_allclose(otdist.pairwise(first, second, cost), expected, rtol=1e-11)


@pytest.mark.parametrize("cost", NAMED)
def test_every_dotmark_class_equals_pot(cost):
    for name in data.dotmark_classes():
        a, b = data.dotmark(name, 32, count=2)
        assert otdist.solve(a, b, cost).value == pytest.approx(emd(a, b, cost), rel=1e-10), name


@pytest.mark.parametrize("size", [32, 64])
def test_dotmark_equals_the_published_optima(size):
    path = data.data_path(f"dotmark_published/benchmark_output_detailed_{size}_270225.txt")
    lines = [line.split() for line in path.read_text().splitlines()]
    published = {words[1]: float(words[5]) for words in lines if words[2:4] == ["3", "1"]}
    assert len(published) == 10
    for name, total in published.items():
        a, _, b = data.dotmark(name, size, count=3) + 1
        value = otdist.solve(a, b, "sqeuclidean").value
        assert float(f"{value * a.sum():.2e}") == total, name


@pytest.mark.parametrize(
    "shape, shift, spacing",
    [
        ((101, 70), (17, 4), (1, 1)),
        ((13, 14, 11), (2, 3, 5), (2.5, 0.7, np.sqrt(0.3))),
        ((20011,), (1234,), (0.3,)),
    ],
)
def test_a_shifted_image_costs_its_squared_shift(shape, shift, spacing):
    image = np.random.default_rng(1).random(shape)
    a, b = np.pad(image, [(0, n) for n in shift]), np.pad(image, [(n, 0) for n in shift])
    result = otdist.solve(a, b, "sqeuclidean", spacing=spacing)
    expected = np.square(np.multiply(shift, spacing)).sum()
    assert result.value == pytest.approx(expected, rel=1e-12)
    assert result.lower <= expected <= result.upper <= result.lower * (1 + 1e-9)


def test_two_ramps_too_large_for_a_matrix():
    rows, columns = np.indices((256, 256))
    result = otdist.solve(1 + rows, 256 - columns, "sqeuclidean")
    assert result.value == pytest.approx(4335.468628405, rel=1e-12)
    assert result.upper <= result.lower * (1 + 1e-9)


@pytest.mark.parametrize("cost", NAMED)
def test_it_ends_on_flat_and_chequered_images(cost):
    flat = np.ones((30, 32))
    chequers = np.indices(flat.shape).sum(0) % 2
    assert otdist.solve(chequers, 1 - chequers, cost).value == pytest.approx(1, rel=1e-12)
    assert otdist.solve(chequers, flat, cost).value == pytest.approx(0.5, rel=1e-12)
    same = otdist.solve(flat, flat, cost)
    assert (same.value, same.lower, same.upper) == (0, 0, 0)
    assert same.plan().diagonal() == pytest.approx(unit(flat))


@pytest.mark.parametrize("scale", [1e-100, 1e-8, 1e100])
def test_a_value_scales_with_the_spacing(scale):
    for cost, power, value in ("sqeuclidean", 2, 1.902254064019), ("euclidean", 1, 1.119107063414):
        scaled = otdist.solve(A, B, cost, spacing=scale).value
        assert scaled / scale**power == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("ratio", [1e3, 1e6, 1e12, 1e30])
@pytest.mark.parametrize("cost", NAMED)
def test_a_huge_spacing_does_not_drown_the_others(cost, ratio):
    # Both planes hold half the mass, exactly, so nothing crosses between them.
    rng = np.random.default_rng(2)
    planes = rng.multinomial(1024, np.full(30, 1 / 30), 4).reshape(2, 2, 5, 6)
    expected = np.mean([emd(planes[0, plane], planes[1, plane], cost) for plane in (0, 1)])
    value = otdist.solve(*planes, cost, spacing=(ratio, 1, 1)).value
    assert value == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("huge", [1e9, 1e18, 1e300])
@pytest.mark.parametrize("scale", [1e-200, 1])
def test_a_forbidden_move_does_not_drown_the_other_costs(huge, scale):
    costs = cost_matrix(A.shape, "sqeuclidean") * scale
    costs[0, 53] = costs[53, 0] = huge
    result = otdist.solve(A, B, costs)
    for figure in result.value, result.lower, result.upper:
        assert figure / scale == pytest.approx(1.902254064019, rel=1e-11)


@pytest.mark.parametrize("cost", NAMED)
def test_rounding_moves_no_mass_between_balanced_groups(cost):
    # Each half holds the same mass in both images, but not after the division by the total.
    for seed in range(20):
        rng = np.random.default_rng(seed)
        a, b = (np.r_[tuple(rng.multinomial(n, [0.1] * 10) for n in (70, 113))] for _ in "ab")
        inside = cost_matrix((10,), cost)
        forbidden = np.full((10, 10), 1e18)
        costs = np.block([[inside, forbidden], [forbidden, inside]])
        expected = (70 * emd(a[:10], b[:10], inside) + 113 * emd(a[10:], b[10:], inside)) / 183
        assert otdist.solve(a, b, costs).value == pytest.approx(expected, rel=1e-10), seed


def test_a_cost_that_is_no_metric_is_taken_as_it_is():
    values = otdist.pairwise(np.array([[3, 1], [1, 3]]), cost=np.array([[0, 1], [5, 0]]))
    np.testing.assert_allclose(values, [[0, 0.5], [2.5, 0]])
    assert otdist.solve(np.ones(2), np.ones(2), np.array([[2, 1], [1, 2]])).value == 1


@pytest.mark.parametrize("cost", NAMED)
def test_a_speck_of_mass_is_moved_too(cost):
    a, b = np.zeros((2, 4, 5))
    a[1, 1] = b[1, 1] = 1
    a[0, 0] = a[0, 4] = b[3, 0] = b[3, 4] = 1e-25
    # Under the squared cost, one speck goes by way of the heavy pixel.
    expected = 1e-25 * (3 + 3 if cost == "euclidean" else 2 + 5 + 9)
    assert otdist.solve(a, b, cost).value / expected == pytest.approx(1, rel=1e-9)


def test_a_dense_cost_too_large_for_the_memory_is_refused():
    image = np.ones((1024, 1024))
    with pytest.raises(otdist.InputError, match=r"GB of memory.*resize"):
        otdist.solve(image, image, "euclidean", spacing=(1, 1e6))


@pytest.mark.parametrize("cost", NAMED)
def test_a_value_does_not_depend_on_the_pairs_before_it(cost):
    images = random_images(np.random.default_rng(3), 12, (9, 11), empty=0.8)
    alone = [[otdist.solve(a, b, cost).value for b in images] for a in images]
    np.testing.assert_array_equal(otdist.pairwise(images, cost=cost), alone)


def test_a_result_keeps_its_plan_through_pickling():
    result = otdist.solve(A, B, "sqeuclidean")
    assert (pickle.loads(pickle.dumps(result)).plan() != result.plan()).nnz == 0
