from pathlib import Path

import numpy as np
import pytest

import otdist
from tests.reference import A, B, random_images, unit

X, Y = random_images(np.random.default_rng(0), 2, (4, 6))
UNEVEN = [0, 1, 3, 7.5], [9, 4, 2, 1.5, 1, -3]
GLOBE = {
    "cost": "haversine",
    "coords": ([90, 30, -30, -90], range(-180, 180, 60)),
    "density": False,
}


def dot(shape, *index):
    image = np.zeros(shape)
    image[index] = 1
    return image


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"cost": "sqeuclidean", "coords": UNEVEN},
        {"periodic": (0, 1)},
        {"fraction": 0.7},
        {"solver": "sinkhorn", "reg": 1.0, "tol": 1e-3},
        GLOBE,
    ],
    ids=str,
)
def test_leads_from_a_to_b_and_loses_no_mass(keywords):
    result = otdist.solve(X, Y, **keywords)
    np.testing.assert_allclose(result.interpolate(0).ravel(), unit(X), atol=1e-14)
    np.testing.assert_allclose(result.interpolate(1).ravel(), unit(Y), atol=1e-14)
    between = result.interpolate(0.3)
    assert between.shape == X.shape and between.min() >= 0 and between.sum() == pytest.approx(1)


@pytest.mark.parametrize("axes", [[np.arange(7)], UNEVEN, [np.arange(n) for n in (2, 3, 4)]])
def test_the_centroid_moves_evenly(axes):
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    a, b = random_images(np.random.default_rng(1), 2, tuple(map(len, axes)))
    between = otdist.solve(a, b, "sqeuclidean", coords=axes).interpolate(0.3)
    np.testing.assert_allclose(between.ravel() @ points, (0.7 * unit(a) + 0.3 * unit(b)) @ points)


def test_the_midpoint_has_its_known_variance_where_no_move_ends_between_pixels():
    a, b = (np.kron(image, [[1, 0], [0, 0]]) for image in (A, B))
    between = otdist.solve(a, b, "sqeuclidean", spacing=0.5).interpolate(0.5).ravel()
    points = np.indices(a.shape).reshape(2, -1) / 2
    assert np.cov(points, aweights=between, ddof=0).trace() == pytest.approx(8.60347301012)


def test_moves_take_the_short_way_round():
    result = otdist.solve(dot(8, 1), dot(8, 6), periodic=(0,))
    np.testing.assert_allclose(result.interpolate(0.5), (dot(8, 7) + dot(8, 0)) / 2)


def test_on_the_globe_moves_follow_great_circles():
    shape, globe = (5, 4), GLOBE | {"coords": ([0, 30, 60, 75, 90], [0, 90, 180, 270])}
    over_the_pole = otdist.solve(dot(shape, 1, 0), dot(shape, 2, 2), **globe)
    np.testing.assert_allclose(over_the_pole.interpolate(0.5), dot(shape, 3, 0), atol=1e-12)
    antipodes = otdist.solve(dot(shape, 0, 1), dot(shape, 0, 3), **globe)
    np.testing.assert_allclose(antipodes.interpolate(1 / 6), dot(shape, 1, 1), atol=1e-12)


def test_mass_that_does_not_move_fades():
    result = otdist.solve([3, 0, 0, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0, 0, 4], penalty=1.5)
    np.testing.assert_allclose(result.interpolate(0.5), [1, 1, 0, 0, 0, 0, 0, 2])


def test_signed_images_keep_their_signs():
    a, b = X - X.mean(), Y - Y.mean()
    result = otdist.solve(a, b, signed=True)
    np.testing.assert_allclose([result.interpolate(0), result.interpolate(1)], [a, b], atol=1e-14)
    assert result.interpolate(0.4).sum() == pytest.approx(0)


def test_a_matrix_and_a_time_outside_the_way_are_refused():
    with pytest.raises(otdist.InputError, match="no positions"):
        otdist.solve([1, 0], [0, 1], np.ones((2, 2))).interpolate(0.5)
    for time in -0.1, 1.5, np.nan, "half":
        with pytest.raises(otdist.InputError, match="from 0 to 1"):
            otdist.solve(X, Y).interpolate(time)


def test_the_plot_has_its_strip_on_a_periodic_grid_of_signed_images(command):
    np.save("a.npy", X - X.mean())
    np.save("b.npy", Y - Y.mean())
    assert command("pair a.npy b.npy --signed --periodic 1 --plot strip.svg").code == 0
    assert "<!-- 50% -->" in Path("strip.svg").read_text()
