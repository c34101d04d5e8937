"""Each solver is its own method of Lin, Ho and Jordan (2022), and keeps its theorem."""

import itertools

import numpy as np
import pytest

from tests import data
from tests.reference import random_images
from tests.solvers.entropic import plain
from tests.solvers.entropic.problems import (
    TINY,
    Pair,
    each_cost,
    each_solver,
    random_pair,
    scale_of,
    stops_early,
    usual_pair,
)

AS_PRINTED = {"sinkhorn": {"extrapolate": False}}


def on_supports(pair, plan):
    return plan[np.ix_(pair.a.ravel() > 0, pair.b.ravel() > 0)]


def assert_same_iterates(pair, solver, reg, counts, options=None):
    dense = plain.Dense(pair.a, pair.b, pair.matrix, reg)
    iterates = itertools.islice(plain.METHODS[solver](dense, **options or {}), max(counts))
    options = options or AS_PRINTED.get(solver, {})
    for count, (plan, error) in enumerate(iterates, 1):
        if count in counts:
            result, expected = pair.solve(solver, reg=reg, max_iter=count, **options), plan()
            np.testing.assert_allclose(on_supports(pair, result.plan()), expected, 1e-8, 1e-14)
            assert result.value == pytest.approx(dense.cost(expected), rel=1e-8)
            assert result.marginal_error == pytest.approx(error, rel=1e-7)


@stops_early
@each_solver
@each_cost
def test_the_first_iterates_are_those_of_plain_numpy(solver, cost):
    assert_same_iterates(usual_pair(cost), solver, 0.7, range(1, 9))


@stops_early
@each_cost
@pytest.mark.parametrize("solver", ["greenkhorn", "sag"])
def test_hundreds_of_line_updates_are_those_of_plain_numpy(solver, cost):
    assert_same_iterates(usual_pair(cost), solver, 0.2, [50, 300])


@stops_early
@pytest.mark.parametrize(
    "solver, options",
    [("sag", {"seed": 7}), ("accelerated-sinkhorn", {"step_scale": 1})],
    ids=["seed", "step_scale"],
)
def test_an_option_changes_the_iterates_as_in_plain_numpy(solver, options):
    assert_same_iterates(usual_pair("cityblock"), solver, 0.7, [1, 2, 8], options)


@stops_early
def test_a_column_wins_a_tie_in_greenkhorn():
    pair = Pair(np.array([1.0, 3]), np.array([1.0, 3]), np.array([[0.0, 1], [1, 0]]))
    plan = pair.solve("greenkhorn", reg=1, max_iter=1).plan()
    assert plan[:, 0].sum() == pytest.approx(0.25)


# For Tiny at reg 1 and 0.2, then MNIST's first two test digits at the same two.
VALUES = 1.4113385, 1.3000456, 5.7365073, 5.1254695
# With how far a count may be off: line searches and long steps depend on rounding.
COUNTS = [
    ("sinkhorn", {"extrapolate": False}, (19, 36, 61, 374), 0),
    ("greenkhorn", {}, (44, 104, 3502, 20865), 0.01),
    ("apdamd", {}, (3703, 7739, 215, 459), 0.25),
    ("apdagd", {}, (3483, 7463, 181, 376), 0.25),
    ("aam", {}, (2842, 5303, 143, 375), 0.35),
    ("accelerated-sinkhorn", {"step_scale": 1}, (18, 36, 61, 374), 0),
    ("accelerated-sinkhorn", {}, (18, 27, 29, 65), 0.25),
    ("sag", {}, (129, 165, 11484, 70064), 0.25),
]


@pytest.mark.parametrize("solver, options, counts, leeway", COUNTS)
@pytest.mark.parametrize("case", range(4), ids=["tiny-1", "tiny-0.2", "digits-1", "digits-0.2"])
def test_reference_values_and_counts(solver, options, counts, leeway, case):
    pair, tol = (TINY, 1e-6) if case < 2 else (Pair(*data.mnist(2), "cityblock"), 1e-3)
    result = pair.solve(solver, reg=0.2 if case % 2 else 1, tol=tol, **options)
    assert result.value == pytest.approx(VALUES[case], abs=tol * pair.matrix.max())
    assert result.iterations == pytest.approx(counts[case], rel=leeway, abs=0)


def most_iterations(solver, dense, tol):
    size, log_least = max(dense.log_kernel.shape), np.log(dense.mass.min())
    radius = -dense.log_kernel.min() + np.log(size) - log_least
    return {
        "sinkhorn": 2 + 4 * radius / tol,  # Dvurechensky et al., 2018
        "greenkhorn": 2 + 112 * size * (radius - log_least) / tol,  # Theorem 3.7
        "accelerated-sinkhorn": 1 + (16 * size**0.5 * radius / tol) ** (2 / 3),  # Theorem 5.3
    }.get(solver, 1 + (128 * size * radius / tol) ** 0.5)  # Theorem 4.4, and its like


@each_cost
@pytest.mark.parametrize("solver", [name for name in plain.METHODS if name != "sag"])
def test_iterations_respect_the_theorems(solver, cost):
    options = (AS_PRINTED | {"accelerated-sinkhorn": {"step_scale": 1}}).get(solver, {})
    for seed, (steepness, tol) in enumerate(itertools.product([3, 30, 300], [0.1, 1e-3]), 400):
        pair = random_pair(seed, cost)
        reg = scale_of(pair) / steepness
        result = pair.solve(solver, reg=reg, tol=tol, **options)
        dense = plain.Dense(pair.a, pair.b, pair.matrix, reg)
        assert result.converged and result.iterations <= most_iterations(solver, dense, tol)


@pytest.mark.parametrize("n", [4, 25, 100])
def test_the_dual_solution_of_proposition_4_7_grows_with_n(n):
    """APDAGD's first analysis took the norm of the dual solution to be constant."""
    epsilon, uniform = 0.5, np.full(n, 1 / n)
    reg = epsilon / (4 * np.log(n))
    sigma = 1 + reg - epsilon / 2
    result = Pair(uniform, uniform, np.ones((n, n))).solve("sinkhorn", reg=reg, extrapolate=False)
    assert result.iterations == 1
    # The plan is exp((α_i + β_j − C_ij)/reg − 1).
    sums = 1 + reg * (np.log(result.plan()) + 1)
    np.testing.assert_allclose(sums, 0.7771434 if n == 100 else sigma, atol=1e-7)
    shortest, *_ = np.linalg.lstsq(np.hstack([np.eye(n), np.eye(n)]), sums.diagonal())
    assert np.linalg.norm(shortest) == pytest.approx(sigma * np.sqrt(n / 2))


@stops_early
@pytest.mark.parametrize("floor", [0, 1e-6, 1e-60])
@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean"])
def test_greenkhorn_finds_the_furthest_among_hundreds_of_unlike_lines(cost, floor):
    a, b = random_images(np.random.default_rng(5), 2, (7, 19), 0.5) ** 4
    floors = floor * np.random.default_rng(6).random((2, 7, 19))
    pair = Pair(a + floors[0], b + floors[1], cost, (1.25, 0.75))
    assert_same_iterates(pair, "greenkhorn", 1.0, [100, 600])
