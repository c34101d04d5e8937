"""The barycentre against closed forms, the plain iteration, POT and long runs."""

import tracemalloc

import numpy as np
import ot
import pytest
import xarray as xr
from scipy.special import logsumexp

import otdist
from otdist.solvers.entropic.barycenter import plans
from tests.data import mnist
from tests.reference import A, B, cost_matrix, random_images, unit

pytestmark = pytest.mark.filterwarnings("error::otdist.ConvergenceWarning", "error::RuntimeWarning")


def distance(first, second):
    return np.abs(first.ravel() - second.ravel()).sum()


def spot(shape, centre, variance):
    offsets = np.indices(shape).T - centre
    return unit(np.exp(-(offsets**2).sum(axis=-1).T / (2 * variance))).reshape(shape)


@pytest.mark.parametrize("reg", [1, 4])
def test_that_of_two_gaussians_is_the_one_between(reg):
    first, second, between = (spot((64,), centre, 9) for centre in (24, 40, 28))
    assert distance(otdist.barycenter([first, second], [3, 1], reg, 1e-7), between) < 1e-7


def test_a_known_pixel():
    assert otdist.barycenter([A, B], tol=1e-10)[2, 4] == pytest.approx(0.0179158026379, abs=1e-11)


@pytest.mark.parametrize("shape, spacing", [((5, 4), (0.8, 1.3)), ((3, 2, 5), 1), ((1, 7), 2)])
def test_equals_pot_on_any_axes(shape, spacing):
    images, weights = 0.2 + np.random.default_rng(0).random((3, *shape)), np.array([0.5, 0.2, 0.3])
    histograms, costs = (
        np.stack(list(map(unit, images)), 1),
        cost_matrix(shape, "sqeuclidean", spacing),
    )
    expected = ot.bregman.barycenter_debiased(histograms, costs, 1.0, weights, stopThr=1e-13)
    ours = otdist.barycenter(images, weights, tol=1e-9, spacing=spacing, volumes=len(shape) == 3)
    assert ours.shape == shape and distance(ours, expected) < 1e-8


def test_even_coords_are_a_spacing():
    expected = otdist.barycenter([A, B], spacing=(2, 0.75))
    y, x = 40 - 2.0 * np.arange(6), 0.75 * np.arange(9)
    assert distance(otdist.barycenter([A, B], coords=(y, x)), expected) < 1e-12
    declared = xr.DataArray([A, B], {"y": y, "x": x}, ("time", "y", "x"))
    assert distance(otdist.barycenter(declared, coords="auto"), expected) < 1e-12


def test_masked_cells_count_in_no_image():
    gaps = A > 10
    expected = otdist.barycenter([A * ~gaps, B * ~gaps])
    for mask in gaps, "nan":
        found = otdist.barycenter([np.where(gaps, np.nan, A), B], mask=mask)
        assert distance(found, expected) < 1e-12


def test_a_reg_of_many_squared_pixels_is_refused_and_is_never_the_default():
    with pytest.raises(otdist.InputError, match=r"100 times.*about 0\.01"):
        otdist.barycenter([A, B], reg=1, spacing=(1, 0.1))
    assert distance(otdist.barycenter([A, B], spacing=0.1), otdist.barycenter([A, B])) < 1e-9


@pytest.mark.parametrize("shape", [(64,), (16, 16), (3, 40), (6, 9), (8, 8, 8)])
def test_one_image_is_its_own_barycentre_at_every_reg_that_is_not_refused(shape):
    image = np.random.default_rng(5).random(shape) ** 3
    with pytest.raises(otdist.InputError, match="cannot be recovered"):
        for reg in np.geomspace(2, 50, 30):
            found = otdist.barycenter([image], reg=reg, volumes=len(shape) == 3)
            assert distance(found, unit(image)) < 5e-3
    assert reg > 2.5


def test_equals_the_plain_iteration_where_the_kernel_underflows():
    images, reg = np.zeros((2, 16)), 0.1
    images[0, :3], images[1, -4:] = (1, 3, 2), (2, 1, 1, 4)
    log_kernel = -cost_matrix((16,), "sqeuclidean") / reg
    with np.errstate(divide="ignore"):
        log_images = np.log(images / images.sum(axis=1, keepdims=True))
    v, d = np.zeros((2, 16)), np.zeros(16)
    for _ in range(800):
        u = log_images - logsumexp(log_kernel + v[:, None], axis=-1)
        blurred = logsumexp(log_kernel + u[:, None], axis=-1)
        m = d + blurred.mean(axis=0)
        v, d = m - blurred, (d + m - logsumexp(log_kernel + d, axis=-1)) / 2
    assert distance(otdist.barycenter(images, reg=reg, tol=1e-5), np.exp(m)) < 1e-4


@pytest.mark.parametrize("reg", [0.01, 0.3])
def test_far_spots_meet_half_way_at_a_small_reg(reg):
    first, second, between = (spot((12, 40), centre, 1) for centre in ((5, 5), (7, 35), (6, 20)))
    assert distance(otdist.barycenter([first, second], reg=reg), between) < 5e-3


@pytest.mark.parametrize("count, reg", [(12, 1), (6, 4), (3, 0.1)])
def test_the_stopping_rule_holds_against_a_long_run(count, reg):
    digits = mnist(count)
    limit = otdist.barycenter(digits, reg=reg, tol=2e-5)
    for tol in 5e-2, 5e-3:
        image = otdist.barycenter(digits, reg=reg, tol=tol)
        assert distance(image, limit) < tol
        assert image.min() >= 0 and image.sum() == pytest.approx(1)


def test_it_is_nearer_to_the_images_than_others_are():
    images = random_images(np.random.default_rng(1), 4, (6, 7))
    best = otdist.barycenter(images, tol=1e-8)
    others = [best + 1e-3 * image / image.sum() for image in images] + [images.mean(axis=0)]
    options = {"reg": 1, "tol": 1e-10, "debias": True}
    totals = otdist.pairwise([best, *others], images, "sqeuclidean", "sinkhorn", **options).sum(1)
    assert totals.argmin() == 0


def test_a_weight_counts_as_copies_and_scale_does_not_count():
    first, second, third = random_images(np.random.default_rng(2), 3, (5, 6))
    weighted = otdist.barycenter([first, 1e300 * second, third], [2e300, 1e300, 0], tol=1e-9)
    assert distance(weighted, otdist.barycenter([first, second, first], tol=1e-9)) < 1e-8
    assert distance(otdist.barycenter([third], tol=1e-8), unit(third)) < 1e-8


def test_blocks_in_a_file_give_the_same(monkeypatch):
    images = random_images(np.random.default_rng(3), 7, (5, 6))
    at_once = otdist.barycenter(images, np.arange(1, 8), reg=0.2)
    monkeypatch.setattr(plans, "_BLOCK_PIXELS", 90)
    monkeypatch.setattr(plans, "_MOST_BYTES_IN_MEMORY", 1)
    np.testing.assert_array_equal(otdist.barycenter(images, np.arange(1, 8), reg=0.2), at_once)


def test_memory_does_not_grow_with_the_set():
    images = np.random.default_rng(4).integers(1, 255, (2000, 32, 32), np.uint8)
    peaks = []
    otdist.barycenter(images[:2])  # loads the code
    for count in 200, 2000:
        tracemalloc.start()
        with pytest.warns(otdist.ConvergenceWarning, match="2 iterations"):
            otdist.barycenter(images[:count], max_iter=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"weights": [1]}, "2 images"),
        ({"weights": [1, -1]}, "not negative"),
        ({"weights": [0, 0]}, "not all 0"),
        ({"weights": [1, np.nan]}, "finite"),
        ({"weights": ["a", "b"]}, "real numbers"),
        ({"reg": 0}, "above 0"),
        ({"reg": 1e-20}, "too small"),
        ({"tol": -1}, "above 0"),
        ({"max_iter": 0}, "whole number"),
        ({"cost": "cityblock"}, "does not take cost"),
        ({"coords": (np.arange(6) ** 2, None)}, "evenly spaced"),
        ({"epsilon": 1}, "does not take epsilon"),
        ({"wieghts": [1, 1]}, "Did you mean weights"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.barycenter([A, B], **options)


def test_an_empty_image_is_refused():
    with pytest.raises(otdist.InputError, match="empty"):
        otdist.barycenter([A, 0 * B])
