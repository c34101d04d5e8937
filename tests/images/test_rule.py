"""The distance decides which values a pixel may have."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from otdist import InputError
from otdist.images.reading import read_image, read_images
from tests.images.reading import random_images, read_options

CORNER = np.arange(24).reshape(4, 6) == 0


def with_value(place, value):
    images = random_images(3, 4, 6, dtype=float)
    images[1][place] = value
    return images


def under(rule, source, **options):
    with read_images(source, read_options(**rule, **options)) as images:
        return images.pixels(0, len(images))


@pytest.mark.parametrize(
    ("images", "way_out", "rule"),
    [
        (with_value(CORNER, -3), "--signed", {"signed": True}),
        (with_value(..., 0), "--penalty", {"penalty": 1}),
        (with_value(CORNER, np.nan), "--mask nan", {"mask": "nan"}),
        (with_value(CORNER, np.nan), "--mask nan", {"mask": CORNER}),
        (with_value(CORNER, -np.inf), "finite", {"mask": CORNER}),
    ],
)
def test_pixels_that_a_rule_allows_arrive_as_they_are(tmp_path, images, way_out, rule):
    np.save(tmp_path / "a.npy", images)
    for source in images, list(images), tmp_path / "a.npy":
        assert_array_equal(under(rule, source), images)
        with pytest.raises(InputError, match=f"image 1 of .*{way_out}"):
            under({}, source)
    assert_array_equal(read_image(images[1], read_options(**rule)), images[1])


@pytest.mark.parametrize(
    ("images", "rule", "words"),
    [
        (with_value(~CORNER, 0), {"mask": CORNER}, "is empty"),
        (with_value((2, 2), np.nan), {"mask": CORNER}, r"NaN pixel at \[2, 2\]"),
        (with_value(..., np.nan), {"mask": "nan", "penalty": 1}, "is all missing"),
        (with_value(CORNER, np.inf), {"signed": True, "mask": "nan"}, "infinite"),
    ],
)
def test_what_a_rule_still_refuses_can_be_skipped(images, rule, words):
    with pytest.raises(InputError, match=words):
        under(rule, images)
    assert_array_equal(under(rule, images, skip_bad=True), images[[0, 2]])


def test_a_missing_cell_stays_missing_through_invert_and_resize():
    found = under({"mask": "nan"}, with_value(CORNER, np.nan), invert=True, resize="2x3")
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 0, 0]]


def test_a_huge_image_keeps_its_scale_where_totals_count():
    images = np.full((1, 4, 6), 1e300)
    assert under({"normalize": False}, images, resize="2x3").max() == 4e300
