"""The first-order flow by itself: its bounds under `rtol`, and the simplex that starts from it."""

import pickle

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import otdist
from otdist.distance.distance import make_distance
from otdist.distance.mass.base import NO_RESERVOIR, Reservoir
from otdist.solvers.exact.algorithm import Pairs, Route
from otdist.solvers.exact.first_order.bounded import BoundedFlow
from otdist.solvers.exact.first_order.iteration import BalancedIteration
from otdist.solvers.exact.first_order.mesh import mesh_of
from otdist.solvers.exact.first_order.started import StartedSimplex
from otdist.solvers.exact.proof.flux_bounds import Fluxes
from otdist.solvers.exact.solver import ExactSolver
from tests.reference import unit
from tests.solvers.exact.grids import Problem, assert_solves, optimum

GRIDS = {
    "flat": ("euclidean", np.arange(21), np.arange(26)),
    "oblong": ("euclidean", np.arange(17) * 2.5, np.arange(31) * 0.9),
    "globe": ("haversine", np.arange(-85, 90, 10), np.arange(0, 360, 12)),
    "globe with poles": ("haversine", np.linspace(90, -90, 19), np.arange(29) * 360 / 29),
    "region": ("haversine", np.linspace(35, 70, 20), np.linspace(40, -15, 27)),
}
on_every_grid = pytest.mark.parametrize("grid", GRIDS)


def geometry_of(grid):
    cost, *coords = GRIDS[grid]
    shape = tuple(map(len, coords))
    return make_distance(shape, shape, cost, coords=coords).geometry


def fields(shape, count=2, seed=0):
    """Smooth images of mass 1, between which mass moves a good part of the grid."""
    noise = np.random.default_rng(seed).standard_normal((count, *shape))
    smooth = gaussian_filter(noise, np.divide(shape, 7), axes=(1, 2))
    return np.array([unit(np.exp(each / each.std())) for each in smooth])


def bounded(geometry, rtol, reservoir=NO_RESERVOIR):
    return BoundedFlow(geometry, reservoir, mesh_of(geometry.positions), rtol)


def started(geometry):
    return ExactSolver([Route(lambda: StartedSimplex(geometry, mesh_of(geometry.positions)))])


def awkward_pairs(shape):
    random, (a, b) = np.random.default_rng(1), fields(shape)
    size = len(a)
    yield "smooth", a, b
    yield "noise", *map(unit, random.random((2, size)))
    yield "ties", *map(unit, random.integers(0, 2, (2, size)).astype(float))
    yield "sparse", *map(unit, random.random((2, size)) * (random.random((2, size)) < 0.02))
    yield "two points", *np.eye(size)[[0, -1]]
    yield "near copy", a, unit(a * (1 + 1e-9 * random.random(size)))
    yield "rescaled copy", a, unit(a * 3.7)
    yield "copy", a, a
    yield "high range", *map(unit, 10 ** random.uniform(-14, 0, (2, size)))


@on_every_grid
@pytest.mark.parametrize("has_penalty", [False, True])
def test_the_flow_alone_bounds_smooth_fields_closely(grid, has_penalty):
    geometry, rtol = geometry_of(grid), 0.04
    reservoir = Reservoir(geometry.maximum / 6, 1.0) if has_penalty else NO_RESERVOIR
    (a, b), costs = fields(geometry.shape), geometry.matrix()
    b = b * (1.3 if has_penalty else 1)
    solver = ExactSolver([Route(lambda: bounded(geometry, rtol, reservoir))], rtol)
    for x, y in (a, b), (b, a):
        result = solver.solve(x, y)
        assert result.lower <= optimum(costs, x, y, reservoir) <= result.value <= result.upper
        assert result.upper <= (1 + rtol) * result.lower
        assert result.value == solver.solve(y, x).value

        plan = pickle.loads(pickle.dumps(result)).plan().toarray()
        left = np.concatenate([x - plan.sum(axis=1), y - plan.sum(axis=0)])
        assert plan.min() >= 0 and left.min() > -1e-12 and (has_penalty or left.max() < 1e-12)
        cost = (plan * costs).sum() + reservoir.price * left.sum()
        assert cost == pytest.approx(result.value, rel=1e-9)

        _, f, g = solver.potentials(x, y)
        assert (f[:, None] + g - costs).max() <= 1e-11 * costs.max()
        assert f @ x + g @ y >= result.lower


@on_every_grid
def test_the_bounds_hold_on_awkward_pairs(grid):
    geometry = geometry_of(grid)
    algorithm, costs = bounded(geometry, 0.01), geometry.matrix()
    for name, a, b in awkward_pairs(geometry.shape):
        (verdict,) = algorithm.prove(Pairs.one(a, b))
        best, noise = optimum(costs, a, b), 1e-14 * costs.max()
        assert verdict["lower"] - noise <= best <= verdict["upper"] + noise, name


@on_every_grid
def test_the_started_simplex_finds_the_optimum(grid):
    geometry = geometry_of(grid)
    solver, costs = started(geometry), geometry.matrix()
    for name, a, b in awkward_pairs(geometry.shape):
        assert_solves(solver, Problem(geometry, a, b, costs), label=name)


def test_a_useless_flow_only_slows_the_simplex(monkeypatch):
    geometry = geometry_of("globe")
    a, b = fields(geometry.shape)
    good = started(geometry).solve(a, b)
    junk = Fluxes(*np.random.default_rng(0).normal(size=(2, *geometry.shape)) / len(a))
    monkeypatch.setattr(BalancedIteration, "fluxes", lambda _: junk)
    slow = started(geometry).solve(a, b)
    assert slow.value == pytest.approx(good.value, rel=1e-11)
    assert slow.iterations > good.iterations


def test_noise_is_given_up_at_the_first_try_and_then_solved():
    shape = 64, 64
    a, b = np.random.default_rng(0).random((2, *shape))
    geometry = make_distance(shape, shape, "euclidean").geometry
    (verdict,) = bounded(geometry, 0.005).prove(Pairs.one(unit(a), unit(b)))
    assert not verdict["proved"] and verdict["pivots"] == BalancedIteration.first_steps
    result = otdist.solve(a, b, "euclidean", rtol=0.005)
    assert result.lower <= otdist.solve(a, b, "euclidean").value <= 1.005 * result.lower


@pytest.mark.parametrize("keywords", [{}, {"rtol": 0.01}, {"rtol": 0.01, "penalty": 9}])
def test_a_value_depends_on_no_other_pair(keywords):
    images = fields((96, 96), 3).reshape(3, 96, 96)
    matrix = otdist.pairwise(images, cost="euclidean", workers=1, **keywords)
    assert matrix[1, 2] == otdist.solve(images[2], images[1], "euclidean", **keywords).value


@pytest.mark.parametrize(
    "shape, keywords",
    [
        ((2, 2048), {}),
        ((16, 16, 16), {}),
        ((64, 64), {"periodic": (1,)}),
        ((64, 64), {"spacing": (1, 50)}),
        ((64, 64), {"coords": (np.arange(64) ** 1.5, np.arange(64))}),
    ],
)
def test_other_grids_have_no_mesh(shape, keywords):
    assert mesh_of(make_distance(shape, shape, "euclidean", **keywords).geometry.positions) is None
