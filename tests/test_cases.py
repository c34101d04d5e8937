"""Inputs on which other tools give wrong numbers, for every solver and entry point they can reach.

The exact values were checked with POT and an LP solver, the entropic ones in the log domain.
"""

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

import otdist
from otdist.distance.methods import METHODS
from tests import data
from tests.reference import A, B, cost_matrix

EXACT = {"cityblock": 1.471049103402, "sqeuclidean": 1.902254064019, "euclidean": 1.119107063414}
ENTROPIC = [name for name in METHODS if name != "exact"]


@pytest.fixture(params=["solve", "pairwise", "run"])
def distance(request, tmp_path):
    """One value, through each of the public functions."""

    def through_run(a, b, **options):
        store = tmp_path / "case.zarr"
        matrix = otdist.run([a], store, against=[b], overwrite=True, progress=False, **options)
        return matrix.to_numpy()[0, 0]

    return {
        "solve": lambda a, b, **options: otdist.solve(a, b, **options).value,
        "pairwise": lambda a, b, **options: otdist.pairwise([a], [b], **options)[0, 0],
        "run": through_run,
    }[request.param]


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def sinkhorn(reg, cost="sqeuclidean", **options):
    return {"solver": "sinkhorn", "cost": cost, "reg": reg, "tol": 1e-10, **options}


def test_empty_pixels(distance):
    a, b = np.zeros((2, 28, 28))
    a[4:8, 4:8] = b[7:11, 8:12] = 1
    assert distance(a, b, **sinkhorn(1)) == close(25.7701006515, 1e-8)


def test_empty_pixels_of_mnist(distance):
    assert distance(*data.mnist(2), **sinkhorn(1)) == close(21.6623450971, 1e-8)


@pytest.mark.parametrize("solver", ENTROPIC)
def test_a_kernel_that_underflows(solver):
    a, b = np.zeros((2, 8, 8))
    a[0, :2], b[7, 6:] = (1, 3), 1
    result = otdist.solve(a, b, "sqeuclidean", solver, reg=0.01)
    assert result.converged and result.value == close(82.25, 1e-5)


@pytest.mark.parametrize("reg, expected", [(0.1, 1.9022541844), (0.02, 1.9022540640)])
def test_a_small_reg_does_not_stop_early(distance, reg, expected):
    for a, b in (A, B), (B, A):
        assert distance(a, b, cost="sqeuclidean", solver="sinkhorn", reg=reg) == close(
            expected, 1e-5
        )


def test_integer_pixels(distance):
    a = np.array([[200, 100, 0]], np.uint8)
    assert distance(a, a[:, ::-1]) == close(4 / 3)


@pytest.mark.parametrize("factor", [1, 3, 1e-300, 1e-160, 1e9, 1e306])
def test_brightness_is_dropped(distance, factor):
    for cost, expected in EXACT.items():
        assert distance(factor * A, B, cost=cost) == close(expected)
    assert distance(factor * A, factor * B, **sinkhorn(1, "cityblock")) == close(2.0074447174, 1e-8)


@pytest.mark.parametrize("spacing", [1e-8, 1e8])
def test_tiny_and_huge_spacings(distance, spacing):
    for cost, expected in EXACT.items():
        unit = spacing**2 if cost == "sqeuclidean" else spacing
        assert distance(A, B, cost=cost, spacing=spacing) == close(expected * unit)
    scaled = distance(A, B, **sinkhorn(spacing**2, spacing=spacing))
    assert scaled == close(2.4195452316 * spacing**2, 1e-8)


def test_a_forbidden_move(distance):
    costs = cost_matrix(A.shape, "sqeuclidean")
    costs[0, 53] = costs[53, 0] = 1e18
    assert distance(A, B, cost=costs) == close(EXACT["sqeuclidean"])
    assert distance(A, B, **sinkhorn(1, costs)) == close(2.4195452316, 1e-8)
    costs[0, 53] = np.inf
    with pytest.raises(otdist.InputError, match=r"inf at \[0, 53\]"):
        distance(A, B, cost=costs)


@pytest.mark.parametrize(
    "pixels, reason",
    [(0 * A, "empty|zero|no mass"), (np.where(A == 4, np.nan, A), "NaN"), (A - 2, "negative")],
)
def test_bad_pixels(distance, pixels, reason):
    with pytest.raises(otdist.InputError, match=reason):
        distance(pixels, B)


def test_axis_order(distance):
    for cost, expected in EXACT.items():
        assert distance(A.T, B.T, cost=cost) == close(expected)
    assert distance(A, B, spacing=(2, 0.5)) == close(1.460574828222)
    assert distance(A, B, cost="sqeuclidean", spacing=(2, 0.5)) == close(2.288189207307)
    with pytest.raises(otdist.InputError, match="6x9 and 9x6"):
        distance(A, B.T)


def test_an_entropic_value_is_the_transport_cost(distance):
    pairs = (A, A), (B, B), (A, B)
    plain = [distance(a, b, **sinkhorn(1)) for a, b in pairs]
    assert plain == close([0.8438522177, 0.8813180646, 2.4195452316], 1e-8)
    debiased = [distance(a, b, **sinkhorn(1, debias=True)) for a, b in pairs]
    assert debiased == close([0, 0, 1.5345544705], 1e-8)


def test_position_counts(distance):
    a, b = np.zeros((2, 4, 4))
    a[0, 0] = b[3, 3] = 1
    assert wasserstein_distance(a.ravel(), b.ravel()) == 0
    assert distance(a, b) == 6
    assert distance(a, b, cost="euclidean") == close(4.242640687119)


def test_a_cost_too_large_to_hold():
    a = np.repeat(np.arange(1.0, 257)[:, None], 256, axis=1)
    assert otdist.solve(a, a[::-1].T).value == close(85)
    assert otdist.solve(a, a[::-1].T, "sqeuclidean").value == close(4335.468628405)


def test_a_cost_that_is_no_metric(distance, tmp_path):
    lopsided, histograms = np.array([[0, 1], [5, 0]]), np.array([[3, 1], [1, 3]])
    expected = [[0, 0.5], [2.5, 0]]
    np.testing.assert_allclose(otdist.pairwise(histograms, cost=lopsided), expected)
    stored = otdist.run(histograms, tmp_path / "lopsided.zarr", cost=lopsided, progress=False)
    np.testing.assert_allclose(stored.to_numpy(), expected)
    assert distance(np.ones(2), np.ones(2), cost=[[2, 1], [1, 2]]) == close(1)
