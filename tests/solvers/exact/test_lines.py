"""The closed forms for images with one axis longer than 1."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.stats import wasserstein_distance

import otdist
from otdist.distance.geometry.offers import Axis
from otdist.solvers.exact.line import line_flow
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
