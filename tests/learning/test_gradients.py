import pickle

import numpy as np
import pytest
import xarray

import otdist
from otdist.solvers import block_loop
from tests.distance import cases
from tests.reference import A, B, cost_matrix, random_images, unit

SHAPE = (4, 5)
RANDOM = np.random.default_rng(0)
X, Y = 3 * random_images(RANDOM, 8, SHAPE, empty=0.4).reshape(2, 4, *SHAPE)
MASK = np.arange(20).reshape(SHAPE) % 7 == 3
UNEVEN = [0, 1, 3, 7.5], [9, 4, 2, 1.5, 1]
GLOBE = {"cost": "haversine", "coords": ([-70, -20, 30, 85], [0, 72, 144, 216, 288])}
SQUARED = {"cost": "sqeuclidean"}
DEBIASED = {"solver": "sinkhorn", "reg": 1.0, "debias": True, "tol": 1e-12}

EXACT = [
    {},
    SQUARED,
    SQUARED | {"root": True, "spacing": (2, 0.5)},
    SQUARED | {"center": True},
    SQUARED | {"center": True, "root": True, "coords": UNEVEN, "density": True},
    {"cost": "euclidean"},
    {"cost": "chebyshev"},
    {"cost": RANDOM.random((20, 20))},
    {"cost": cost_matrix(SHAPE, "euclidean")},
    {"periodic": (1,)},
    SQUARED | {"periodic": (0, 1)},
    {"coords": UNEVEN},
    {"spacing": (0.3, 2), "penalty": 1.1},
    {"mask": MASK},
    GLOBE,
    GLOBE | {"penalty": 5000.0, "mask": MASK},
    {"penalty": 0.8},
    {"penalty": 1.7, "normalize": True},
    {"penalty": 100.0, "normalize": True},
    {"penalty": 1.3, "cost": "euclidean"},
    SQUARED | {"penalty": 2.2, "root": True},
    {"fraction": 0.9},
    {"fraction": 0.05},
    {"fraction": 0.9, "cost": "euclidean"},
    SQUARED | {"fraction": 0.85},
    {"fraction": 0.6, "cost": RANDOM.random((20, 20))},
]
ENTROPIC = [
    DEBIASED,
    DEBIASED | SQUARED | {"root": True, "center": True},
    DEBIASED | {"cost": "euclidean", "mask": MASK},
    DEBIASED | {"kl_penalty": 3.0},
    DEBIASED | SQUARED | {"kl_penalty": 3.0, "normalize": True, "periodic": (1,)},
]


def name(keywords):
    return ",".join(f"{key}={it if np.isscalar(it) else '...'}" for key, it in keywords.items())


def forward_differences(X, Y, keywords, step=1e-6):
    """Of second order, in each pixel of each image of X, and then of Y."""
    count, *shape = X.shape
    nudges = np.multiply.outer([0, step, 2 * step], np.eye(X[0].size).reshape(-1, *shape))
    for side in 0, 1:
        sets = np.broadcast_arrays(
            X[:, None, None] + nudges * (1 - side), Y[:, None, None] + nudges * side
        )
        values = otdist.paired(*(it.reshape(-1, *shape) for it in sets), **keywords)
        yield np.tensordot([-1.5, 2, -0.5], values.reshape(count, 3, *shape), (0, 1)) / step


def assert_equal_differences(X, Y, keywords):
    found = otdist.gradients(X, Y, **keywords)
    np.testing.assert_allclose(found.value, otdist.paired(X, Y, **keywords), rtol=1e-9)
    for ours, expected in zip(found[1:], forward_differences(X, Y, keywords), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-5 * np.abs(expected).max() + 1e-8)


@pytest.mark.parametrize("keywords", EXACT, ids=name)
def test_equal_finite_differences_at_empty_pixels_too(keywords):
    assert_equal_differences(X, Y, keywords)


@pytest.mark.parametrize("keywords", ENTROPIC, ids=name)
def test_debiased_ones_equal_finite_differences(keywords):
    assert_equal_differences(X[:2] / 9, Y[:2] / 9, keywords)


@pytest.mark.parametrize("shape", [(9,), (2, 3, 3), (11, 13)])
@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean"])
def test_lines_volumes_and_wide_empty_margins(shape, cost):
    first, second = random_images(RANDOM, 2, shape, empty=0.9 if len(shape) == 2 else 0.4)
    assert_equal_differences(first[None], second[None], {"cost": cost})


@pytest.mark.parametrize("cost", ["cityblock", "euclidean"])
def test_signed_images(cost):
    signs = RANDOM.choice([-1, 1], (2, *X.shape))
    assert_equal_differences(
        signs[0] * X, signs[1] * Y, {"cost": cost, "signed": True, "penalty": 1.4}
    )


@pytest.mark.parametrize(
    "keywords", [{"signed": True}, SQUARED | {"normalize": False, "center": True}], ids=name
)
def test_where_totals_must_agree_they_hold_along_changes_that_keep_them_so(keywords):
    first, second, *changes = RANDOM.random((4, 3, *SHAPE)) - 0.4 * ("signed" in keywords)
    for ours, theirs in (first, second), changes:
        ours *= theirs.sum(axis=(1, 2), keepdims=True) / ours.sum(axis=(1, 2), keepdims=True)
    found = otdist.gradients(first, second, **keywords)
    moved = otdist.paired(first + 1e-7 * changes[0], second + 1e-7 * changes[1], **keywords)
    expected = (found.x * changes[0] + found.y * changes[1]).sum(axis=(1, 2))
    np.testing.assert_allclose((moved - found.value) / 1e-7, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "place, rule",
    [
        (place, rule)
        for place in cases.PLACES
        for rule in ("penalty", "penalty-signed")
        if place != "torus" and (rule == "penalty" or cases.PLACES[place].metric)
    ],
)
def test_empty_images_under_a_penalty_have_the_slopes_of_the_linear_program(place, rule):
    place = cases.PLACES[place]
    rule = cases.rule_at(place, rule)
    image, change = cases.images_for(place, rule, 2)
    empty, step = np.zeros(cases.SHAPE), 1e-4
    change = np.where(np.equal(place.weights, 0), 0, step * abs(change))

    def program(a, b):
        return cases.linear_program(*cases.posed(a, b, rule, place.weights), place.costs, rule)

    pairs = (empty, image), (image, empty), (empty, empty)
    found = otdist.gradients(*zip(*pairs, strict=True), **place.keywords, **rule)
    for (a, b), value, x, y in zip(pairs, *found, strict=True):
        expected = np.subtract([program(a + change, b), program(a, b + change)], value)
        np.testing.assert_allclose([(x * change).sum(), (y * change).sum()], expected, rtol=1e-5)


@pytest.mark.parametrize("cost", ["sqeuclidean", cost_matrix((3,), "sqeuclidean")], ids=type)
def test_the_potentials_of_an_empty_image_are_the_penalty(cost):
    f, g = otdist.solve([0, 0, 0], [1, 2, 3], cost, penalty=2).potentials()
    assert (f.tolist(), g.tolist()) == ([-2] * 3, [2] * 3)


@pytest.mark.parametrize(
    "keywords", [{}, {"normalize": True}, {"mask": np.arange(90) == 88}], ids=name
)
def test_a_slope_under_kl_penalty_that_would_overflow_stays_finite(keywords):
    first, last = np.eye(90)[[0, -1], None]
    found = otdist.gradients(first, last, **SQUARED, **DEBIASED, kl_penalty=1, **keywords)
    assert np.isfinite(found.x).all() and found.x[0, -1] < -1e150


@pytest.mark.parametrize("rule", [{}, {"penalty": 2.3}, {"fraction": 0.8}], ids=name)
@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean"])
@pytest.mark.parametrize("shape", [(9,), (12, 13)])
def test_a_pixel_with_next_to_no_mass_has_the_derivative_of_an_empty_one(shape, cost, rule):
    first, second = random_images(np.random.default_rng(1), 12, shape, 0.8).reshape(2, 6, *shape)
    expected = otdist.gradients(first, second, cost, **rule)
    found = otdist.gradients(first + 1e-30, second, cost, **rule)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-9)


def test_derivatives_that_do_not_fit_in_float64_are_refused():
    with pytest.raises(otdist.InputError, match="image 0 of Y do not fit"):
        otdist.gradients(X, 1e-320 * Y)


def test_derivatives_of_a_flipped_input_are_flipped_too():
    coords = {"lat": np.arange(4) + 10.0, "lon": np.arange(5) + 20.0}
    first, second = (xarray.DataArray(it, coords, ("time", "lat", "lon")) for it in (X, Y))
    flipped = otdist.gradients(first, second[:, ::-1], spacing=1)
    np.testing.assert_equal(flipped[2], otdist.gradients(X, Y)[2][:, ::-1])
    np.testing.assert_equal(otdist.gradients(first, second, spacing=1), otdist.gradients(X, Y))


def test_missing_cells_have_none():
    found = otdist.gradients(np.where(MASK, np.nan, X), Y, mask="nan")
    np.testing.assert_array_equal(found.x, otdist.gradients(X, Y, mask=MASK).x)
    assert not found.x[:, MASK].any()


@pytest.mark.parametrize(
    "keywords, expected",
    [
        ({}, 0.00288958693517),
        (SQUARED, 0.0185875114650),
        (DEBIASED, 0.00347110215624),
        (DEBIASED | SQUARED, 0.0191929796865),
    ],
)
def test_known_values(keywords, expected):
    assert otdist.gradients([A], [B], **keywords).x[0, 0, 0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "cost, expected", [("cityblock", 0.597818265221), ("sqeuclidean", 0.726888451141)]
)
def test_known_values_under_a_kl_penalty(cost, expected):
    found = otdist.gradients([A / 360], [B / 360], cost, **DEBIASED, kl_penalty=5)
    assert found.x[0, 0, 0] == pytest.approx(expected, rel=1e-7)


def test_where_duals_tie_they_are_a_subgradient():
    tied, targets, others = RANDOM.integers(0, 3, (3, 30, *SHAPE))
    found = otdist.gradients(tied, targets, penalty=1.5)
    plane = found.value + (found.x * (others - tied)).sum(axis=(1, 2))
    assert (otdist.paired(others, targets, penalty=1.5) >= plane - 1e-9).all()


@pytest.mark.parametrize("keywords", [{}, SQUARED | {"root": True}, {"penalty": 1.0}], ids=name)
def test_equal_images_are_left_alone(keywords):
    found = otdist.gradients(X, X, **keywords)
    assert not found.value.any() and not found.x[X > 0].any() and np.isfinite(found.y).all()


def test_shapes_scales_dtypes_and_threads(monkeypatch):
    expected = otdist.gradients(X, Y, workers=1)
    monkeypatch.setattr(block_loop, "_MOST_IMAGES", 1)
    flat = otdist.gradients(X.reshape(4, 20), Y, shape=SHAPE, workers=3)
    np.testing.assert_array_equal(flat.x, expected.x.reshape(4, 20))
    np.testing.assert_array_equal(flat.y, expected.y)
    huge = otdist.gradients(X * 2.0**1021, Y.astype(np.float32))
    np.testing.assert_allclose(huge.x * 2.0**1021, expected.x, atol=1e-6)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"solver": "sinkhorn", "reg": 1.0}, "debias=True"),
        ({"solver": "sinkhorn", "epsilon": 1.0}, "debias=True"),
        ({"rtol": 0.01}, "Leave rtol out"),
        ({"resize": (2, 2)}, "does not take resize"),
    ],
)
def test_what_has_no_gradient_is_refused(keywords, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.gradients(X, Y, **keywords)


@pytest.mark.parametrize(
    "cost", ["cityblock", "sqeuclidean", "euclidean", RANDOM.random((20, 10))], ids=type
)
def test_potentials_are_optimal_and_each_the_c_transform_over_the_others_mass(cost):
    named = isinstance(cost, str)
    first, second = X[0], Y[0] if named else Y[0, :2]
    matrix, a, b = cost_matrix(SHAPE, cost) if named else cost, unit(first), unit(second)
    result = pickle.loads(pickle.dumps(otdist.solve(first, second, cost)))
    f, g = result.potentials()
    assert (f.shape, g.shape) == (first.shape, second.shape)
    f, g = f.ravel(), g.ravel()
    assert f @ a + g @ b == pytest.approx(result.value)
    np.testing.assert_allclose(f, (matrix - g)[:, b > 0].min(axis=1), atol=1e-9)
    np.testing.assert_allclose(g, (matrix.T - f)[:, a > 0].min(axis=1), atol=1e-9)


def test_entropic_potentials_give_the_plan():
    result = otdist.solve(X[0], Y[0], solver="sinkhorn", reg=0.7, tol=1e-11)
    f, g = result.potentials()
    exponents = (f.reshape(-1, 1) + g.ravel() - cost_matrix(SHAPE)) / 0.7
    plan = np.outer(unit(X[0]), unit(Y[0])) * np.exp(exponents)
    np.testing.assert_allclose(plan, result.plan(), atol=1e-9)
