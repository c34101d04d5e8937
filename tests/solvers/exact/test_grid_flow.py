"""What only the cityblock flows face: odd axes, noise, and faulty flows."""

import pickle

import numpy as np
import pytest

import otdist
from otdist.distance.geometry.offers import Axis
from otdist.distance.mass.base import Reservoir
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.grid_flow import bracketing
from otdist.solvers.exact.grid_flow.grainy import algorithm as grainy
from otdist.solvers.exact.grid_flow.large import PushRelabel
from otdist.solvers.exact.grid_flow.network.edge_list_simplex import EdgeListSimplex
from otdist.solvers.exact.proof.edge_flows import check_edge_flow
from otdist.solvers.exact.proof.verdict import new_verdicts
from otdist.solvers.exact.route import exact_solver
from otdist.solvers.jit.decorators import jit_entry
from tests.geometries import make_geometry
from tests.reference import A, B, random_images, unit
from tests.solvers.exact.grids import (
    Problem,
    assert_solves,
    clouds,
    cost_of,
    on_axes,
)


def test_a_huge_penalty_on_equal_totals_gives_the_balanced_value():
    geometry = on_axes([Axis(np.arange(6.0)), Axis(np.arange(9.0))])
    value = exact_solver(geometry, Reservoir(1e15, 1)).solve(unit(A), unit(B)).value
    assert value == pytest.approx(1.47104910340, rel=1e-10)


def test_edges_too_unlike_for_whole_weights_go_another_way():
    geometry = on_axes([Axis(np.array([0, 1e-13, 1.7e-13, 1e3]))] * 2)
    a, b = (unit(image) for image in random_images(np.random.default_rng(0), 2, (4, 4)))
    assert_solves(exact_solver(geometry), Problem(geometry, a, b))


def test_a_large_torus_takes_the_short_way_round():
    geometry = on_axes([Axis(np.arange(n * 1.0), 1.0, n) for n in (201, 300)])
    a = np.pad(np.random.default_rng(1).random((20, 30)), [(0, 181), (0, 270)])
    result = exact_solver(geometry).solve(unit(a), unit(np.roll(a, (150, 260), (0, 1))))
    assert result.value == pytest.approx(51 + 40, rel=1e-12)


def test_spacings_that_cannot_be_told_apart_are_refused():
    volume = np.ones((2, 5, 6))
    with pytest.raises(otdist.InputError, match="spacing"):
        otdist.solve(volume, volume, spacing=(1e20, 1, 0.7))


def test_noise_leaves_the_simplex_and_smooth_images_do_not(monkeypatch):
    noise = np.random.default_rng(0).random((2, 24, 25, 26))
    images = np.array([*map(unit, noise), unit(np.indices(noise.shape[1:]).sum(axis=0))])
    geometry = make_geometry("cityblock", (1, 1.1, 1), *[noise.shape[1:]] * 2)
    solved, solve = [], PushRelabel.solve
    monkeypatch.setattr(PushRelabel, "solve", lambda *given: solved.append(1) or solve(*given))
    solver, pairs = exact_solver(geometry), np.array([[0, 2], [0, 1]])
    (values, _, _), f, g = solver.potentials_of_pairs(images, images, pairs)
    assert len(solved) == 1
    assert f @ images[0] + np.sum(g * images[[2, 1]], axis=1) == pytest.approx(values, rel=1e-10)
    assert solver.solve_pairs(images, images, pairs).value.tolist() == values.tolist()
    result = pickle.loads(pickle.dumps(solver.solve(images[1], images[0])))
    assert result.value == values[1]
    assert cost_of(result.plan(), geometry, *images[1::-1]) == pytest.approx(values[1], rel=1e-10)


@pytest.fixture(scope="module")
def noise():
    """Two framed images of noise, their geometry, and their distance by the edge-list simplex."""
    images = np.pad(np.random.default_rng(0).random((2, 125, 131)), [(0, 0), (3, 1), (1, 2)])
    geometry, (a, b) = make_geometry("cityblock", 1, *[images.shape[1:]] * 2), map(unit, images)
    return geometry, a, b, EdgeListSimplex(geometry.positions).prove(Pairs.one(a, b))["value"][0]


@pytest.mark.parametrize("rtol", [0, 1e-7, 0.01])
def test_grainy_pictures_go_to_the_splitting(noise, rtol, monkeypatch):
    (geometry, a, b, expected), solved, solve = noise, [], grainy.GrainyFlow.solve
    monkeypatch.setattr(grainy.GrainyFlow, "solve", lambda *its: solved.append(1) or solve(*its))
    monkeypatch.setattr(PushRelabel, "solve", None)
    solver = exact_solver(geometry, rtol=rtol)
    result = pickle.loads(pickle.dumps(solver.solve(a, b)))
    assert solved
    assert result.lower <= expected <= result.upper <= result.lower * (1 + max(rtol, 1e-8))
    assert (result.value > expected * (1 + 1e-12)) == (rtol == 0.01)
    assert solver.solve(b, a).value == result.value
    assert result.lower <= cost_of(result.plan(), geometry, a, b) <= result.upper


def test_push_relabel_takes_over_from_a_finish_that_gives_up(noise, monkeypatch):
    (geometry, a, b, expected), given_up = noise, []
    monkeypatch.setattr(grainy, "make_optimal", lambda *_: given_up.append(1))
    assert exact_solver(geometry).solve(a, b).value == pytest.approx(expected, rel=1e-12)
    assert given_up


def test_chebyshev_turns_a_batch_of_large_pairs_part_by_part():
    image = np.random.default_rng(0).random((100, 110))
    images = np.array([unit(np.pad(image, pads)) for pads in ([(0, 1), (0, 2)], [(1, 0), (2, 0)])])
    solver = exact_solver(make_geometry("chebyshev", 1, (101, 112), (101, 112)))
    pairs = np.array([[0, 1], [1, 1], [1, 0]])
    (values, _, _), f, g = solver.potentials_of_pairs(images, images, pairs)
    assert values == pytest.approx([2, 0, 2], rel=1e-12)
    duals = np.sum(f * images[pairs[:, 0]] + g * images[pairs[:, 1]], axis=1)
    assert duals == pytest.approx(values, abs=1e-10)


def test_a_flow_that_loses_mass_gives_no_bounds(monkeypatch):
    a, b = np.reshape(clouds(np.random.default_rng(2), (100, 90)), (2, 100, 90))
    split = bracketing.split_flow
    monkeypatch.setattr(bracketing, "split_flow", lambda x, supply, *y: split(x, 0.99 * supply, *y))
    assert otdist.solve(a, b, rtol=0.1).value == otdist.solve(a, b).value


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
    algorithm = EdgeListSimplex(
        on_axes([Axis(np.arange(6.0)), Axis(np.arange(9.0), 1.0, 9)]).offer, price
    )
    flow, verdicts = algorithm.flow(unit(A), unit(B), price)[0], new_verdicts(1)
    changed = FAULTS[fault](flow)
    _check(
        algorithm.grid,
        unit(A),
        unit(B),
        changed if type(changed) is type(flow) else flow,
        price,
        verdicts,
    )
    assert verdicts["proved"][0] == (fault == "none")
