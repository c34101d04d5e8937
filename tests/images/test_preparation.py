import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.images.reading import image, pixels, random_images, refusal


def by_area(array, target):
    """Cut every pixel into equal parts, and gather them."""
    for axis, new in enumerate(target):
        parts = np.moveaxis(np.repeat(array / new, new, axis), axis, 0)
        array = np.moveaxis(parts.reshape(new, -1, *parts.shape[1:]).sum(axis=1), 0, axis)
    return array


@pytest.mark.parametrize("seed", range(30))
def test_resize_shares_mass_by_area(seed):
    shape, target = np.random.default_rng(seed).integers(1, 8, (2, 1 + seed % 3))
    array = random_images(*shape, seed=seed)
    found = image(array, resize=target)
    assert_allclose(found, by_area(array, target), rtol=1e-13)
    assert found.sum() == pytest.approx(array.sum(), rel=1e-13)


def test_a_lone_pixel_survives_shrinking():
    array = np.zeros((100, 100), np.uint8)
    array[99, 1] = 1
    assert_array_equal(np.argwhere(image(array, resize="3x3")), [[2, 0]])


def test_a_resized_image_does_not_depend_on_its_batch():
    images = np.random.default_rng(0).random((9, 13, 17))
    assert_array_equal(pixels(images, resize="5x7")[4], image(images[4], resize="5x7"))


@pytest.mark.parametrize("scale", [1e-320, 1e-300, 1e306])
def test_huge_and_tiny_pixels_survive_resizing_and_luminance(scale):
    array = random_images(8, 9, 3, top=100, dtype=float)
    found = image(array * scale, color=True, resize="2x3")
    expected = image(array, color=True, resize="2x3")
    assert_allclose(found / found.max(), expected / expected.max(), rtol=1e-12)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), (">u2", 65535), ("i8", 9), ("f4", 9)])
def test_white_is_the_top_of_the_type_or_else_the_brightest_pixel(dtype, white):
    array = np.array([[9 if white == 9 else white - 9, 4, 0]], dtype)
    assert_array_equal(image(array, invert=True), white - array)


def test_a_blank_page_is_empty_once_inverted():
    assert "once inverted" in refusal(np.full((1, 2, 2), 255, np.uint8), invert=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resize": "32"}, "such as 32x32"),
        ({"resize": "0x4"}, "positive whole numbers"),
        ({"resize": "big"}, "such as 28x28"),
        ({"resize": (2.5, 3)}, "positive whole numbers"),
        ({"resize": "99999x99999"}, "past the limit"),
        ({"limit": 0}, "at least 1"),
        ({"order": "F"}, "'rows' or 'columns'"),
    ],
)
def test_bad_options(options, words):
    assert words in refusal(random_images(2, 6, 9), **options)
