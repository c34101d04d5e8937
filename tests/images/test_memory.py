import io
import tracemalloc
from fractions import Fraction

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from otdist.images import limits
from otdist.images.collecting import spool
from otdist.images.options import ReadOptions
from otdist.images.reading import read_image, read_images
from tests.images.reading import (
    dataset,
    image,
    luminance,
    pixels,
    random_images,
    read_options,
    refusal,
)

IMAGES = random_images(5, 6, 9, top=100)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


KINDS = {
    **{
        code: lambda a, code=code: a.astype(code)
        for code in ("i1", ">u2", "i8", "u8", "f2", ">f4", "f8", "g", "O")
    },
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1).astype(float)[..., ::2],
    "backwards": lambda a: a[::-1].astype(float)[::-1],
    "read-only": read_only,
    "lists": np.ndarray.tolist,
    "list of arrays": list,
    "fractions": lambda a: np.vectorize(Fraction, otypes="O")(a.astype(object)),
    "masked": np.ma.masked_array,
    "Dask": lambda a: da.from_array(a, chunks=2),
    "xarray": xr.DataArray,
    "xarray on Dask": lambda a: xr.DataArray(da.from_array(a, chunks=2)),
    "Zarr": zarr.array,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_array_is_the_same_data(kind):
    read = dataset(KINDS[kind](IMAGES))
    assert_array_equal(read.all, IMAGES)
    assert_array_equal(image(KINDS[kind](IMAGES[0])), IMAGES[0])
    with read_images(KINDS[kind](IMAGES)) as images:
        assert_array_equal(images.digests, read_images(IMAGES).digests)
        assert_array_equal(images.take([4, 0, 1, 1]).values, IMAGES[[4, 0, 1, 1]])


def test_tensors():
    torch = pytest.importorskip("torch")
    for dtype in torch.uint8, torch.bfloat16, torch.float32:
        assert_array_equal(pixels(torch.tensor(IMAGES, dtype=dtype)), IMAGES)
    tracked = torch.tensor(IMAGES, dtype=torch.float64, requires_grad=True)
    assert_array_equal(pixels(list(tracked)), IMAGES)
    assert_array_equal(image(tracked[0].T), IMAGES[0].T)


def test_other_holders_of_one_image():
    sparse = scipy.sparse.coo_array, scipy.sparse.csr_matrix, scipy.sparse.dok_array
    for holder in Image.fromarray, pd.DataFrame, *sparse:
        assert_array_equal(image(holder(IMAGES[0])), IMAGES[0])
    assert_array_equal(pixels(map(Image.fromarray, IMAGES)), IMAGES)
    assert_array_equal(image(IMAGES[0] > 50), IMAGES[0] > 50)
    assert_array_equal(image(np.ma.masked_invalid([1, np.nan, 2])), [1, 0, 2])


@pytest.mark.parametrize("options", [{}, {"invert": True}, {"resize": (3, 3)}, {"skip_bad": True}])
def test_inputs_are_not_modified(options):
    images = IMAGES.astype(float)
    images[2, 0, 0] = -1 if options.get("skip_bad") else -0.0
    before = images.tobytes()
    dataset(images, **options)
    assert images.tobytes() == before


def test_a_plain_array_is_not_copied():
    first = IMAGES[0]
    assert np.shares_memory(read_image(first), first)
    assert np.shares_memory(read_images(IMAGES).pixels(0, 5), IMAGES)


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8", "f2"])
@pytest.mark.parametrize(
    ("value", "words"),
    [(np.nan, "a NaN pixel"), (np.inf, "an infinite pixel"), (-1e-3, "a negative pixel")],
)
def test_a_bad_pixel_is_named(dtype, value, words):
    images = IMAGES.astype(dtype)
    images[3, 2, 7] = value
    assert f"image 3 of X has {words} at [2, 7]" in refusal(images)
    assert f"image a has {words} at [2, 7]" in refusal(images[3], read=image)
    assert dataset(images, skip_bad=True).names == ["0", "1", "2", "4"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (np.array([[1, 2], [0, 0]]), "image 1 of X is empty"),
        (np.array([[1, 2], [0.0, -0.0]]), "image 1 of X is empty"),
        (np.array([[1, 2], [-128, 1]], "i1"), "image 1 of X has a negative pixel"),
        (np.ones((0, 4, 4)), "is empty"),
        ([], "is empty"),
        (np.ones(5), "an axis that counts the images"),
        (np.ones((2,) * 5), "one to three axes"),
        (np.ones((2, 3), complex), "complex"),
        (np.full((2, 3), "1"), "text"),
        ([[[1, 2], [3]]], "different lengths"),
        ([[1, None]], "NoneType"),
        ([np.ones((6, 9)), np.ones((9, 6))], "differ in shape"),
        (None, "not an array"),
        ({"a": 1}, "not an array"),
        (io.BytesIO(b"1,2\n3,4"), "is a BytesIO, not an array"),
        (3, "single number"),
        (["a.png", np.ones((2, 2))], "mixes"),
        (np.ones((2, 8, 8, 3)), "color=True or volumes=True"),
        (np.ones((2, 3, 8, 8)), "color=True or volumes=True"),
        (np.broadcast_to(np.uint8(1), (2, 2**14, 2**14)), "past the limit"),
        (np.broadcast_to(np.uint8(1), (2**24, 2)), "past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_data_set(source, words):
    assert words in refusal(source)


def test_colour_or_volume_as_the_caller_says():
    array = random_images(2, 8, 9, 3)
    assert_allclose(pixels(array, color=True), luminance(array))
    assert_allclose(image(array[0].transpose(2, 0, 1), color=True), luminance(array[0]))
    assert_array_equal(pixels(array, volumes=True), array)


def test_histograms_of_square_length_are_taken_as_they_are():
    random, bins = np.random.default_rng(0), np.arange(256)
    bells = np.exp(-((bins - random.uniform(0, 256, (50, 1))) ** 2) / 200)
    for rows in bells, random.random((50, 64)), np.eye(100), random.random((50, 144)) > 0.8:
        assert_array_equal(pixels(rows), rows)
        assert all(image(row).ndim == 1 for row in rows)


def test_flat_pictures_are_asked_about_unless_the_cost_is_a_matrix():
    digits = pixels("sample:digits")
    flat = digits.reshape(-1, 64)
    assert "shape=(8, 8)" in refusal(flat)
    assert_array_equal(pixels(flat, shape=(8, 8)), digits)
    assert_array_equal(pixels(flat, shape=64), flat)
    assert read_images(flat, read_options(cost=np.ones((64, 64)))).shape == (64,)


def test_each_dask_chunk_is_computed_once(monkeypatch):
    monkeypatch.setattr(limits, "PIECE_PIXELS", 100)
    computed = []
    lazy = da.ones((40, 6, 9), chunks=(10, 6, 9))
    lazy = lazy.map_blocks(lambda block: computed.append(1) or block, meta=np.empty((0, 0, 0)))
    assert pixels(lazy).sum() == 40 * 54
    assert len(computed) == 4


@pytest.mark.parametrize("kind", ["file", "inverted file", "memory map", "Dask"])
def test_a_large_data_set_is_never_whole_in_memory(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "PIECE_PIXELS", 2**15)
    monkeypatch.setattr(spool, "_MOST_BYTES_IN_MEMORY", 2**16)
    images, path = np.random.default_rng(0).random((512, 64, 64)), tmp_path / "a.npy"
    np.save(path, images)
    mapped = np.load(path, mmap_mode="r")
    source = {"memory map": mapped, "Dask": da.random.random(images.shape, chunks=(8, 64, 64))}
    tracemalloc.start()
    try:
        with read_images(source.get(kind, path), ReadOptions(invert="inverted" in kind)) as read:
            assert len(set(read.digests)) == 512
        assert tracemalloc.get_traced_memory()[1] < images.nbytes / 4
    finally:
        tracemalloc.stop()


def test_a_label_column_is_not_taken_for_a_pixel():
    digits = pixels("sample:digits").reshape(-1, 64)
    frame = pd.DataFrame(digits).assign(label=3)
    assert ".drop(columns='label')" in refusal(frame)
    for rows in frame.to_numpy(), np.c_[np.arange(len(digits)) % 10, digits]:
        assert "Take out the label column" in refusal(rows)
        assert_array_equal(pixels(rows, shape=65), rows)


def test_masked_pixels_do_not_gain_mass_by_inversion():
    masked = np.ma.masked_array(IMAGES, IMAGES > 90)
    assert "masked pixels" in refusal(masked, invert=True)
    assert_array_equal(pixels(np.ma.masked_array(IMAGES), invert=True), 255 - IMAGES)
