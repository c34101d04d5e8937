"""Entropic potentials at every pixel, and the divergence's derivatives in the masses."""

import numpy as np
import pytest
from scipy.special import logsumexp

import otdist
from otdist.distance.distance import make_distance
from otdist.solvers.routes import build_solver
from tests.reference import A, B, cost_matrix, random_images

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ONE_PAIR = np.zeros((1, 2), np.int64)
each_rule = pytest.mark.parametrize("penalty", [None, 3.0])
each_route = pytest.mark.parametrize(
    "shape, cost", [((4, 5), "cityblock"), ((9, 12), "sqeuclidean"), ((4, 5), "euclidean")], ids=str
)


def posed(images, cost, solver="sinkhorn", **options):
    distance = make_distance(images[0].shape, images[0].shape, cost, solver, tol=1e-11, **options)
    return build_solver(distance), distance.masses(np.array(images))


@each_route
@each_rule
@pytest.mark.parametrize("reg", [1.0, 0.05])
def test_each_potential_is_the_fit_to_the_other_at_every_pixel(shape, cost, penalty, reg):
    images = random_images(np.random.default_rng(0), 3, shape) / 9
    solver, masses = posed(images, cost, reg=reg, kl_penalty=penalty)
    pairs, costs = np.array([[0, 1], [2, 0]]), cost_matrix(shape, cost)
    values, fs, gs = solver.potentials_of_pairs(masses, masses, pairs)
    np.testing.assert_array_equal(values.value, solver.solve_pairs(masses, masses, pairs).value)
    step = -reg * (penalty / (penalty + reg) if penalty else 1)
    for (a, b), f, g in zip(masses[pairs], fs, gs, strict=True):
        np.testing.assert_allclose(f, step * logsumexp((g - costs) / reg, 1, b), atol=1e-7)
        np.testing.assert_allclose(g, step * logsumexp((f - costs) / reg, 1, a), atol=1e-7)
        assert penalty or f @ a == pytest.approx(g @ b)


def test_any_solver_and_any_matrix_has_them():
    rng = np.random.default_rng(1)
    a, b, costs = np.array([[0.3, 0, 0.7]]), np.array([[0.5, 0.2, 0, 0.3]]), rng.random((3, 4))
    solver = build_solver(make_distance((3,), (4,), costs, "greenkhorn", reg=0.5, tol=1e-10))
    _, (f,), (g,) = solver.potentials_of_pairs(a, b, ONE_PAIR)
    plan = a.T * b * np.exp((f[:, None] + g - costs) / 0.5)
    np.testing.assert_allclose(plan, solver.solve(a[0], b[0]).plan(), atol=1e-9)


@each_route
@each_rule
def test_derivatives_equal_one_sided_differences(shape, cost, penalty):
    images = random_images(np.random.default_rng(2), 2, shape)
    images /= images[0].sum()
    options = {"reg": 0.7, "kl_penalty": penalty, "debias": True}
    solver, masses = posed(images, cost, **options)
    values, *derivatives = solver.derivatives_of_pairs(masses, masses, np.array([[0, 1]]))
    for side, (slopes,) in enumerate(derivatives):
        if not penalty:
            slopes = (slopes - slopes @ masses[side]) / images[side].sum()
        pixels = [*np.flatnonzero(masses[side] == 0)[:3], *np.flatnonzero(masses[side])[-3:]]
        steps = np.eye(len(slopes))[pixels].reshape(-1, *shape)
        nudged = np.concatenate([images[side] + size * steps for size in (1e-6, 2e-6)])
        found = otdist.pairwise(nudged, images[[1 - side]], cost, "sinkhorn", tol=1e-11, **options)
        once, twice = (found - values.value).reshape(2, -1)
        np.testing.assert_allclose((4 * once - twice) / 2e-6, slopes[pixels], 1e-4, 1e-6)


@pytest.mark.parametrize(
    "cost, balanced, under_penalty",
    [
        ("cityblock", 0.00347110215624, 0.597818265221),
        ("sqeuclidean", 0.0191929796865, 0.726888451141),
    ],
)
def test_known_derivatives(cost, balanced, under_penalty):
    solver, (a, b) = posed([A, B], cost, reg=1, debias=True)
    (f,) = solver.derivatives_of_pairs(a[None], b[None], ONE_PAIR)[1]
    assert (f[0] - f @ a) / A.sum() == pytest.approx(balanced, rel=1e-8)
    solver, (a, b) = posed([A / 360, B / 360], cost, reg=1, debias=True, kl_penalty=5)
    (f,) = solver.derivatives_of_pairs(a[None], b[None], ONE_PAIR)[1]
    assert f[0] == pytest.approx(under_penalty, rel=1e-8)


def test_what_has_no_potentials_is_refused():
    solver, masses = posed([A, 0 * B], "cityblock", reg=1, kl_penalty=1)
    with pytest.raises(otdist.InputError, match="empty"):
        solver.potentials_of_pairs(masses, masses, np.array([[0, 1]]))
    solver = build_solver(make_distance(A.shape, A.shape, solver="sinkhorn", epsilon=1))
    with pytest.raises(otdist.InputError, match="need reg"):
        solver.potentials_of_pairs(masses, masses, ONE_PAIR)
