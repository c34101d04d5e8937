"""Sinkhorn under a KL penalty, against its definition on the explicit cost matrix."""

import warnings

import numpy as np
import ot
import pytest
from scipy.special import kl_div, logsumexp

import otdist
from otdist.distance.geometry.registry import GEOMETRIES
from tests.distance.cases import PLACES, images_for
from tests.geometries import Torus
from tests.reference import A, B, cost_matrix, random_images

pytestmark = pytest.mark.filterwarnings("error::otdist.ConvergenceWarning", "error::RuntimeWarning")

KL = {"solver": "sinkhorn", "reg": 1, "kl_penalty": 5}
# Eight pairs side by side, one pair at a time, and the dense kernel.
each_route = pytest.mark.parametrize(
    "shape, cost",
    [
        ((4, 6), "cityblock"),
        ((9, 13), "sqeuclidean"),
        ((3, 6, 7), "cityblock"),
        ((4, 6), "euclidean"),
    ],
    ids=str,
)


def some_images(count, shape, seed=0):
    rng = np.random.default_rng(seed)
    images = random_images(rng, count, shape)
    return np.array([image * rng.uniform(0.5, 2) / image.sum() for image in images])


def plain_plan(a, b, costs, reg, penalty):
    """The printed iteration, in logarithms."""
    with np.errstate(divide="ignore"):
        log_a, log_b = np.log(a.ravel())[:, None], np.log(b.ravel())
    g, step = np.zeros(b.size), -penalty * reg / (penalty + reg)
    while True:
        f = step * logsumexp(log_b + (g - costs) / reg, axis=1, keepdims=True)
        g, former = step * logsumexp(log_a + (f - costs) / reg, axis=0), g
        if np.abs(g - former).max() < 1e-11 * reg:
            return np.exp(log_a + log_b + (f + g - costs) / reg)


def value_of(plan, a, b, costs, penalty):
    marginals = (
        kl_div(plan.sum(axis=1), a.ravel()).sum() + kl_div(plan.sum(axis=0), b.ravel()).sum()
    )
    return (plan * costs).sum() + penalty * marginals


def plain_divergence(a, b, costs, reg, penalty):
    def objective(a, b):
        plan = plain_plan(a, b, costs, reg, penalty)
        return value_of(plan, a, b, costs, penalty) + reg * kl_div(plan, np.outer(a, b)).sum()

    own = objective(a, a) + objective(b, b)
    return objective(a, b) - own / 2 + reg * (a.sum() - b.sum()) ** 2 / 2


@pytest.mark.parametrize(
    "cost, value, divergence",
    [("cityblock", 1.47457904776, 0.175468276800), ("sqeuclidean", 1.18164569689, 0.249485987831)],
)
def test_known_values(cost, value, divergence):
    pair = A / 360, B / 360
    assert otdist.solve(*pair, cost, **KL, tol=1e-11).value == pytest.approx(value, abs=1e-10)
    assert otdist.solve(*pair, cost, **KL, debias=True).value == pytest.approx(divergence, abs=1e-9)


def test_the_plan_is_that_of_pot():
    costs = cost_matrix(A.shape)
    with warnings.catch_warnings(action="ignore"):
        theirs = ot.sinkhorn_unbalanced(A.ravel(), B.ravel(), costs, 1, 5, stopThr=1e-13)
    with pytest.warns(otdist.InputWarning, match="about 346, far from 1.*inflates"):
        ours = otdist.solve(A, B, **KL, tol=1e-11).plan()
    np.testing.assert_allclose(ours, theirs, 1e-8)


@each_route
@pytest.mark.parametrize("extrapolate", [True, False])
@pytest.mark.parametrize("reg, penalty", [(1, 4), (3, 0.01), (0.002, 0.02)])
def test_equals_the_definition(shape, cost, extrapolate, reg, penalty):
    (a, b), costs = some_images(2, shape), cost_matrix(shape, cost)
    options = {"reg": reg, "kl_penalty": penalty, "tol": 1e-9, "extrapolate": extrapolate}
    result = otdist.solve(a, b, cost, "sinkhorn", volumes=len(shape) == 3, **options)
    plan = plain_plan(a, b, costs, reg, penalty)
    assert np.abs(result.plan() - plan).sum() < 1e-6 * plan.sum()
    assert result.value == pytest.approx(value_of(plan, a, b, costs, penalty), rel=1e-6)
    assert result.converged and result.marginal_error <= 1e-9
    assert result.upper == pytest.approx(result.value, rel=1e-6)


@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
def test_every_geometry(place, monkeypatch):
    monkeypatch.setitem(GEOMETRIES, "torus", Torus)
    images, reg = images_for(place, {}, 2), 0.05 * place.costs.max()
    a, b = (np.where(place.weights == 0, 0, it).ravel() * np.ravel(place.weights) for it in images)
    scale, options = a.sum(), {"reg": reg, "kl_penalty": 2 * reg, "tol": 1e-9}
    a, b, costs = a / scale, b / scale, place.costs
    found = otdist.pairwise(images / scale, solver="sinkhorn", **place.keywords, **options)
    expected = value_of(plain_plan(a, b, costs, reg, 2 * reg), a, b, costs, 2 * reg)
    assert found[0, 1] == pytest.approx(expected, rel=1e-7)


@each_route
def test_a_batch_holds_each_pairs_own_divergence(shape, cost):
    images, options = some_images(5, shape, 1), KL | {"volumes": len(shape) == 3, "debias": True}
    images[3] = 0
    matrix = otdist.pairwise(images, images, cost, **options)
    singly = [otdist.solve(images[1], other, cost, **options).value for other in images]
    np.testing.assert_array_equal(matrix[1], singly)
    assert not matrix.diagonal().any() and np.allclose(matrix, matrix.T, 0, 1e-9)
    costs = cost_matrix(shape, cost)
    assert matrix[0, 1] == pytest.approx(plain_divergence(*images[:2], costs, 1, 5), abs=1e-8)
    own_mass = plain_plan(images[0], images[0], costs, 1, 5).sum()
    assert matrix[0, 3] == pytest.approx(11 * own_mass / 2)


def test_against_an_empty_image_all_mass_is_paid_for():
    result = otdist.solve(A / A.sum(), 0 * B, **KL)
    assert result.value == result.lower == result.upper == pytest.approx(5)
    assert result.converged and not result.plan().any()
    assert otdist.solve(0 * A, 0 * B, **KL).value == 0
    with pytest.raises(otdist.InputError, match="empty"):
        otdist.solve(A, 0 * B, **KL, normalize=True)


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean"])
@pytest.mark.parametrize("reg", [1, 0.02])
def test_a_huge_penalty_gives_the_balanced_value_as_quickly(cost, reg):
    options = {"solver": "sinkhorn", "reg": reg, "tol": 1e-8}
    balanced = otdist.solve(A, B, cost, **options)
    result = otdist.solve(A, B, cost, kl_penalty=1e7, normalize=True, **options)
    assert result.value == pytest.approx(balanced.value, rel=1e-5)
    assert result.iterations < 3 * balanced.iterations


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
def test_images_too_far_apart_to_move_pay_for_all_mass(cost):
    a, b = np.zeros((2, 5, 60))
    a[1:3, :3], b[2:, -2:] = 0.1, 0.3
    result = otdist.solve(a, b, cost, "sinkhorn", reg=0.01, kl_penalty=0.03)
    assert result.value == pytest.approx(0.03 * 2.4, rel=1e-12)
    assert result.lower == pytest.approx(result.upper, rel=1e-6)


def test_extrapolation_is_not_led_astray_between_far_spots():
    rng, points = np.random.default_rng(0), np.indices((28, 28))

    def spot():
        return np.exp(-((points - rng.uniform(0, 28, (2, 1, 1))) ** 2).sum(0) / rng.uniform(0.5, 6))

    images = np.array([spot() + spot() + spot() for _ in range(8)])
    options = {"reg": 0.01, "kl_penalty": 3, "max_iter": 3000}  # the plain iteration takes 3,900
    found = otdist.paired(images[:2], images[6:], "sqeuclidean", "sinkhorn", **options)
    np.testing.assert_allclose(found, [120.65775015, 138.22149619], 1e-5)


@pytest.mark.parametrize("max_iter", [1, 2, 4, None])
@pytest.mark.parametrize("cost", ["cityblock", "euclidean"])
def test_the_bounds_hold_converged_or_not(cost, max_iter):
    a, b = some_images(2, (4, 6))
    best = otdist.solve(a, b, cost, "sinkhorn", reg=1e-3, kl_penalty=2, tol=1e-7)
    assert best.upper - best.lower < 5e-3
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        result = otdist.solve(a, b, cost, "sinkhorn", reg=0.3, kl_penalty=2, max_iter=max_iter)
    assert result.converged == (max_iter is None) == (not heard)
    assert 0 <= result.lower <= best.upper and best.lower <= result.upper < np.inf


def test_the_bounds_hold_where_the_penalty_is_tiny_beside_reg():
    random = np.random.default_rng(0)
    cases = [([1e100, 1, 1], [1, 1, 1], 7, 1e-11)] + [
        (*10 ** random.uniform(-3, top, (2, 3)), 10 ** random.uniform(0, 20), penalty)
        for top in (0, 100)
        for penalty in np.logspace(-20, 3, 50)
    ]
    for a, b, reg, penalty in cases:
        result = otdist.solve(a, b, solver="sinkhorn", reg=reg, kl_penalty=penalty)
        # Moving nothing is a plan, and free moves would leave only the totals to pay for.
        idle, free = penalty * (sum(a) + sum(b)), penalty * (sum(a) ** 0.5 - sum(b) ** 0.5) ** 2
        assert free - 1e-8 * result.upper <= result.lower <= min(idle, result.upper)


@pytest.mark.parametrize("penalty", [1e-14, 1e-25, 3e-89])
def test_a_tiny_penalty_gives_a_value_as_small(penalty):
    # Nothing moves, and the pixel that both images hold keeps the product of its masses.
    result = otdist.solve([2, 3], [0, 0.5], solver="sinkhorn", reg=1e-3, kl_penalty=penalty)
    divergences = 2 + kl_div(1.5, 3) + kl_div(1.5, 0.5)
    assert result.value / penalty == pytest.approx(divergences)
    assert result.lower <= result.value <= result.upper


def test_a_store_and_a_transformer_hold_the_same(tmp_path):
    images, options = 30 * some_images(5, (4, 6)), KL | {"debias": True}
    expected, running = otdist.pairwise(images, **options), {"workers": 1, "progress": False}
    with pytest.warns(otdist.InputWarning, match="far from 1"):
        otdist.run(images[:3], tmp_path / "m", tile=2, **running, **options)
    stored = otdist.run(images, tmp_path / "m", append=True, **running, **options)
    np.testing.assert_array_equal(stored, expected)
    assert stored.settings["kl_penalty"] == 5
    with pytest.raises(otdist.InputError, match="kl_penalty"):
        otdist.run(images, tmp_path / "m", **running, **options | {"kl_penalty": 4})
    transformed = otdist.DistanceTransformer(**options).fit_transform(images)
    np.testing.assert_array_equal(transformed, expected)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"solver": "exact", "reg": None}, "exact solver does not take kl_penalty.*sinkhorn"),
        ({"solver": "greenkhorn"}, "does not take kl_penalty.*sinkhorn"),
        ({"reg": None, "epsilon": 1}, "kl_penalty needs reg"),
        ({"trace": True}, "Leave trace or kl_penalty out"),
        ({"penalty": 1}, "penalty does not go with kl_penalty"),
        ({"fraction": 0.5}, "fraction does not go with kl_penalty"),
        ({"signed": True}, "no KL divergence"),
        ({"center": True, "cost": "sqeuclidean"}, "center .* kl_penalty"),
        ({"kl_penalty": 0}, "above 0"),
        ({"kl_penalty": 1e12}, "too large for float64"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.solve(A / 360, B / 360, **KL | options)


def test_totals_whose_plan_overflows_are_refused():
    with pytest.raises(otdist.InputError, match="does not fit in float64"):
        otdist.solve(1e280 * A, 1e280 * B, **KL | {"reg": 50})


def test_neighbors_is_refused_with_the_reason():
    with pytest.raises(otdist.InputError, match="needs an exact solver"):
        otdist.neighbors(some_images(4, (4, 6)), 1, progress=False, **KL)
