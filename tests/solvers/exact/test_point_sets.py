"""Point sets in any number of dimensions, against POT, and the same bits on every way."""

import threading

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import otdist
from otdist import Points
from otdist.solvers.blocks import BlockSolver
from otdist.solvers.exact.bipartite.dense import DenseSimplex
from otdist.solvers.exact.points import levels, multiscale, small_sets
from otdist.solvers.exact.points.multiscale import MultiscaleSimplex

COSTS = ["euclidean", "sqeuclidean", "cityblock", "chebyshev"]
RULES = [{}, {"penalty": 0.6}, {"penalty": 1e4}, {"fraction": 0.7}]


def clouds(dimensions, sizes):
    random = np.random.default_rng(dimensions)
    return [(random.normal(size=(n, dimensions)) + 50, random.random(n) + 0.01) for n in sizes]


def by_pot(first, second, cost, penalty=None, fraction=None):
    (x, a), (y, b) = first, second
    costs = np.pad(cdist(x, y, cost), (0, 1), constant_values=penalty or 0)
    if penalty:
        costs[-1, -1] = 0
        return ot.emd2(np.append(a, b.sum()), np.append(b, a.sum()), costs)
    costs[-1, -1], unmoved = costs.max(), 1 - (fraction or 1)
    return ot.emd2(np.append(a / a.sum(), unmoved), np.append(b / b.sum(), unmoved), costs)


def forbid(*arguments, **keywords):
    raise AssertionError("A slower way was taken.")


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 100])
def test_a_block_has_the_values_of_pot_and_the_bits_of_solve(dimensions, cost, rule):
    sets = clouds(dimensions, [1, 9, 30, 41])
    (x, a), (y, b) = sets[2:]
    # The same points with other weights, some of them 0, and a set with shared and repeated points.
    sets += [(x, a[::-1] * (a > 0.3)), (np.vstack([x[:9], y[:9], y[:5]]), b[:23])]
    points = [Points(*each) for each in sets]
    matrix = otdist.pairwise(points, points[::-1], cost=cost, **rule)[:, ::-1]
    expected = [[by_pot(one, other, cost, **rule) for other in sets] for one in sets]
    np.testing.assert_allclose(matrix, expected, rtol=1e-9, atol=1e-10)
    singly = [[otdist.solve(p, q, cost, **rule).value for q in points] for p in points]
    np.testing.assert_array_equal(matrix, singly)
    np.testing.assert_array_equal(matrix, matrix.T)


@pytest.mark.parametrize("rule", [*RULES, {"rtol": 0.01}, {"penalty": 99, "normalize": True}])
def test_small_sets_need_no_pairing(monkeypatch, rule):
    points = [Points(*each) for each in clouds(3, [20, 35, 50, 400])]
    singly = [[otdist.solve(p, q, **rule).value for q in points] for p in points]
    monkeypatch.setattr(BlockSolver, "_between", forbid)
    np.testing.assert_array_equal(otdist.pairwise(points, **rule), singly)


def test_a_pair_that_fails_its_proof_is_solved_again(monkeypatch):
    points, prove = [Points(*each) for each in clouds(2, [20, 35, 50])], small_sets._prove_pairs
    expected = otdist.pairwise(points)

    def spoil(*arguments):
        prove(*arguments)
        arguments[-1]["value"][::2], arguments[-1]["proved"][::2] = 99.0, False

    monkeypatch.setattr(small_sets, "_prove_pairs", spoil)
    np.testing.assert_array_equal(otdist.pairwise(points), expected)


@pytest.mark.parametrize("rule", [{}, {"penalty": 3.0}], ids=str)
@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("dimensions", [1, 5, 20])
def test_larger_sets_need_no_cost_matrix(monkeypatch, dimensions, cost, rule):
    monkeypatch.setattr(DenseSimplex, "__init__", forbid)
    monkeypatch.setattr(levels, "_LARGEST_MATRIX_ON_MANY_AXES", 64 * 64)
    monkeypatch.setattr(multiscale, "_shared", threading.local())
    sets = clouds(dimensions, [350, 400])
    result = otdist.solve(*(Points(*each) for each in sets), cost, **rule)
    assert result.value == pytest.approx(by_pot(*sets, cost, **rule), rel=1e-9)


def test_a_block_may_mix_small_and_large_sets():
    points = [Points(*each) for each in clouds(2, [5, 1990, 30])]
    singly = [[otdist.solve(p, q).value for q in points] for p in points]
    np.testing.assert_array_equal(otdist.pairwise(points), singly)


@pytest.mark.parametrize("cost", ["euclidean", "sqeuclidean"])
def test_many_points_on_a_line_take_the_closed_form(monkeypatch, cost):
    monkeypatch.setattr(MultiscaleSimplex, "__init__", forbid)
    (x, a), (y, b) = clouds(1, [1000, 1200])
    x[:300], y[:300], a, b = x[:300].round(1), y[:300].round(1), a / a.sum(), b / b.sum()
    first, second, costs = Points(x, a), Points(y, b), cdist(x, y, cost)
    result = otdist.solve(first, second, cost)
    plan, (f, g) = result.plan().toarray(), result.potentials()
    expected = ot.emd2_1d(x, y, a, b, cost)
    assert [result.value, np.vdot(plan, costs), f @ a + g @ b] == pytest.approx([expected] * 3)
    np.testing.assert_allclose(np.r_[plan.sum(axis=1), plan.sum(axis=0)], np.r_[a, b])
    assert (f[:, None] + g <= costs + 1e-12).all()
    assert otdist.pairwise([second], [first], cost=cost) == result.value
    order = x[:, 0].argsort()
    x, a = np.vstack([x, y]), np.r_[a, b]
    copy = Points(np.vstack([x[order], y]), np.r_[a[order], b])
    assert otdist.solve(Points(x, a), copy, cost).value < 1e-14


def test_sinkhorn_on_points_agrees_with_pot():
    (x, a), (y, b) = clouds(5, [20, 30])
    expected = ot.sinkhorn2(a / a.sum(), b / b.sum(), cdist(x, y), 0.5)
    result = otdist.solve(Points(x, a), Points(y, b), solver="sinkhorn", reg=0.5)
    assert result.value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("solver", ["sinkhorn", "greenkhorn"])
def test_entropic_solvers_refuse_points_whose_costs_cannot_fit(solver):
    first, second = (Points(*each) for each in clouds(2, [400_000, 400_000]))
    with pytest.raises(otdist.InputError, match=r"GB of memory.*fewer points"):
        otdist.solve(first, second, solver=solver, reg=0.5)
