"""The simplex between sources and targets: large trees, published values and extreme costs."""

import numpy as np
import pytest

import otdist
from otdist.solvers.exact.route import exact_solver
from tests import data
from tests.geometries import make_geometry
from tests.reference import A, B, cost_matrix, emd, random_images, unit

NAMED = ["sqeuclidean", "euclidean"]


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


def test_two_ramps_too_large_for_a_matrix():
    rows, columns = np.indices((256, 256))
    result = otdist.solve(1 + rows, 256 - columns, "sqeuclidean")
    assert result.value == pytest.approx(4335.468628405, rel=1e-12)
    assert result.upper <= result.lower * (1 + 1e-9)


@pytest.mark.parametrize("scale", [1e-100, 1e-8, 1e100])
def test_a_value_scales_with_the_spacing(scale):
    for cost, power, value in ("sqeuclidean", 2, 1.902254064019), ("euclidean", 1, 1.119107063414):
        scaled = otdist.solve(A, B, cost, spacing=scale).value
        assert scaled / scale**power == pytest.approx(value, rel=1e-12)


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
