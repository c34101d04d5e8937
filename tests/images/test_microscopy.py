"""What a TIFF file declares beyond its pages, and the options that prepare such images."""

import warnings

import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import otdist
from otdist import InputWarning
from tests.images.blobs import GAPPY, LAT, LON, MATRIX, X
from tests.images.reading import dataset, image, pixels, refusal

CHANNELS = np.stack([X[::-1], X, X + 1], 1).astype("u1")  # the second is the one wanted
GREY = {"photometric": "minisblack"}


def saved(path, array, **tags):
    tifffile.imwrite(path, array, **tags)
    return path


def in_silence(read, *arguments, **options):
    with warnings.catch_warnings(action="error", category=InputWarning):
        return read(*arguments, **options)


def test_channels_of_imagej_files(tmp_path):
    for number, cell in enumerate(CHANNELS):
        saved(tmp_path / f"{number}.tif", cell, imagej=True, metadata={"axes": "CYX"})
    assert_allclose(in_silence(otdist.pairwise, tmp_path, channel=1), MATRIX, atol=1e-9)
    assert len(dataset(tmp_path, channel="each")) == 18
    assert "has 3 channels, so there is no --channel 3" in refusal(tmp_path, channel=3)
    assert "--channel" in refusal(tmp_path / "0.tif", image)


@pytest.mark.parametrize(
    ("order", "tags"),
    [
        ((0, 1, 2), {"ome": True, "metadata": {"axes": "CYX"}, **GREY}),
        ((0, 1, 2), GREY),
        ((0, 1, 2), {"metadata": None, **GREY}),
        ((0, 1, 2), {"photometric": "rgb", "planarconfig": "separate"}),
        ((1, 2, 0), {"photometric": "rgb"}),
        ((1, 2, 0), {"planarconfig": "contig", **GREY}),
        ((1, 2, 0), {"metadata": {"axes": "YXC"}, **GREY}),
    ],
)
def test_one_channel_however_a_tiff_file_holds_it(tmp_path, order, tags):
    path = saved(tmp_path / "a.tif", CHANNELS[0].transpose(order), **tags)
    assert_array_equal(in_silence(image, path, channel=1), X[0])


def test_one_channel_of_hyperstacks_pictures_and_arrays(tmp_path):
    path = saved(tmp_path / "a.tif", CHANNELS, imagej=True, metadata={"axes": "ZCYX"})
    assert_array_equal(image(path, channel=1, volumes=True), X)
    np.save(tmp_path / "a.npy", last := np.moveaxis(CHANNELS, 1, -1))
    named = xr.DataArray(CHANNELS, dims=("sample", "band", "y", "x")).transpose("band", ...)
    for source in path, CHANNELS, last, tmp_path / "a.npy", named, [*map(Image.fromarray, last)]:
        assert_array_equal(pixels(source, channel=1), X)
    assert_array_equal(pixels(X, channel=0), X)
    for grey in X, saved(tmp_path / "b.tif", X):
        assert "has 1 channel" in refusal(grey, channel=1)
    assert "--shape 12x12" in refusal(np.ones((2, 20, 12, 12)), channel=1)


def test_a_look_up_table_of_imagej_is_only_for_the_screen(tmp_path):
    inverting = np.tile(np.arange(255, -1, -1, dtype="u2") * 256, (3, 1))
    description = "ImageJ=1.54f\nimages=6\nslices=6\n"
    for tags in [
        {"imagej": True, "colormap": inverting, "metadata": {"axes": "TYX"}},
        {"photometric": "miniswhite", "description": description, "metadata": None},
    ]:
        assert_array_equal(pixels(saved(tmp_path / "a.tif", X.astype("u1"), **tags)), X)


def test_the_calibration_of_imagej(tmp_path):
    signed = {"axes": "TYX", "cf": 0, "c0": -32768, "c1": 1}
    path = saved(tmp_path / "a.tif", (X + 32768).astype("u2"), imagej=True, metadata=signed)
    assert_array_equal(pixels(path), X)
    saved(path, X[0].astype("u1"), imagej=True, metadata={"cf": 4})
    assert "calibration function" in refusal(path)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_stack_that_is_marked_as_colour_is_refused(tmp_path):
    path = saved(tmp_path / "a.tif", X[:3].astype("f4"), photometric="rgb", planarconfig="separate")
    assert "--color" in refusal(path)
    assert len(dataset(path, color=True)) == 1
    assert_array_equal(pixels(path, channel="each"), X[:3])


def test_white_of_twelve_bits(tmp_path):
    path, dark = tmp_path / "a.tif", (4095 - 20 * X).astype("u2")
    assert_array_equal(in_silence(pixels, dark, invert=True, white=4095), 20 * X)
    for tags in [
        {"extratags": [("MaxSampleValue", "H", 1, 4095)]},
        {"ome": True, "metadata": {"SignificantBits": 12, "axes": "TYX"}},
    ]:
        assert_array_equal(pixels(saved(path, dark, **tags), invert=True), 20 * X)
    for source in dark, saved(path, dark):
        with pytest.raises(otdist.InputError, match="--white 4095"):
            dataset(source, invert=True)
    floats = saved(
        path, dark.astype("f4"), ome=True, metadata={"SignificantBits": 32, "axes": "TYX"}
    )
    assert_array_equal(pixels(floats, invert=True), 20 * X)
    assert "above --white 255" in refusal(dark, invert=True, white=255)
    assert "Give both" in refusal(dark, white=4095)


def test_voxel_sizes(tmp_path):
    sizes = {"axes": "ZYX", "PhysicalSizeZ": 3, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    imagej = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    for tags in [
        {"ome": True, "metadata": sizes},
        {"imagej": True, "resolution": (4, 2), "metadata": imagej},
    ]:
        read = dataset(saved(tmp_path / "a.tif", X.astype("u1"), **tags), volumes=True)
        assert [axis.positions[1] for axis in read.frame.axes] == [3, 0.5, 0.25]
    in_silence(image, saved(tmp_path / "a.tif", X[0], resolution=(300, 300)))


def test_geotiff(tmp_path):
    scaling = '<Item name="SCALE" sample="0" role="scale">0.5</Item>'
    tags = [
        (33550, "d", 3, (30, 10, 0)),
        (33922, "d", 6, (0, 0, 0, -15, 60, 0)),
        (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 2)),
        (42112, "s", 0, f"<GDALMetadata>{scaling}</GDALMetadata>"),
        (42113, "s", 0, "65535"),
    ]
    stored = np.nan_to_num(2 * GAPPY[0], nan=65535).astype("u2")
    path = saved(tmp_path / "a.tif", stored, extratags=tags)
    assert "--mask nan" in refusal(path)
    read = dataset(path, mask="nan")
    assert_array_equal(read.all, GAPPY[:1])
    assert_array_equal([axis.positions for axis in read.frame.axes], [LAT[::-1], LON])


def test_mixed_sizes_are_offered_a_frame_that_keeps_their_scale():
    crops = [np.pad(X[0, :10, :10], margin) for margin in (15, 35)]
    assert "--pad 80x80" in refusal(crops)
    assert otdist.pairwise(crops, pad="80x80")[0, 1] == 0
    assert otdist.pairwise(crops, pad="80x80", resize="20x20")[0, 1] == 0
    assert "80x80, which does not fit in --pad 40x40" in refusal(crops, pad=(40, 40))
    assert "past the limit" in refusal(crops, pad="99999x99999")


def test_a_flat_background_is_told_and_taken_off():
    noise = np.random.default_rng(0).normal(0, 3, X.shape)
    for options in {}, {"pad": "30x30"}:
        with pytest.warns(InputWarning, match=r"about 8\d% of the mass.*--background median"):
            dataset(X + 100 + noise, **options)
        for clean in X, "sample:digits", "sample:squares", np.ones((2, 9, 9)), noise % 1:
            in_silence(dataset, clean, **options)
    with pytest.warns(InputWarning, match="of the mass in image a"):
        otdist.solve(X[0] + 100 + noise[0], X[1])
    wide = np.pad(X, [(0, 0), (9, 9), (9, 9)])
    levels = np.arange(-3, 3)[:, None, None] * 50
    assert_array_equal(in_silence(pixels, wide + levels, background="median"), wide)
    assert_array_equal(
        pixels(X + 100, background="median", pad="30x30") > 0,
        wide > np.median(X, (1, 2), keepdims=True),
    )
    assert_array_equal(pixels(X.astype("u1"), background="20"), np.maximum(X - 20, 0))
    assert "once its background is subtracted" in refusal(X, background=500)
    assert "a number, or median" in refusal(X, background="mean")
