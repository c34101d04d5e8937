"""The Sinkhorn divergence."""

import itertools

import numpy as np
import ot
import pytest
from scipy.special import rel_entr

import otdist
from otdist.distance.distance import Distance, make_distance
from otdist.solvers.entropic.paper.solver import MethodSolver
from tests.distance.cases import NORMS, flat_costs, great_circles
from tests.reference import cost_matrix, random_images, unit
from tests.solvers.entropic.problems import each_cost, each_solver

IMAGES = random_images(np.random.default_rng(0), 3, (3, 5))


def regularised_cost(a, b, matrix, reg):
    a, b = unit(a), unit(b)
    matrix, a, b = matrix[np.ix_(a > 0, b > 0)], a[a > 0], b[b > 0]
    plan = ot.sinkhorn(a, b, matrix, reg, stopThr=1e-12, numItermax=100_000)
    return (plan * matrix).sum() + reg * rel_entr(plan, np.outer(a, b)).sum()


@each_solver
def test_three_points(solver):
    result = otdist.solve([6, 3, 1], [2, 3, 5], "sqeuclidean", solver, reg=1, debias=True)
    assert result.converged and result.value == pytest.approx(0.7412894, abs=1e-7)


@each_solver
@each_cost
def test_the_divergence_is_symmetric_positive_and_zero_on_the_diagonal(solver, cost, tmp_path):
    matrix = cost_matrix((3, 5), "euclidean" if cost == "matrix" else cost)
    terms = np.array([[regularised_cost(a, b, matrix, 1.5) for b in IMAGES] for a in IMAGES])
    expected = terms - (terms.diagonal() + terms.diagonal()[:, None]) / 2
    cost = matrix if cost == "matrix" else cost
    options = {"cost": cost, "solver": solver, "reg": 1.5, "tol": 1e-5, "debias": True}
    both_triangles = otdist.pairwise(IMAGES, IMAGES, **options)
    stored = otdist.run(IMAGES, tmp_path / "m.zarr", tile=2, workers=1, progress=False, **options)
    singly = np.array([[otdist.solve(a, b, **options).value for b in IMAGES] for a in IMAGES])
    for values in both_triangles, stored.to_numpy(), singly:
        np.testing.assert_allclose(values, expected, atol=1e-7)
        assert not values.diagonal().any() and values.min() >= 0


@pytest.mark.parametrize("through", ["pairwise", "run"])
def test_an_own_term_is_not_solved_for_each_pair(through, monkeypatch, tmp_path):
    X, solved = random_images(np.random.default_rng(1), 24, (3, 5)), []
    solve_pairs = MethodSolver.solve_pairs

    def counting(self, rows, columns, pairs):
        solved.extend(rows[i].tobytes() for i, j in pairs if (rows[i] == columns[j]).all())
        return solve_pairs(self, rows, columns, pairs)

    monkeypatch.setattr(MethodSolver, "solve_pairs", counting)
    options = {"solver": "greenkhorn", "reg": 2, "debias": True}
    if through == "pairwise":
        otdist.pairwise(X[:12], X[12:], **options)
    else:
        otdist.run(X[:12], tmp_path / "m", X[12:], tile=3, workers=1, progress=False, **options)
    assert len(solved) == len(set(solved)) == 24


@each_solver
def test_an_own_term_that_does_not_converge_is_reported(solver):
    point = np.eye(1, 15).reshape(3, 5)
    options = {"solver": solver, "reg": 0.5, "tol": 1e-12, "max_iter": 3, "debias": True}
    with pytest.warns(otdist.ConvergenceWarning):
        assert not otdist.solve(IMAGES[0], point, **options).converged


def geometries():
    """The shape, keywords and costs of grids of every kind, also as matrices, and of the globe."""
    globe = [-80, -30, 0, 45, 90], np.arange(0, 360, 45)
    yield (5, 8), {"cost": "haversine", "coords": globe}, great_circles(globe)
    for shape, periodic in [
        ((6,), [0]),
        ((5, 4), []),
        ((6, 4), [0]),
        ((4, 6), [0, 1]),
        ((3, 4, 4), []),
    ]:
        periods = [n if axis in periodic else np.inf for axis, n in enumerate(shape)]
        for cost, shift in itertools.product(NORMS, (0, 0.4)):
            places = [np.arange(n) + shift * (np.arange(n) % 3 == 1) for n in shape]
            coords = [
                [*row, end] if end < np.inf else row
                for row, end in zip(places, periods, strict=True)
            ]
            costs = flat_costs(cost, places, np.array(periods))
            yield shape, {"cost": cost, "coords": coords, "periodic": periodic}, costs
            yield shape, {"cost": costs + 5000}, costs


@pytest.mark.parametrize("reg", [0.1, 0.6, 3, 1e3, 1e6])
def test_a_kernel_is_refused_just_where_it_has_a_negative_eigenvalue(reg):
    for shape, keywords, costs in geometries():
        options = {"solver": "sinkhorn", "reg": reg, "debias": True, **keywords}
        least = np.linalg.eigvalsh(np.exp(-costs / reg)).min()
        if least > -1e-13:
            make_distance(shape, shape, **options)
        elif least < -1e-4 * min(1, costs.max() / reg):
            with pytest.raises(otdist.InputError, match="not positive definite"):
                make_distance(shape, shape, **options)


def test_chebyshev_is_refused_on_volumes_but_a_store_of_it_still_opens():
    options = {"cost": "chebyshev", "solver": "sinkhorn", "reg": 3, "debias": True}
    with pytest.raises(otdist.InputError, match="not positive definite"):
        otdist.solve(np.ones((4, 4, 5)), np.ones((4, 4, 5)), volumes=True, **options)
    saved = make_distance((4, 4, 5), None, **options).to_json()
    assert Distance.from_json(saved, {}).to_json() == saved
