"""Every sample inside scikit-image's installed package, against its own reading."""

from pathlib import Path

import numpy as np
import pytest
import skimage.data
import skimage.io
from numpy.testing import assert_allclose, assert_array_equal

from tests.images.reading import luminance, pixels, refusal

FOLDER = Path(skimage.data.__file__).parent
PICTURES = sorted(it for it in FOLDER.iterdir() if it.suffix in (".png", ".jpg", ".gif", ".tif"))


@pytest.mark.parametrize("path", PICTURES, ids=lambda path: path.name)
def test_pictures(path):
    theirs = skimage.io.imread(path)
    is_colour = theirs.ndim > 2 and theirs.shape[-1] in (3, 4)
    expected = luminance(theirs) if is_colour else theirs
    if is_colour and theirs.shape[-1] == 4:
        expected = expected * theirs[..., 3] / 255
    # The colours of this file are planes, which tifffile also writes for a stack of three images.
    ours = pixels(path, color=path.name == "multipage_rgb.tif")
    if path.name == "chessboard_RGB.png":  # scikit-image keeps the upper 8 of its 16 bits.
        ours, expected = ours.round() // 256, expected.round()
    assert_allclose(ours, expected.reshape(-1, *expected.shape[-2:]), atol=1e-9)


def test_arrays():
    assert_array_equal(pixels(FOLDER / "lfw_subset.npy"), skimage.data.lfw_subset())
    disparity = FOLDER / "motorcycle_disp.npz"
    assert np.isinf(np.load(disparity)["arr_0"]).any()
    assert "infinit" in refusal(disparity, shape="500x741")
