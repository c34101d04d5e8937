"""The closed forms for images with one axis longer than 1."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.stats import wasserstein_distance

import otdist
from otdist.distance.geometry.offers import Axis
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.line import line_flow
from otdist.solvers.exact.line.quantiles import EqualQuantiles
from otdist.solvers.exact.proof.lines import check_line_flow, line_of
from otdist.solvers.exact.proof.verdict import new_verdicts
from otdist.solvers.exact.route import exact_solver
from otdist.solvers.jit.decorators import jit_entry
from tests.reference import random_images, unit
from tests.solvers.exact.grids import on_axes


@pytest.mark.parametrize("cost", ["cityblock", "euclidean", "chebyshev"])
def test_a_matrix_of_histograms_is_that_of_their_running_sums(cost):
    images = random_images(np.random.default_rng(0), 70, (1000,))
    images[1] = images[0] * (1 + 1e-9 * images[2])
    values = otdist.pairwise(images, cost=cost, spacing=0.3)
    sums = np.cumsum([unit(image) for image in images], axis=1)
    expected = 0.3 * squareform(pdist(sums[:, :-1], "cityblock"))
    np.testing.assert_allclose(values, expected, rtol=1e-11, atol=1e-12)
    for i, j in (0, 1), (69, 3), (5, 5):
        assert values[i, j] == otdist.solve(images[i], images[j], cost, spacing=0.3).value


def exact_squared_cost(positions, a, b):
    """The cost of the plan that keeps mass in its order, in fractions."""
    given, taken = ([Fraction(it) / sum(map(Fraction, side)) for it in side] for side in (a, b))
    cost, source, target = 0, 0, 0
    while source < len(a) and target < len(b):
        amount = min(given[source], taken[target])
        cost += amount * (Fraction(positions[source]) - Fraction(positions[target])) ** 2
        given[source] -= amount
        taken[target] -= amount
        source, target = source + (not given[source]), target + (not taken[target])
    return cost


def test_the_bounds_from_quantiles_hold_whether_or_not_they_prove_the_value():
    proved = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        count = rng.integers(2, 14)
        positions = np.cumsum(10 ** rng.uniform(-3, 3, count)) * (-1) ** (seed // 4)
        a, b = rng.random((2, count)) ** rng.choice([1, 40]) * (rng.random((2, count)) < 0.7)
        a[rng.integers(count)] = b[rng.integers(count)] = 1
        if seed % 2:
            b = a * (1 + 10 ** rng.uniform(-16, -2) * b)
        masses = np.array([unit(a), unit(b)])
        pairs = Pairs(masses, masses, np.array([[0, 1], [1, 0]]))
        forth, back = EqualQuantiles(None, Axis(positions)).prove(pairs)
        assert forth == back
        assert forth["lower"] <= exact_squared_cost(positions, a, b) <= forth["upper"]
        proved.append(forth["proved"])
    assert 50 < sum(proved) < 190


def test_the_squared_cost_on_a_line_is_the_same_whatever_is_asked_for():
    images = random_images(np.random.default_rng(1), 3, (300,))
    images[2] = images[0] * (1 + 1e-9 * images[1])
    values = otdist.pairwise(images[:1], images[1:], "sqeuclidean")[0]
    for other, value in zip(images[1:], values, strict=True):
        result = otdist.solve(images[0], other, "sqeuclidean")
        assert value == result.value
        assert value == otdist.gradients([images[0]], [other], "sqeuclidean").value
        plan = result.plan().tocoo()
        assert plan.data @ (plan.row - plan.col) ** 2 == pytest.approx(value, rel=1e-9, abs=1e-12)


def test_a_line_equals_the_closed_form():
    a, b = random_images(np.random.default_rng(0), 2, (5003,))
    expected = wasserstein_distance(0.3 * np.arange(5003), 0.3 * np.arange(5003), a, b)
    for cost in "cityblock", "euclidean":
        assert otdist.solve(a, b, cost, spacing=0.3).value == pytest.approx(expected, rel=1e-10)


def test_a_speck_below_the_rounding_of_the_running_sums_is_moved():
    value = otdist.solve([1, 1e-20, 0, 0], [1, 0, 0, 1e-20]).value
    assert value == pytest.approx(2e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize("norm, power", [("sum", 1), ("squared", 2)])
def test_a_long_shifted_line_costs_its_shift_and_so_does_a_ring_the_other_way(norm, power):
    bump = unit(np.pad(np.random.default_rng(1).random(15_000), (0, 85_000)))
    for period, gap in (np.inf, 80_000), (1e5, 20_000):
        solver = exact_solver(on_axes([Axis(np.arange(1e5), 0.5, period)], norm))
        result = solver.solve(bump, np.roll(bump, 80_000))
        assert result.value == pytest.approx((gap / 2) ** power, rel=1e-12)
        assert result.lower <= (gap / 2) ** power <= result.upper <= result.lower * (1 + 1e-8)


def test_wrong_running_sums_are_not_used(monkeypatch):
    a, b = random_images(np.random.default_rng(2), 2, (50,))
    right, write = otdist.solve(a, b).value, line_flow.write_running_sums

    def write_wrongly(claim):
        write(claim)
        claim.sums[:, 20] *= 1 + 1e-9

    monkeypatch.setattr(line_flow, "write_running_sums", write_wrongly)
    assert otdist.solve(a, b).value == pytest.approx(right, rel=1e-14)


@jit_entry
def _check(line, a, b, flow, verdicts):
    check_line_flow(line, a, b, flow, verdicts[0])


@pytest.mark.parametrize(
    "period, flow, proved",
    [
        (np.inf, [1, 1, 1, 0], True),
        (np.inf, [1, 1, 0.9, 0], False),
        (np.inf, [0, 0, 0, -1], False),
        (np.inf, [1, np.nan, 1, 0], False),
        (4, [0, 0, 0, -1], True),
        (4, [1, 1, 1, 0], False),
        (4, [-0.1, -0.1, -0.1, -1.1], False),
    ],
)
def test_only_an_optimal_flow_is_proved(period, flow, proved):
    line, verdicts = line_of(Axis(np.arange(4.0), 1.0, period)), new_verdicts(1)
    _check(line, *np.eye(4)[[0, 3]], np.array(flow, float), verdicts)
    assert verdicts["proved"][0] == proved
