"""Input with two meanings is refused, and each keyword that the refusal names gives its own."""

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import otdist
from otdist import InputError

pytestmark = pytest.mark.filterwarnings("error::otdist.InputWarning")


def dots(columns, shape=(10, 12)):
    """An image for each column, whose one lit pixel lies there."""
    images = np.zeros((len(columns), *shape), np.uint8)
    images[np.arange(len(columns)), 1, columns] = 200
    return images


def apart(columns):
    return abs(np.subtract.outer(columns, columns))


COLUMNS = [0, 1, 3, 7, 8, 11]
CHANNELS = dots(COLUMNS).reshape(3, 2, 10, 12)


@pytest.mark.parametrize(
    "images",
    [
        CHANNELS,
        np.moveaxis(CHANNELS, 1, -1),
        list(CHANNELS),
        xr.DataArray(CHANNELS, dims=("time", "band", "y", "x")),
        xr.DataArray(dots(COLUMNS), dims=("band", "y", "x")),
    ],
)
def test_channels_are_refused_or_each_an_image(images):
    with pytest.raises(InputError, match='channel="each"'):
        otdist.pairwise(images)
    assert np.array_equal(otdist.pairwise(images, channel="each"), apart(COLUMNS))


def test_each_colour_of_a_picture_can_be_an_image(tmp_path):
    for number, colours in enumerate(dots(COLUMNS).reshape(2, 3, 10, 12)):
        Image.fromarray(np.moveaxis(colours, 0, -1)).save(tmp_path / f"{number}.png")
    assert np.array_equal(otdist.pairwise(tmp_path, channel="each"), apart(COLUMNS))
