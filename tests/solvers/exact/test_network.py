"""The cityblock flow on uneven and periodic axes, and with a reservoir."""

import numpy as np
import pytest

from otdist.distance.geometry.offers import Axis
from otdist.distance.mass.base import NO_RESERVOIR, Reservoir
from otdist.solvers.exact.algorithm import Route
from otdist.solvers.exact.grid_flow.network.edge_list_simplex import EdgeListSimplex
from otdist.solvers.exact.grid_flow.network.partial import PenaltySearch
from otdist.solvers.exact.proof.edge_flows import check_edge_flow
from otdist.solvers.exact.proof.verdict import new_verdicts
from otdist.solvers.exact.route import exact_solver
from otdist.solvers.exact.solver import ExactSolver
from otdist.solvers.jit.decorators import jit_entry
from tests.reference import A, B, random_images, unit
from tests.solvers.exact.grids import Problem, assert_solves, on_axes, random_problem


def problems(count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        axes = 1 + seed % 3
        shape = (rng.integers(2, 8), *rng.integers(1, [0, 2, 14, 6][axes], axes - 1))
        yield seed, rng, random_problem(rng, tuple(map(int, rng.permutation(shape))))


def solver_with(path):
    """No other path can stand in for it."""
    return ExactSolver([Route(lambda: path)])


def test_balanced_with_any_total():
    for seed, rng, (geometry, a, b) in problems(150):
        total, solver = 2.0 ** rng.integers(-200, 200), solver_with(EdgeListSimplex(geometry.offer))
        assert_solves(solver, Problem(geometry, total * a, total * b), label=seed)


def test_penalty():
    for seed, rng, (geometry, a, b) in problems(200):
        price = rng.choice([0.5, 1, 2, 10 ** rng.uniform(-3, 3), rng.uniform(1, 10)])
        problem = Problem(geometry, 7 * a, rng.choice([0, 7, 7, 9, 1e-3]) * b)
        solver = solver_with(EdgeListSimplex(geometry.offer, price))
        assert_solves(solver, problem, Reservoir(price, 1), seed)


def test_fraction():
    for seed, rng, problem in problems(150):
        share = rng.choice([0.5, 0.1, rng.random() ** 3])
        solver = solver_with(PenaltySearch(problem.geometry.offer, share))
        assert_solves(solver, problem, Reservoir(0, share), seed)


def test_a_huge_penalty_on_equal_totals_gives_the_balanced_value():
    geometry = on_axes([Axis(np.arange(6.0)), Axis(np.arange(9.0))])
    value = exact_solver(geometry, Reservoir(1e15, 1)).solve(unit(A), unit(B)).value
    assert value == pytest.approx(1.47104910340, rel=1e-10)


def test_edges_too_unlike_for_whole_weights_go_another_way():
    geometry = on_axes([Axis(np.array([0, 1e-13, 1.7e-13, 1e3]))] * 2)
    a, b = (unit(image) for image in random_images(np.random.default_rng(0), 2, (4, 4)))
    assert_solves(exact_solver(geometry), Problem(geometry, a, b))


@pytest.mark.parametrize("reservoir", [NO_RESERVOIR, Reservoir(2.5, 1), Reservoir(0, 0.2)])
def test_a_value_does_not_depend_on_the_pairs_before_it(reservoir):
    geometry = on_axes([Axis(np.arange(9.0), 1.0, 9.0), Axis(np.arange(11.0) ** 1.5)])
    images = np.array([unit(x) for x in random_images(np.random.default_rng(3), 6, (99,), 0.8)])
    pairs = np.argwhere(np.ones((6, 6))).copy()
    together = exact_solver(geometry, reservoir).solve_pairs(images, images, pairs).value
    alone = [exact_solver(geometry, reservoir).solve(*images[pair]).value for pair in pairs]
    assert together.tolist() == alone


def test_a_large_torus_takes_the_short_way_round():
    geometry = on_axes([Axis(np.arange(n * 1.0), 1.0, n) for n in (201, 300)])
    a = np.pad(np.random.default_rng(1).random((20, 30)), [(0, 181), (0, 270)])
    result = exact_solver(geometry).solve(unit(a), unit(np.roll(a, (150, 260), (0, 1))))
    assert result.value == pytest.approx(51 + 40, rel=1e-12)


@jit_entry
def _check(grid, a, b, flow, price, verdicts):
    check_edge_flow(grid, a, b, flow, price, verdicts[0])


def add_a_loop(flow):
    flow.amount[2, [0, 9]] += 1, -1
    flow.amount[1, [1, 0]] += 1, -1


def add_a_loop_and_steepen(flow):
    add_a_loop(flow)
    flow.height[:] *= 3


FAULTS = {
    "none": lambda flow: None,
    "a loop": add_a_loop,
    "a loop under heights that are too steep": add_a_loop_and_steepen,
    "lost mass": lambda flow: np.multiply(flow.amount, 1 - 1e-9, out=flow.amount),
    "no number": lambda flow: flow.amount.__setitem__((2, 7), np.nan),
    "no heights": lambda flow: flow.height.fill(0),
    "a place twice": lambda flow: flow.kept.__setitem__((2, 1), 0),
    "a place outside": lambda flow: flow.kept.__setitem__((1, 5), 6),
    "a row left out": lambda flow: flow._replace(size=(1, 5, 9)),
}


@pytest.mark.parametrize("price", [np.inf, 2.0])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_flow_is_not_proved(fault, price):
    path = EdgeListSimplex(
        on_axes([Axis(np.arange(6.0)), Axis(np.arange(9.0), 1.0, 9)]).offer, price
    )
    flow, verdicts = path.flow(unit(A), unit(B), price)[0], new_verdicts(1)
    changed = FAULTS[fault](flow)
    _check(
        path.grid,
        unit(A),
        unit(B),
        changed if type(changed) is type(flow) else flow,
        price,
        verdicts,
    )
    assert verdicts["proved"][0] == (fault == "none")
