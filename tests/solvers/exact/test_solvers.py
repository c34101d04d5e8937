"""What every exact algorithm must get right. Each test runs over the costs or the algorithms."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.csgraph import shortest_path

import otdist
from otdist.distance.distance import make_distance
from otdist.distance.geometry.offers import Axis
from otdist.distance.mass.base import NO_RESERVOIR, Reservoir
from otdist.solvers.exact.algorithm import Route
from otdist.solvers.exact.convex_flow.algorithm import ConvexFlow
from otdist.solvers.exact.first_order.mesh import mesh_of
from otdist.solvers.exact.first_order.started import StartedSimplex
from otdist.solvers.exact.grid_flow.grainy.algorithm import GrainyFlow
from otdist.solvers.exact.grid_flow.large import PushRelabel
from otdist.solvers.exact.grid_flow.lattice import make_lattice
from otdist.solvers.exact.grid_flow.network.edge_list_simplex import EdgeListSimplex
from otdist.solvers.exact.grid_flow.network.partial import PenaltySearch
from otdist.solvers.exact.route import _turned_routes, exact_solver
from otdist.solvers.exact.solver import ExactSolver
from tests import data
from tests.geometries import make_geometry
from tests.reference import A, B, cost_matrix, emd, random_images, unit
from tests.solvers.exact.grids import (
    Problem,
    assert_solves,
    clouds,
    cost_of,
    on_axes,
    random_axis,
    random_even_problem,
    random_problem,
)

every_cost = pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean"])


def alone(algorithm):
    """A solver in which no other algorithm can stand in for this one."""
    return ExactSolver([Route(lambda: algorithm)])


def on_an_even_grid(cost, seed):
    problem = random_even_problem(seed, cost)
    return exact_solver(problem.geometry), problem


def by_push_relabel(seed):
    problem = random_even_problem(seed, "cityblock")
    return alone(PushRelabel(make_lattice(problem.geometry.even_axes))), problem


def on_square_pixels(cost, seed):
    rng = np.random.default_rng(seed)
    shape, spacing = tuple(rng.integers(2, 13, 2).tolist()), rng.choice([1, 0.3])
    _, a, b, _ = random_problem(rng, shape)
    costs = cost_matrix(shape, cost, (spacing, spacing))
    return Problem(make_geometry(cost, spacing, shape, shape), a, b, costs)


def by_splitting(seed):
    problem = on_square_pixels("cityblock", seed)
    return alone(GrainyFlow(make_lattice(problem.geometry.even_axes))), problem


def on_a_turned_grid(seed):
    geometry, a, b, costs = on_square_pixels("chebyshev", seed)
    reservoir, total = (Reservoir(0.7, 1), 1.3) if seed % 2 else (NO_RESERVOIR, 1)
    (route,) = _turned_routes(geometry, reservoir, 0.0)
    return alone(route.build()), Problem(geometry, a, total * b, costs), reservoir


def by_convex_flow(seed):
    """Half of the grids have square pixels. Empty margins shift the images against each other."""
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(3, 22 if seed % 10 == 0 else 12, 2).tolist())
    axes = [random_axis(rng, length, may_wrap=False) for length in shape]
    if seed % 2:
        axes = [Axis(np.arange(float(length)), axes[0].step) for length in shape]
    images = random_images(rng, 2, shape, empty=rng.choice([0, 0.3]))
    if seed % 3 == 0:
        images = np.ceil(2 * images)
    elif seed % 3 == 1:
        images *= 10 ** rng.uniform(-6, 0, images.shape)
    if seed % 4 > 1:
        images[0, : shape[0] // 3] = images[1, :, : shape[1] // 3] = 0
    geometry, total = on_axes(axes, "squared"), rng.choice([1, 1, 1e-30, 7e30])
    # On other pixels the finish may give up, and leave the pair to the solver on points.
    solver = alone(ConvexFlow(geometry)) if seed % 2 else exact_solver(geometry)
    return solver, Problem(geometry, *(total * unit(x) for x in images))


def on_a_line_or_ring(norm, seed):
    rng = np.random.default_rng(seed)
    length = int(rng.integers(2, 300 if seed % 20 == 0 else 30))
    problem = random_problem(rng, [(length,), (1, length), (length, 1, 1)][seed % 3], norm)
    return exact_solver(problem.geometry), problem


def on_any_axes(kind, seed):
    rng, axes = np.random.default_rng(seed), 1 + seed % 3
    shape = (rng.integers(2, 8), *rng.integers(1, [0, 2, 14, 6][axes], axes - 1))
    geometry, a, b, _ = problem = random_problem(rng, tuple(map(int, rng.permutation(shape))))
    match kind:
        case "any total":
            total = 2.0 ** rng.integers(-200, 200)
            return alone(EdgeListSimplex(geometry.offer)), Problem(geometry, total * a, total * b)
        case "penalty":
            price = rng.choice([0.5, 1, 2, 10 ** rng.uniform(-3, 3), rng.uniform(1, 10)])
            problem = Problem(geometry, 7 * a, rng.choice([0, 7, 7, 9, 1e-3]) * b)
            return alone(EdgeListSimplex(geometry.offer, price)), problem, Reservoir(price, 1)
        case "fraction":
            share = rng.choice([0.5, 0.1, rng.random() ** 3])
            return alone(PenaltySearch(geometry.offer, share)), problem, Reservoir(0, share)


def from_a_first_order_flow(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(16, 24, 2).tolist())
    geometry = make_distance(shape, shape, "euclidean", spacing=rng.uniform(1, 6, 2)).geometry
    problem = Problem(geometry, *map(unit, random_images(rng, 2, shape)))
    return alone(StartedSimplex(geometry, mesh_of(geometry.positions))), problem


def random_matrix(rng, kind):
    rows, columns = rng.integers(1, 40, 2)
    match kind:
        case "rectangular":
            return rng.random((rows, columns))
        case "ties":
            return rng.integers(0, 3, (rows, columns)).astype(float)
        case "symmetric":
            costs = rng.random((rows, rows))
            return costs + costs.T
        case "one-way metric":
            return shortest_path(rng.integers(1, 9, (rows, rows)))
        case "almost metric":
            costs = cost_matrix((9, 11), "euclidean")
            costs[tuple(rng.integers(99, size=(2, 2)))] = 0
            return costs


def on_a_matrix(kind, seed):
    rng = np.random.default_rng(seed)
    costs = random_matrix(rng, kind) * 10.0 ** rng.integers(0, 9)
    a, b = (random_images(rng, 1, (size,))[0] for size in costs.shape)
    if seed % 2:
        a, b = np.ceil(a), np.ceil(b)
    geometry = make_geometry(costs, None, a.shape, b.shape)
    return exact_solver(geometry), Problem(geometry, unit(a), unit(b), costs)


# How many seeds to try, and a function from a seed to the arguments of `assert_solves`.
RANDOM_CASES = {
    "cityblock": (600, partial(on_an_even_grid, "cityblock")),
    "sqeuclidean": (360, partial(on_an_even_grid, "sqeuclidean")),
    "euclidean": (360, partial(on_an_even_grid, "euclidean")),
    "push-relabel": (150, by_push_relabel),
    "splitting": (60, by_splitting),
    "turned chebyshev": (100, on_a_turned_grid),
    "convex flow": (200, by_convex_flow),
    "line": (200, partial(on_a_line_or_ring, "sum")),
    "squared line": (200, partial(on_a_line_or_ring, "squared")),
    "first-order start": (20, from_a_first_order_flow),
    "any total": (150, partial(on_any_axes, "any total")),
    "penalty": (200, partial(on_any_axes, "penalty")),
    "fraction": (150, partial(on_any_axes, "fraction")),
    **{
        f"{kind} matrix": (100, partial(on_a_matrix, kind))
        for kind in ("rectangular", "ties", "symmetric", "one-way metric", "almost metric")
    },
}


@pytest.mark.parametrize("name", RANDOM_CASES)
def test_value_bounds_plan_and_potentials_on_random_problems(name):
    count, make_case = RANDOM_CASES[name]
    for seed in range(count):
        assert_solves(*make_case(seed), label=seed)


@every_cost
def test_equals_a_linear_program(cost):
    marginals = np.vstack([np.repeat(np.eye(A.size), A.size, 1), np.tile(np.eye(A.size), A.size)])
    costs = cost_matrix(A.shape, cost).ravel()
    program = linprog(costs, A_eq=marginals, b_eq=np.r_[unit(A), unit(B)])
    assert otdist.solve(A, B, cost).value == pytest.approx(program.fun, rel=1e-9)


@every_cost
def test_mnist_and_faces_equal_pot(cost):
    for images in data.mnist(10 if cost == "cityblock" else 8), data.faces(2)[:, ::4, ::4]:
        first, second = np.split(images, 2)
        expected = [[emd(a, b, cost) for b in second] for a in first]
        np.testing.assert_allclose(otdist.pairwise(first, second, cost), expected, rtol=1e-11)


@every_cost
def test_every_dotmark_class_equals_pot(cost):
    for name in data.dotmark_classes():
        a, b = data.dotmark(name, 32, count=2)
        assert otdist.solve(a, b, cost).value == pytest.approx(emd(a, b, cost), rel=1e-10), name


@pytest.mark.parametrize(
    "cost, shape, shift, spacing",
    [
        ("cityblock", (211, 150), (17, 4), (1, 1)),
        ("cityblock", (31, 29, 20), (2, 3, 5), (2.5, 0.7, 0.61)),
        ("sqeuclidean", (101, 70), (17, 4), (1, 1)),
        ("sqeuclidean", (13, 14, 11), (2, 3, 5), (2.5, 0.7, math.sqrt(0.3))),
        ("sqeuclidean", (20011,), (1234,), (0.3,)),
    ],
)
def test_a_shifted_image_costs_its_shift(cost, shape, shift, spacing):
    image = np.random.default_rng(1).random(shape)
    a, b = np.pad(image, [(0, n) for n in shift]), np.pad(image, [(n, 0) for n in shift])
    result = otdist.solve(a, b, cost, spacing=spacing)
    expected = np.sum(np.multiply(shift, spacing) ** (2 if cost == "sqeuclidean" else 1))
    assert result.value == pytest.approx(expected, rel=1e-12)
    assert result.lower <= expected <= result.upper <= result.lower * (1 + 1e-9)


@every_cost
def test_it_ends_on_flat_and_chequered_images(cost):
    flat = np.ones((60, 64) if cost == "cityblock" else (30, 32))
    chequers = np.indices(flat.shape).sum(0) % 2
    assert otdist.solve(chequers, 1 - chequers, cost).value == pytest.approx(1, rel=1e-12)
    assert otdist.solve(chequers, flat, cost).value == pytest.approx(0.5, rel=1e-12)
    same = otdist.solve(flat, flat, cost)
    assert (same.value, same.lower, same.upper) == (0, 0, 0)
    assert same.plan().diagonal() == pytest.approx(unit(flat))


@pytest.mark.parametrize("ratio", [1e3, 1e6, 1e12, 1e30])
@every_cost
def test_a_huge_spacing_does_not_drown_the_others(cost, ratio):
    # Both planes hold half the mass, exactly, so nothing crosses between them.
    rng = np.random.default_rng(2)
    planes = rng.multinomial(1024, np.full(30, 1 / 30), 4).reshape(2, 2, 5, 6)
    expected = np.mean([emd(planes[0, plane], planes[1, plane], cost) for plane in (0, 1)])
    value = otdist.solve(*planes, cost, spacing=(ratio, 1, 1)).value
    assert value == pytest.approx(expected, rel=1e-12)


@every_cost
def test_a_value_does_not_depend_on_the_pairs_before_it(cost):
    images = random_images(np.random.default_rng(3), 12, (9, 11), empty=0.8)
    singly = [[otdist.solve(a, b, cost).value for b in images] for a in images]
    np.testing.assert_array_equal(otdist.pairwise(images, cost=cost), singly)


@pytest.mark.parametrize("reservoir", [NO_RESERVOIR, Reservoir(2.5, 1), Reservoir(0, 0.2)])
def test_nor_does_it_on_uneven_and_periodic_axes(reservoir):
    geometry = on_axes([Axis(np.arange(9.0), 1.0, 9.0), Axis(np.arange(11.0) ** 1.5)])
    images = np.array([unit(x) for x in random_images(np.random.default_rng(3), 6, (99,), 0.8)])
    pairs = np.argwhere(np.ones((6, 6))).copy()
    together = exact_solver(geometry, reservoir).solve_pairs(images, images, pairs).value
    singly = [exact_solver(geometry, reservoir).solve(*images[pair]).value for pair in pairs]
    assert together.tolist() == singly


@every_cost
def test_a_result_keeps_its_plan_through_pickling(cost):
    result = otdist.solve(A, B, cost)
    assert (pickle.loads(pickle.dumps(result)).plan() != result.plan()).nnz == 0


@pytest.mark.parametrize(
    "shape, spacing",
    [
        # Under cityblock, on random open axes.
        *(
            (shape, None)
            for shape in [(131, 97), (3, 3001), (2900, 1, 3), (33, 20, 27), (2, 70, 65)]
        ),
        # Under sqeuclidean, on even axes.
        ((61, 47), (1, 1)),
        ((33, 70), (2, 0.7)),
    ],
)
def test_bounds_from_blocks_hold(shape, spacing):
    rng, rtol = np.random.default_rng(shape), 0.3 if spacing else 0.2
    if spacing:
        geometry = make_geometry("sqeuclidean", spacing, shape, shape)
    else:
        geometry = on_axes([random_axis(rng, length, may_wrap=False) for length in shape])
    a, b = images = np.array(clouds(rng, shape))
    exact, solver = exact_solver(geometry).solve(a, b).value, exact_solver(geometry, rtol=rtol)
    result = solver.solve(a, b)
    assert result.lower < exact < result.value * (1 - 1e-9) < (1 + rtol) * result.lower
    values = solver.solve_pairs(images, images, np.array([[0, 1], [1, 1], [1, 0]])).value
    assert values == pytest.approx([result.value, 0, result.value], rel=1e-14)
    plan_cost = cost_of(result.plan(), geometry, a, b)
    if spacing:  # the plan is solved for exactly
        assert plan_cost == pytest.approx(exact, rel=1e-12) and values[2] == result.value
    else:  # a flow's loops are left out of its plan
        assert exact * (1 - 1e-12) <= plan_cost <= result.upper and values[2] == result.value
    _, f, g = solver.potentials(a, b)
    sources, targets = rng.integers(len(a), size=(2, 5000))
    assert (f[sources] + g[targets] - geometry.between(sources, targets)).max() < 1e-9
    assert result.lower <= f @ a + g @ b <= exact


@pytest.mark.parametrize(
    "cost, shape, spacing, tolerances",
    [
        ("cityblock", (100, 90), (1, 1.5), (0.1, 0.01, 1e-3, 1e-6)),
        ("sqeuclidean", (40, 45), 1, (0.9, 0.3, 0.1, 0.03, 1e-6)),
    ],
)
def test_a_tolerance_is_met_however_tight_and_on_noise(cost, shape, spacing, tolerances):
    rng = np.random.default_rng(1)
    for a, b in np.reshape(clouds(rng, shape), (2, *shape)), rng.random((2, *shape)):
        exact = otdist.solve(a, b, cost, spacing=spacing).value
        for rtol in tolerances:
            result = otdist.solve(a, b, cost, spacing=spacing, rtol=rtol)
            assert result.lower <= exact <= result.upper <= (1 + rtol) * result.lower
    assert otdist.solve(a, a, cost, rtol=0.1).value == 0
