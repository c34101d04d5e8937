"""What every entropic solver of the registry promises at a given `reg`, on every kind of cost."""

import tracemalloc

import numpy as np
import pytest

import otdist
from tests.reference import random_images, sinkhorn
from tests.solvers.entropic.problems import (
    ENTROPIC,
    Pair,
    each_cost,
    each_solver,
    random_pair,
    scale_of,
    stops_early,
    usual_pair,
)


@each_solver
@each_cost
@pytest.mark.parametrize("reg", [2, 0.3])
def test_the_value_is_that_of_the_converged_reference(solver, cost, reg):
    pair = usual_pair(cost)
    result = pair.solve(solver, reg=reg)
    assert result.converged and result.marginal_error <= 1e-6
    expected = sinkhorn(pair.a, pair.b, pair.matrix, reg)
    assert result.value == pytest.approx(expected, abs=1e-6 * pair.matrix.max())
    assert result.lower <= pair.optimum <= result.upper


@each_solver
@each_cost
def test_the_plan_has_the_reported_cost_and_error(solver, cost):
    pair = usual_pair(cost)
    result = pair.solve(solver, reg=1, tol=1e-3)
    plan = result.plan()
    assert plan.min() >= 0
    assert not plan[pair.a.ravel() == 0].any() and not plan[:, pair.b.ravel() == 0].any()
    assert (plan * pair.matrix).sum() == pytest.approx(result.value, rel=1e-9)
    assert pair.marginal_error(plan) == pytest.approx(result.marginal_error, abs=1e-9)


@each_solver
@each_cost
def test_a_reg_at_which_the_kernel_underflows(solver, cost):
    pair = usual_pair(cost)
    reg = pair.matrix.max() / 2000
    result = pair.solve(solver, reg=reg, tol=1e-3)
    expected = sinkhorn(pair.a, pair.b, pair.matrix, reg)
    assert result.converged
    assert result.value == pytest.approx(expected, abs=1e-3 * pair.matrix.max())


@each_solver
@each_cost
def test_masses_of_very_different_sizes(solver, cost):
    for seed in 1253, 1257, 1261:
        pair = random_pair(seed, cost)
        pair, reg = pair._replace(a=pair.a**20, b=pair.b**40), scale_of(pair) / 800
        result = pair.solve(solver, reg=reg, tol=1e-2, max_iter=10**6)
        assert result.converged
        # The entropy of a plan is at most the logarithm of its size.
        room = reg * np.log(pair.matrix.size) + 1e-2 * scale_of(pair)
        assert result.value == pytest.approx(pair.optimum, abs=room)


@each_solver
@each_cost
def test_a_huge_reg_gives_the_product_of_the_marginals(solver, cost):
    pair = usual_pair(cost)
    expected = pair.a.ravel() @ pair.matrix @ pair.b.ravel() / pair.a.sum() / pair.b.sum()
    result = pair.solve(solver, reg=1e200)
    assert result.converged and result.value == pytest.approx(expected, rel=1e-5)


@each_solver
@each_cost
@pytest.mark.parametrize("accuracy", [{"reg": 0.5}, {"reg": 1e-4}, {"epsilon": 0.01}], ids=str)
def test_one_iteration_is_unconverged_but_its_bounds_hold(solver, cost, accuracy):
    pair = usual_pair(cost)
    with pytest.warns(otdist.ConvergenceWarning, match="max_iter"):
        result = pair.solve(solver, max_iter=1, **accuracy)
    assert not result.converged and result.iterations == 1
    assert np.isfinite(result.value)
    assert result.lower <= pair.optimum <= result.upper <= pair.matrix.max()


@each_solver
@pytest.mark.parametrize(
    "cost, distance", [("cityblock", 7), ("sqeuclidean", 25), ("euclidean", 5)]
)
@pytest.mark.parametrize("accuracy", [{"reg": 0.01}, {"epsilon": 0.1}], ids=str)
def test_one_pixel_has_only_one_plan(solver, cost, distance, accuracy):
    a, b = np.zeros((2, 5, 7))
    a[0, 1] = b[3, 5] = 1
    result = otdist.solve(a, b, cost, solver, **accuracy)
    assert result.converged and result.value == pytest.approx(distance)


@each_solver
@pytest.mark.parametrize("accuracy", [{"reg": 1}, {"epsilon": 0.1}], ids=str)
def test_moves_that_cost_nothing(solver, accuracy):
    free = otdist.solve([1, 2], [3, 1, 1], np.zeros((2, 3)), solver, **accuracy)
    still = otdist.solve([[2]], [[3]], "cityblock", solver, **accuracy)
    for result in free, still:
        assert result.converged and result.value == result.lower == result.upper == 0


@each_solver
@each_cost
@pytest.mark.parametrize("accuracy", [{"reg": 1, "tol": 1e-4}, {"epsilon": 0.3}], ids=str)
def test_solve_pairwise_and_run_agree(solver, cost, accuracy, tmp_path):
    pair, rng = usual_pair(cost), np.random.default_rng(2)
    X, Y = random_images(rng, 3, pair.a.shape), random_images(rng, 2, pair.b.shape)
    kept = X.copy()
    options = {"cost": pair.cost, "solver": solver, "spacing": pair.spacing, **accuracy}
    matrix = otdist.pairwise(X, Y, **options)
    singly = [[otdist.solve(a, b, **options).value for b in Y] for a in X]
    stored = otdist.run(X, tmp_path / "m.zarr", Y, tile=2, workers=1, progress=False, **options)
    np.testing.assert_array_equal(matrix, singly)
    np.testing.assert_array_equal(stored.to_numpy(), matrix)
    np.testing.assert_array_equal(otdist.pairwise(X, Y, workers=2, **options), matrix)
    np.testing.assert_array_equal(X, kept)


@each_solver
def test_a_matrix_says_how_many_cells_did_not_converge(solver, tmp_path):
    X = random_images(np.random.default_rng(3), 4, (4, 6))
    options = {"solver": solver, "reg": 1, "max_iter": 1}
    with pytest.warns(otdist.ConvergenceWarning, match="4 of 4 cells"):
        otdist.pairwise(X[:2], X[2:], **options)
    with pytest.warns(otdist.ConvergenceWarning, match="4 pairs"):
        otdist.run(X[:2], tmp_path / "m.zarr", X[2:], workers=1, progress=False, **options)


@stops_early
@pytest.mark.parametrize("solver", [name for name in ENTROPIC if name != "sag"])
@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean"])
def test_a_separable_cost_needs_no_matrix(solver, cost):
    pair = Pair(*random_images(np.random.default_rng(4), 2, (70, 80), empty=0), cost)
    pair.solve(solver, epsilon=5, max_iter=1)  # compiles
    tracemalloc.start()
    try:
        pair.solve(solver, epsilon=5, max_iter=3)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < pair.a.size**2  # one byte for each pair of pixels


@each_solver
def test_the_units_of_the_cost_do_not_matter(solver):
    pair = usual_pair("cityblock")
    expected = pair.solve(solver, reg=1, tol=1e-4).value
    for length in 1e-30, 1e30:
        scaled = pair._replace(spacing=length * np.array(pair.spacing))
        result = scaled.solve(solver, reg=length, tol=1e-4, max_iter=100_000)
        assert result.converged and result.value == pytest.approx(expected * length, rel=1e-3)
