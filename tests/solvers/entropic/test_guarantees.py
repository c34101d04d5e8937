"""The bounds, and the promise of `epsilon`, on seeded random problems."""

import numpy as np
import pytest
import zarr

import otdist
from tests.reference import emd, random_images
from tests.solvers.entropic.problems import (
    TINY,
    each_cost,
    each_solver,
    random_pair,
    scale_of,
    stops_early,
    usual_pair,
)

SLACK = 1e-13  # of the reference optimum, as a share of the largest cost


def assert_bounded(pair, result):
    slack = SLACK * scale_of(pair)
    assert 0 <= result.lower <= pair.optimum + slack
    assert pair.optimum - slack <= result.upper


def assert_feasible(pair, result):
    plan = result.plan()
    assert plan.min() >= 0
    assert pair.marginal_error(plan) <= 1e-12 and result.marginal_error <= 1e-9
    assert (plan * pair.matrix).sum() == pytest.approx(result.value, abs=1e-9 * scale_of(pair))
    assert result.lower <= result.value <= result.upper


def assert_within_epsilon(pair, result, epsilon):
    assert result.converged and result.upper - result.lower <= epsilon
    assert -SLACK * scale_of(pair) <= result.value - pair.optimum <= epsilon
    assert_bounded(pair, result)
    assert_feasible(pair, result)


@stops_early
@each_solver
@each_cost
def test_the_bounds_hold_at_any_iterate(solver, cost):
    rng = np.random.default_rng(0)
    for seed in range(25):
        pair = random_pair(seed, cost)
        reg, max_iter = scale_of(pair) * 10 ** rng.uniform(-7, 2), int(2 ** rng.uniform(0, 8))
        result = pair.solve(solver, reg=reg, max_iter=max_iter)
        assert np.isfinite(result.value) and result.iterations <= max_iter
        assert_bounded(pair, result)


@each_solver
@each_cost
def test_epsilon_is_kept(solver, cost):
    rng = np.random.default_rng(1)
    for seed in range(100, 115):
        pair = random_pair(seed, cost)
        epsilon = scale_of(pair) * 10 ** rng.uniform(-2.5, 1.5)
        assert_within_epsilon(pair, pair.solve(solver, epsilon=epsilon), epsilon)


@each_solver
@each_cost
def test_epsilon_is_kept_on_the_schedule_of_the_paper(solver, cost):
    for seed in range(200, 204):
        pair = random_pair(seed, cost)
        epsilon = scale_of(pair) / 5
        assert_within_epsilon(pair, pair.solve(solver, epsilon=epsilon, schedule="paper"), epsilon)


@stops_early
@each_solver
@each_cost
@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
def test_a_plan_that_is_cut_short_is_still_feasible(solver, cost, schedule):
    for seed, max_iter in enumerate([1, 2, 5, 17, 40], 300):
        pair = random_pair(seed, cost)
        epsilon = scale_of(pair) / 1000
        result = pair.solve(solver, epsilon=epsilon, schedule=schedule, max_iter=max_iter)
        assert result.iterations <= max_iter
        assert result.converged == (result.upper - result.lower <= epsilon)
        assert_bounded(pair, result)
        assert_feasible(pair, result)


@each_solver
def test_the_certificate_saves_iterations(solver):
    pair = usual_pair("cityblock")
    adaptive = pair.solve(solver, epsilon=0.2)
    paper = pair.solve(solver, epsilon=0.2, schedule="paper")
    assert adaptive.iterations < paper.iterations / 2


@each_solver
def test_the_schedule_of_the_paper_has_its_reg_and_tol(solver):
    trace = TINY.solve(solver, epsilon=0.5, schedule="paper", trace=True).trace
    np.testing.assert_allclose(trace.reg, 0.5 / (2 * np.log(12)))
    accuracy = 0.5 / (8 * 4)
    # Within half of it from marginals that were smoothed by an eighth of it on each side.
    assert trace.marginal_error[-1] <= accuracy


@stops_early
def test_the_bounds_after_two_fits():
    result = TINY.solve("sinkhorn", reg=1, max_iter=2, extrapolate=False)
    assert (result.lower, result.upper) == pytest.approx((0.8091101, 1.4637909), abs=1e-7)


@each_solver
def test_a_barred_move_stays_out_of_the_value(solver):
    pair = usual_pair("matrix")
    pair.cost[np.argmax(pair.a), np.argmax(pair.b)] = 1e4
    assert_within_epsilon(pair, pair.solve(solver, epsilon=0.5), 0.5)


@each_solver
def test_a_run_stores_the_lower_bounds(solver, tmp_path):
    X = random_images(np.random.default_rng(5), 3, (4, 6))
    store = tmp_path / "m.zarr"
    otdist.run(X, store, solver=solver, epsilon=0.2, tile=2, workers=1, progress=False)
    lower, value = (zarr.open_group(store)[name][:] for name in ("lower", "distance"))
    optimum = np.array([[emd(a, b) for b in X] for a in X])
    assert (lower <= optimum + 1e-12).all() and (optimum <= value + 1e-12).all()
    assert (value - lower <= 0.2).all()
