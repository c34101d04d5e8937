"""Known values and closed forms of the distances for fields."""

import pickle

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

import otdist
from otdist.distance.distance import make_distance
from otdist.solvers.routes import build_solver
from tests.distance.cases import UNEVEN, flat_costs, linear_program, points_of, posed
from tests.reference import A, B, emd, random_images

WALL = np.fromfunction(lambda i, j: (i < 5) & (j == 4), A.shape)
GLOBE = -75 + 30 * np.arange(6), 40 * np.arange(9)
IMAGES = random_images(np.random.default_rng(0), 4, (3, 5))


def value(a, b, *cost, **keywords):
    return otdist.solve(a, b, *cost, **keywords).value


# Each was reached by two routes, one of them a linear program on the definition.
@pytest.mark.parametrize(
    "a, b, keywords, cityblock, sqeuclidean",
    [
        (A, B, {"penalty": 1}, 151, 151),
        (A, B, {"penalty": 4}, 429, 431),
        (A, B, {"penalty": 4, "normalize": True}, 1.25661136249, 1.25899949723),
        (A - A.mean(), B - B.mean(), {"signed": True}, 505.5, None),
        (A - 6, B - 7, {"signed": True, "penalty": 2.5}, 336.5, None),
        (A, B, {"fraction": 0.9}, 0.458924082453, 0.461312217195),
        (A, B, {"fraction": 1}, 1.47104910340, 1.90225406402),
        (A, B, {"periodic": (0, 1)}, 0.681280375398, 0.727794536618),
        (A, B, {"periodic": -1}, 0.934079101726, 0.951022289258),
        (A, B, {"mask": WALL}, 1.64609753583, 2.54550984638),
        (np.where(WALL, np.nan, A), B, {"mask": "nan"}, 1.64609753583, 2.54550984638),
        (A, B, {"coords": (np.r_[:6] ** 2, np.r_[:9].cumsum())}, 7.15062007709, 49.1547595106),
        (A, B, {"center": True}, None, 0.693094319677),
    ],
)
def test_known_values(a, b, keywords, cityblock, sqeuclidean):
    for cost, expected in ("cityblock", cityblock), ("sqeuclidean", sqeuclidean):
        if expected is not None:
            assert value(a, b, cost, **keywords) == pytest.approx(expected, rel=1e-11)


def test_the_globe_has_no_seam_and_no_direction():
    north, east = GLOBE
    for turn, coords in [
        (np.asarray, GLOBE),
        (np.flip, (north[::-1], east[::-1])),
        (lambda image: np.roll(image, 4, axis=1), (north, np.roll(east, 4))),
        (lambda image: np.c_[image, image[:, 0]], (north, [*east, 360])),
    ]:
        found = value(turn(A), turn(B), "haversine", coords=coords)
        assert found == pytest.approx(1671.84625723, rel=1e-11)


def test_a_cell_on_the_globe_weighs_its_area_in_square_kilometres():
    field = np.ones((6, 9))
    assert value(field, 0 * field, "haversine", coords=GLOBE, penalty=1) == pytest.approx(
        4 * np.pi * 6371**2
    )
    assert value(field, 0 * field, "haversine", coords=GLOBE, penalty=1, density=False) == 54


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean"])
def test_the_ends_of_the_penalty(cost):
    assert value(A, B, cost, penalty=0.25) == pytest.approx(0.25 * abs(A - B).sum())
    for huge in 1e3, 1e12, 1e100:
        assert value(A, B, cost, penalty=huge, normalize=True) == pytest.approx(emd(A, B, cost))
        assert value(340 * A, 351 * B, cost, penalty=huge) == pytest.approx(
            340 * 351 * emd(A, B, cost)
        )
        assert value(A, B, cost, penalty=huge) >= 11 * huge
    empty = np.stack([0 * A, A, 0 * A])
    expected = 3 * A.sum() * np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    np.testing.assert_allclose(otdist.pairwise(empty, cost=cost, penalty=3), expected)


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean"])
@pytest.mark.parametrize("scale", [1e-250, 1e-9, 1e15, 1e250])
def test_unscaled_values_grow_with_the_mass(cost, scale):
    a, b = scale * A / 351, scale * B / 340
    assert value(a, b, cost, normalize=False) / scale == pytest.approx(emd(A, B, cost))
    expected = value(A, B, cost, penalty=1)
    assert value(scale * A, scale * B, cost, penalty=1) / scale == pytest.approx(expected)


def test_totals_that_differ_as_float32_leaves_them_count_as_equal():
    a, b = (np.float32(image - image.mean()) for image in (A, B))
    assert a.sum(dtype=float) != b.sum(dtype=float)
    result = otdist.solve(a, b, signed=True)
    assert result.lower <= 505.5 <= result.upper < result.lower + 1e-3
    assert result.value == value(b, a, signed=True) == pytest.approx(505.5, rel=1e-6)
    assert value([1.0, 0.0], [1 + 1e-7, 0.0], normalize=False) < 1e-15
    assert value(0 * A, 0 * A, signed=True) == 0


def test_a_fraction_that_stays_in_place_costs_nothing():
    assert value(A, B, fraction=np.minimum(A / 351, B / 340).sum() - 1e-9) == 0


def test_even_coords_are_a_spacing():
    coords = np.linspace(7, 6, 3), np.linspace(-0.2, 0.2, 5)
    assert make_distance((3, 5), (3, 5), coords=coords).geometry.even_axes is not None
    single = [np.float32(axis) for axis in coords]
    for more in {}, {"periodic": 1}:
        expected = value(*IMAGES[:2], spacing=(0.5, 0.1), **more)
        assert value(*IMAGES[:2], coords=coords, **more) == pytest.approx(expected)
        assert value(*IMAGES[:2], coords=single, **more) == pytest.approx(expected)


def test_uneven_bins_far_from_the_origin():
    bins = 1.7e9 + np.cumsum(np.random.default_rng(1).random(15))
    a, b = IMAGES[:2].reshape(2, -1)
    expected = wasserstein_distance(bins, bins, a, b)
    assert value(a, b, coords=bins) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "longitudes, in_one_piece",
    [
        ([350, 10], [-10, 10]),
        ([170, -170], [170, 190]),
        ([0, 200], [0, -160]),
        ([0, 5, 20, 340, 355], [0, 5, 20, -20, -5]),
        ([175, 170, -160, -175], [175, 170, 200, 185]),
        ([0, 50, 100, 260, 310], [0, 50, 100, -100, -50]),
    ],
)
def test_a_region_may_lie_across_the_seam_of_its_longitudes(longitudes, in_one_piece):
    a, b = random_images(np.random.default_rng(0), 2, (2, len(longitudes)))
    order, rule = np.argsort(in_one_piece), {"cost": "haversine", "penalty": 900}
    expected = value(a[:, order], b[:, order], coords=([10, 30], sorted(in_one_piece)), **rule)
    assert value(a, b, coords=([10, 30], longitudes), **rule) == pytest.approx(expected)


def test_center_takes_out_a_shift_and_nothing_else():
    placed = [np.pad(IMAGES[0], [(i, 9 - i), (j, 9 - j)]) for i, j in [(0, 1), (7, 4), (9, 9)]]
    other = np.pad(IMAGES[1], [(2, 7), (5, 4)])
    keywords = {"cost": "sqeuclidean", "center": True, "spacing": (0.3, 0.6)}
    assert not otdist.pairwise(placed, root=True, **keywords).any()
    for method in {}, {"solver": "sinkhorn", "reg": 0.5, "debias": True, "tol": 1e-10}:
        found = otdist.pairwise(placed, [other], **keywords, **method)
        assert np.ptp(found) < 1e-7 < 1e-3 < found.min()


@pytest.mark.parametrize("rule", [{}, {"normalize": False}, {"solver": "sag", "epsilon": 0.2}])
def test_center_is_the_program_under_the_shifted_cost(rule):
    images = 3 * IMAGES / IMAGES.sum(axis=(1, 2), keepdims=True)
    (a, b), points = posed(*images[:2], rule), points_of(UNEVEN)
    shifted = points[:, None] - points - (a - b) @ points / a.sum()
    expected = linear_program(a, b, (shifted**2).sum(axis=2), {})
    keywords = {"cost": "sqeuclidean", "coords": UNEVEN, "center": True, **rule}
    result = otdist.solve(*images[:2], **keywords)
    assert result.lower - 1e-12 <= expected <= result.upper + 1e-12
    assert result.upper - result.lower <= rule.get("epsilon", 1e-9)
    assert otdist.pairwise(images, **keywords)[0, 1] == pytest.approx(result.value)


@pytest.mark.parametrize(
    "rule", [{"center": True, "cost": "sqeuclidean"}, {"signed": True, "penalty": 1.0}]
)
def test_potentials_are_the_derivatives_in_the_masses(rule):
    distance = make_distance((3, 5), (3, 5), coords=UNEVEN, **rule)
    a, b, c, d = distance.masses(IMAGES + (-0.3 if "signed" in rule else 0.1))
    solver = build_solver(distance)
    found, f, g = solver.potentials(a, b)
    moved = solver.solve(a + 1e-6 * (c - a), b + 1e-6 * (d - b)).value
    assert (moved - found) / 1e-6 == pytest.approx(f @ (c - a) + g @ (d - b), rel=1e-4)
    assert f @ a + g @ b == pytest.approx(found)


def test_a_result_can_be_pickled_with_its_plan():
    result = pickle.loads(pickle.dumps(otdist.solve(*IMAGES[:2] - 0.2, signed=True, penalty=9)))
    assert (result.plan() * flat_costs("cityblock", [np.r_[:3], np.r_[:5]])).sum() > 0
