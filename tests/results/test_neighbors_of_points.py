"""The search among sets of points, against the whole matrix."""

import numpy as np
import pytest

import otdist
from otdist.products.neighbors.projections import Projections
from otdist.solvers.blocks import BlockSolver

QUIET = {"workers": 1, "progress": False}
METRICS = "euclidean", "cityblock", "chebyshev"
RULES = [
    {},
    {"normalize": False},
    {"penalty": 0.3},
    {"penalty": 1e9},
    {"penalty": 0.3, "normalize": True},
    {"fraction": 0.7},
]
CASES = [
    *({"cost": cost, **rule} for cost in (*METRICS, "sqeuclidean") for rule in RULES),
    *({"cost": cost, "signed": True, **rule} for cost in METRICS for rule in RULES[:3:2]),
    {"cost": "sqeuclidean", "center": True},
    {"cost": "sqeuclidean", "root": True},
]


def point_sets(random, count, dimensions, keywords):
    """Sets of any size and scale. Some are copies, and some lie on a lattice, so there are ties."""
    sets, scale = [], 1.0 if "penalty" in keywords else 10.0 ** random.integers(-9, 9)
    for number in range(count - 3):
        size = random.integers(1, 20)
        places = random.random(dimensions) + 0.3 * random.normal(size=(size, dimensions))
        weights = random.random(size) ** 4 + 1e-9
        if number % 3 == 0:
            places, weights = places.round(), np.ones(size)
        if keywords.get("signed"):
            weights -= 0.3 * weights.mean() * random.integers(2, size=size)
        if "penalty" not in keywords:
            weights *= 3 / weights.sum()
        sets.append(otdist.Points(scale * (places + 100), weights))
    return [*sets, sets[1], sets[1], sets[2]]


@pytest.mark.parametrize("number", range(len(CASES)), ids=lambda number: str(CASES[number]))
def test_the_search_equals_brute_force_and_no_bound_is_too_high(number, monkeypatch):
    keywords, random = CASES[number], np.random.default_rng(number)
    sets = point_sets(random, 20, [1, 2, 3, 9, 100][number % 5], keywords)
    whole = otdist.pairwise(sets, **keywords)
    plain_bounds, every_pair, found = Projections.bounds, np.argwhere(whole >= 0).copy(), []

    def bounds(self, rows, columns):
        least = plain_bounds(self, rows, columns)
        if least.shape == whole.shape:
            probed = self.probed(rows, columns, every_pair, whole.ravel())
            found.append(np.maximum(least, probed.reshape(whole.shape)))
        return least

    monkeypatch.setattr(Projections, "bounds", bounds)
    index, distance = otdist.neighbors(sets, 3, **keywords, **QUIET)
    assert (found[-1] <= whole).all()
    assert found[-1].sum() > 0.7 * whole.sum()
    np.fill_diagonal(whole, np.inf)
    np.testing.assert_array_equal(index, whole.argsort(kind="stable")[:, :3])
    np.testing.assert_array_equal(distance, np.sort(whole)[:, :3])


@pytest.mark.parametrize("rule", [{}, {"penalty": 0.3}, {"fraction": 0.7}], ids=str)
def test_few_candidates_are_solved(rule, monkeypatch):
    sets, solved = point_sets(np.random.default_rng(0), 305, 2, rule), []
    plain_solve = BlockSolver.solve_pairs

    def solve_pairs(self, rows, columns, pairs, *rest):
        solved.append(len(pairs))
        return plain_solve(self, rows, columns, pairs, *rest)

    monkeypatch.setattr(BlockSolver, "solve_pairs", solve_pairs)
    otdist.neighbors(sets[:5], 2, sets[5:], **rule, **QUIET)
    assert 5 * 2 <= sum(solved) < 5 * 30
