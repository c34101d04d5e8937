"""The cityblock paths for large images: push-relabel on noise, and bounds from blocks."""

import pickle

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import otdist
from otdist.solvers.exact.algorithm import Route
from otdist.solvers.exact.grid_flow import bracketing
from otdist.solvers.exact.grid_flow.large import PushRelabel
from otdist.solvers.exact.grid_flow.lattice import make_lattice
from otdist.solvers.exact.route import exact_solver
from otdist.solvers.exact.solver import ExactSolver
from tests.geometries import make_geometry
from tests.reference import unit
from tests.solvers.exact.grids import Problem, assert_solves, on_axes, random_axis
from tests.solvers.exact.test_cityblock import random_problem


def cost_of(plan, geometry, a, b):
    plan = plan.tocoo()
    assert plan.data.min() >= 0
    assert np.abs(plan.sum(axis=1) - a).sum() + np.abs(plan.sum(axis=0) - b).sum() < 1e-12
    return plan.data @ geometry.between(plan.row, plan.col)


def test_push_relabel_on_random_grids():
    for seed in range(150):
        a, b, spacing = random_problem(seed)
        geometry = make_geometry("cityblock", spacing, a.shape, a.shape)
        path = PushRelabel(make_lattice(geometry.even_axes))
        solver = ExactSolver([Route(lambda path=path: path)])
        assert_solves(solver, Problem(geometry, unit(a), unit(b)), label=seed)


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


def clouds(rng, shape):
    """Smooth, with some grain and an empty margin."""
    images = gaussian_filter(rng.normal(size=(2, *shape)), (0, *np.divide(shape, 8)))
    images = np.exp(images / images.std()) * rng.uniform(0.9, 1.1, images.shape)
    images[..., : rng.integers(shape[-1] // 2 + 1)] = 0
    return unit(images[0]), unit(images[1])


@pytest.mark.parametrize("shape", [(131, 97), (3, 3001), (2900, 1, 3), (33, 20, 27), (2, 70, 65)])
def test_bounds_from_blocks_hold_on_any_open_axes(shape, monkeypatch):
    rng = np.random.default_rng(shape)
    geometry = on_axes([random_axis(rng, length, may_wrap=False) for length in shape])
    a, b = clouds(rng, shape)
    exact, solver = exact_solver(geometry).solve(a, b).value, exact_solver(geometry, rtol=0.2)
    result = solver.solve(a, b)
    assert result.lower < exact < result.value * (1 - 1e-9) < 1.2 * result.lower
    assert solver.solve(b, a).value == result.value
    assert exact * (1 - 1e-12) <= cost_of(result.plan(), geometry, a, b) <= result.upper
    _, f, g = solver.potentials(a, b)
    sources, targets = rng.integers(len(a), size=(2, 5000))
    assert (f[sources] + g[targets] - geometry.between(sources, targets)).max() < 1e-9
    assert result.lower <= f @ a + g @ b <= exact


def test_a_tolerance_is_met_however_tight_and_on_noise():
    rng = np.random.default_rng(1)
    for a, b in np.reshape(clouds(rng, (100, 90)), (2, 100, 90)), rng.random((2, 100, 90)):
        exact = otdist.solve(a, b, spacing=(1, 1.5)).value
        for rtol in 0.1, 0.01, 1e-3, 1e-6:
            result = otdist.solve(a, b, spacing=(1, 1.5), rtol=rtol)
            assert result.lower <= exact <= result.upper <= (1 + rtol) * result.lower
    assert otdist.solve(a, a, rtol=0.1).value == 0


def test_a_flow_that_loses_mass_gives_no_bounds(monkeypatch):
    a, b = np.reshape(clouds(np.random.default_rng(2), (100, 90)), (2, 100, 90))
    split = bracketing.split_flow
    monkeypatch.setattr(bracketing, "split_flow", lambda x, supply, *y: split(x, 0.99 * supply, *y))
    assert otdist.solve(a, b, rtol=0.1).value == otdist.solve(a, b).value
