"""The check of a convex flow, against claims that are broken on purpose."""

import numpy as np
import pytest

from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.convex_flow import plan
from otdist.solvers.exact.convex_flow.algorithm import ConvexFlow
from otdist.solvers.exact.convex_flow.solver import FlowSolver
from otdist.solvers.exact.route import exact_solver
from tests.geometries import make_geometry
from tests.reference import cost_matrix, random_images, unit
from tests.solvers.exact.grids import Problem, assert_solves, optimum

SHAPE = 12, 14
every_spacing = pytest.mark.parametrize("spacing", [(1, 1), (0.7, 1.9)])


def problem_with(spacing, seed=0):
    images = random_images(np.random.default_rng(seed), 2, SHAPE, empty=0.2)
    images[0, :2] = images[1, :, :3] = 0
    geometry = make_geometry("sqeuclidean", spacing, SHAPE, SHAPE)
    return Problem(geometry, *map(unit, images), cost_matrix(SHAPE, "sqeuclidean", spacing))


def breaking(fault):
    solve = FlowSolver.solve

    def solve_and_break(self, images, pairs, rtol, claims):
        solve(self, images, pairs, rtol, claims)
        fault(claims)

    return solve_and_break


def adding(field, amount, step=1):
    def fault(claims):
        values = getattr(claims, field) if field in claims._fields else claims.frames[field]
        values[0, ::step] += amount

    return fault


FAULTS = {
    "a dearer flow": adding("labels", 2**36, step=7),
    "no labels": lambda claims: claims.labels.fill(0),
    "labels that overflow": lambda claims: claims.labels.fill(2**63 - 1),
    "no potentials": lambda claims: claims.potentials.fill(0),
    "huge potentials": adding("potentials", 2**61, step=2),
    "a unit that is no number": lambda claims: claims.frames["unit"].fill(np.nan),
    "a wrong unit": lambda claims: claims.frames["unit"].fill(1.001 * claims.frames["unit"][0]),
    "wrong positions": lambda claims: claims.positions.fill(1),
    "a shifted box": adding("source_corner", 1),
    "a box that misses the mass": adding("target_corner", 10**6),
    "a box larger than the claim": adding("shape", 10**6),
    "an empty box": lambda claims: claims.frames["shape"].fill(0),
}


@every_spacing
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_claim_is_refused_and_the_pair_still_gets_its_value(monkeypatch, fault, spacing):
    geometry, a, b, costs = problem = problem_with(spacing)
    assert ConvexFlow(geometry).prove(Pairs.one(a, b))["proved"].all()
    monkeypatch.setattr(FlowSolver, "solve", breaking(FAULTS[fault]))
    (verdict,) = ConvexFlow(geometry).prove(Pairs.one(a, b))
    assert not verdict["proved"] and verdict["lower"] <= optimum(costs, a, b) <= verdict["upper"]
    assert_solves(exact_solver(geometry), problem)


@every_spacing
def test_the_bounds_hold_for_any_labels_and_potentials(monkeypatch, spacing):
    rng = np.random.default_rng(0)

    def add_noise(claims):
        for values, largest in (claims.labels, 2**52), (claims.potentials, 2**62):
            size = int(largest ** rng.random())
            values[0] += rng.integers(-size, size + 1, values.shape[1]) * rng.integers(2)

    monkeypatch.setattr(FlowSolver, "solve", breaking(add_noise))
    for seed in range(10):
        geometry, a, b, costs = problem_with(spacing, seed)
        algorithm, expected = ConvexFlow(geometry), optimum(costs, a, b)
        for _ in range(30):
            (verdict,) = algorithm.prove(Pairs.one(a, b))
            assert verdict["lower"] <= expected <= verdict["upper"] < np.inf
            assert not verdict["proved"] or verdict["value"] == pytest.approx(expected, rel=1e-9)


def test_a_plan_is_found_even_if_the_tight_arcs_carry_none(monkeypatch):
    monkeypatch.setattr(plan, "_TIGHT", -1.0)
    problem = problem_with((1, 1))
    assert_solves(exact_solver(problem.geometry), problem)
