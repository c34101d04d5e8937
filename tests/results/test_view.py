"""Where pictures put cells, and the arrows that they draw between them."""

import numpy as np
import pytest

from otdist.distance.distance import make_distance
from otdist.distance.images import Images
from otdist.distance.support import pixel_grid
from otdist.results.arrows import PlacedPlan, arrows_of, entries_of
from otdist.results.view import Resampler, View


def view_of(shape, **keywords):
    return View.of(make_distance(shape, shape, **keywords), pixel_grid(shape))


def picture_of(image, **keywords):
    view = view_of(image.shape, **keywords)
    return Resampler(view, view.size(88))(image)


@pytest.mark.parametrize("north_first", [True, False])
@pytest.mark.parametrize("west_first", [True, False])
def test_north_is_up_and_east_is_right(north_first, west_first):
    latitudes = np.array([60, 0, -60])[:: 1 if north_first else -1]
    longitudes = np.arange(0, 360, 60)[:: 1 if west_first else -1]
    field = 1000.0 + latitudes[:, None] + longitudes / 100
    picture = picture_of(field, cost="haversine", coords=(latitudes, longitudes))
    np.testing.assert_allclose(picture, 1000 + np.c_[[60, 0, -60]] + np.arange(0, 360, 60) / 100)


def test_cells_keep_their_true_size():
    image = np.arange(6.0).reshape(2, 3)
    np.testing.assert_allclose(picture_of(image, spacing=(2, 1)), image.repeat(2, axis=0))
    uneven = picture_of(image, coords=([0, 2], [0, 2, 8]))  # cells 2, 4 and 6 wide
    np.testing.assert_allclose(uneven, image.repeat([1, 2, 3], axis=1))


def test_masked_cells_are_missing_whatever_they_hold():
    image = np.array([[np.nan, -1e308, 1], [2, 3, -4]])
    mask = np.array([[True, True, False], [False] * 3])
    picture = picture_of(image, mask=mask, signed=True, penalty=1)
    np.testing.assert_allclose(picture, np.where(mask, np.nan, image))


def arrows_on(shape, plans, most_across, **keywords):
    view = view_of(shape, **keywords)
    places = view.places(Images.of_pixels(np.ones((1, *shape))))
    return arrows_of(
        [PlacedPlan.between(places, places, it, view) for it in plans], view, most_across
    )


def test_arrows_are_the_mean_moves_of_the_mass_that_moves():
    plan = np.zeros((6, 6, 6, 6))
    plan[0, 0, 2, 4], plan[1, 1, 3, 1], plan[0, 1, 0, 1] = 0.3, 0.1, 0.6
    plans = [entries_of(each) for each in (np.eye(36), plan.reshape(36, 36))]
    arrows = arrows_on((6, 6), plans, most_across=3)
    assert arrows.plan.tolist() == [1]
    np.testing.assert_allclose(6 * arrows.start.T, [[0.75, 0.75]])
    np.testing.assert_allclose(6 * arrows.move.T, [[2, 3]])
    np.testing.assert_allclose(arrows.mass, [0.4])


def test_an_arrow_takes_the_short_way_round():
    plan = np.zeros((12, 12))
    plan[5, 0] = 1
    arrows = arrows_on((2, 6), [entries_of(plan)], most_across=6, periodic=(1,))
    np.testing.assert_allclose(arrows.move.T, [[0, 1 / 6]])
