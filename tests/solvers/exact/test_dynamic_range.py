"""Peaks that dwarf the other pixels, and costs that dwarf the other costs."""

from fractions import Fraction

import numpy as np
import pytest

import otdist
from otdist.solvers import blocks
from otdist.solvers.exact import route as choice
from tests.solvers.exact import rational

SHAPES = {"line": (6,), "ring": (6,), "uneven line": (6,), "grid": (2, 3), "uneven grid": (2, 3)}


@pytest.fixture
def first_algorithm_alone(monkeypatch):
    """The general solver would hide the faults of the others."""
    routes = choice._routes

    def up_to_the_first_for_all_pairs(*problem):
        for route in routes(*problem):
            yield route
            if route.takes is None:
                return

    monkeypatch.setattr(choice, "_routes", up_to_the_first_for_all_pairs)
    monkeypatch.setattr(blocks, "_kept", type(blocks._kept)())


def peaked(rng, shape):
    image = rng.integers(1, 10, shape).astype(float)
    image.flat[rng.integers(image.size, size=rng.integers(1, 3))] = 10.0 ** rng.integers(3, 15)
    return image


def with_copies(rng, image):
    """The image, five near-copies, and an unrelated one."""
    return np.array(
        [
            image,
            0.1 * image,
            (image / 3).astype(np.float32),
            image * (1 + rng.integers(-1, 2, image.shape) * 2.0**-52),
            image * (1 + 1e-9 * rng.normal(size=image.shape)),
            image + rng.random(image.shape),
            peaked(rng, image.shape),
        ]
    )


def placed(rng, kind, shape):
    """The options for a kind of grid, and each pixel's exact gaps to each other along the axes."""
    coords, options = [np.arange(float(length)) for length in shape], {}
    if "uneven" in kind:
        coords = options["coords"] = [np.cumsum(rng.uniform(0.1, 3, length)) for length in shape]
    if kind == "ring":
        options["periodic"] = (0,)
    return options, exact_gaps(coords, period=shape[0] if kind == "ring" else None)


def exact_gaps(coords, period=None):
    axes = np.meshgrid(*([Fraction(x) for x in axis] for axis in coords), indexing="ij")
    points = np.stack(axes, axis=-1).reshape(-1, len(coords))
    gaps = abs(points[:, None] - points)
    return gaps if period is None else np.minimum(gaps, period - gaps)


def wild_matrix(rng, size):
    costs = rng.random((size, size))
    costs[rng.random(costs.shape) < 0.4] = 10.0 ** rng.integers(6, 19)
    costs[rng.random(costs.shape) < 0.1] = 1e-14
    return costs


def assert_bounds_hold(result, a, b, costs):
    optimum = rational.optimum(a, b, costs.tolist())
    assert Fraction(result.lower) <= optimum <= Fraction(result.upper)
    assert result.value == pytest.approx(float(optimum), rel=1e-9, abs=1e-15 * float(costs.max()))


@pytest.mark.usefixtures("first_algorithm_alone")
class TestKnownPairs:
    def test_a_ring_against_a_tenth_of_it(self):
        a = np.array([9, 6, 7, 2, 1, 4, 10000, 7, 7, 6, 5, 3, 1, 1, 9, 3])
        assert otdist.solve(a, 0.1 * a, "sqeuclidean", periodic=(0,)).value < 1e-15

    @pytest.mark.parametrize("coords", [np.arange(9.0), np.arange(9.0) ** 1.5])
    def test_a_line_against_a_third_of_it_in_float32(self, coords):
        a = np.array([1e12, 8, 5, 8, 5, 7, 4, 1, 7])
        b = (a / 3).astype(np.float32)
        result = otdist.solve(a, b, "sqeuclidean", coords=[coords])
        assert_bounds_hold(result, a, b, exact_gaps([coords])[..., 0] ** 2)

    def test_a_speck_that_must_take_a_huge_cost(self):
        b, costs = np.array([[0.97, 0.14, 9.7e-16, 0.2, 0.81], [0.22, 0.27, 1e12, 0.51, 0.59]])
        assert otdist.solve([1], b, [costs]).value == pytest.approx(b @ costs / b.sum(), rel=1e-12)

    def test_a_huge_cost_to_an_empty_pixel_leaves_the_other_potentials_alone(self):
        costs = [[0, 0.3, 1e15], [0.7, 0, 1e15], [1, 1, 0]]
        f, g = otdist.solve([1, 1, 0], [1, 3, 0], costs).potentials()
        assert [f[0] - f[1], g[1] - g[0]] == pytest.approx([0.3, 0.3], rel=1e-12)

    def test_close_coordinates_far_from_the_first_keep_their_gap_beside_an_even_axis(self):
        times = np.array([0, 1e7 + 0.001, 1e7 + 0.002])
        a, b = np.zeros((2, 2, 3))
        a[0, 1] = b[0, 2] = 1
        value = otdist.solve(a, b, "euclidean", coords=[[0, 0.37], times]).value
        assert value == pytest.approx(times[2] - times[1], rel=1e-12)


@pytest.mark.usefixtures("first_algorithm_alone")
@pytest.mark.parametrize("kind", ["line", "ring", "uneven line", "grid"])
def test_the_fast_algorithms_for_the_squared_cost_prove_near_copies_themselves(kind):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        shape = rng.integers(2, 5, 2) if kind == "grid" else (rng.integers(3, 17),)
        images = with_copies(rng, peaked(rng, shape))[:5]
        values = otdist.pairwise(images, cost="sqeuclidean", **placed(rng, kind, shape)[0])
        assert values[0, [1, 3]].max() < 1e-12 and values.max() < 1e-3, seed


@pytest.mark.parametrize(("cost", "power"), [("cityblock", 1), ("sqeuclidean", 2)])
@pytest.mark.parametrize("kind", SHAPES)
def test_grids_agree_with_rational_arithmetic(kind, cost, power):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        options, gaps = placed(rng, kind, SHAPES[kind])
        a, *others = with_copies(rng, peaked(rng, SHAPES[kind]))
        for b in others:
            assert_bounds_hold(otdist.solve(a, b, cost, **options), a, b, (gaps**power).sum(axis=2))


def test_matrices_agree_with_rational_arithmetic():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        costs, (a, *others) = wild_matrix(rng, 4), with_copies(rng, peaked(rng, (4,)))
        for b in others:
            assert_bounds_hold(otdist.solve(a, b, costs), a, b, costs)


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean", "haversine", "matrix"])
@pytest.mark.parametrize("rule", [{}, {"penalty": 2.5}, {"fraction": 0.999}], ids=str)
def test_a_pair_has_one_value_alone_and_among_others(cost, rule):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        images = with_copies(rng, peaked(rng, (3, 4)))
        if cost == "matrix":
            options = {"cost": wild_matrix(rng, 12), **rule}
        else:
            options = {"cost": cost, **placed(rng, "uneven grid", (3, 4))[0], **rule}
        alone = [otdist.solve(images[0], other, **options).value for other in images]
        assert otdist.pairwise(images, **options)[0].tolist() == alone, seed
        assert otdist.paired(images[[0] * 7], images, **options).tolist() == alone, seed
