"""Every public file, against a reader that otdist does not use for it."""

import gzip

import h5py
import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pandas as pd
import png
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, ImageSequence

from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.sources.containers import stacks_in_file
from otdist.images.stack import Role
from tests.data import data_path, mnist
from tests.images.reading import dataset, image, luminance, pixels, refusal


def files(folder, pattern="*"):
    found = sorted(data_path(folder).glob(pattern))
    assert found
    return found


def raw(path, **options):
    """The values before any check, for files that are refused for their negative pixels."""
    stacks = stacks_in_file(InputFile(str(path)), ReadOptions(**options), Role.MEMBER)
    return np.concatenate([stack.read(0, stack.count) for stack in stacks])


def test_pngsuite_equals_pypng():
    for path in files("formats/pngsuite"):
        width, height, rows, about = png.Reader(bytes=path.read_bytes()).asDirect()
        samples = np.array(list(rows), float).reshape(height, width, -1)
        chunks = dict(png.Reader(bytes=path.read_bytes()).chunks())
        if b"sBIT" in chunks:  # pypng then shifts the samples down, which loses the low bits
            samples = imagecodecs.png_decode(path.read_bytes()).reshape(height, width, -1)
            about["bitdepth"] = 8 * samples.itemsize
        expected = samples[..., 0] if about["greyscale"] else luminance(samples)
        if about["alpha"]:
            expected = expected * (samples[..., -1] / (2 ** about["bitdepth"] - 1))
        assert_allclose(image(path), expected, rtol=1e-14, err_msg=path.name)


def test_jpeg_files_equal_libjpeg_turned_upright():
    for path in files("formats/jpeg"):
        decoded = imagecodecs.jpeg8_decode(path.read_bytes())
        if "cmyk" in path.name:  # Adobe stores the inks inverted
            decoded = np.round(decoded[..., :3] * (decoded[..., 3:] / 255)).astype(np.uint8)
        picture = Image.fromarray(decoded)
        with Image.open(path) as original:
            picture.getexif()[0x0112] = original.getexif().get(0x0112, 1)
        upright = np.asarray(ImageOps.exif_transpose(picture))
        expected = luminance(upright) if upright.ndim == 3 else upright
        assert_allclose(image(path), expected, atol=1, err_msg=path.name)


def test_one_photo_in_every_orientation_is_one_picture():
    upright = image(data_path("formats/jpeg/hopper.jpg"))
    for path in files("formats/jpeg", "hopper_orientation_*"):
        assert np.abs(image(path) - upright).mean() < 6, path.name


def test_pnm_files_equal_pillow():
    for path in files("formats/pnm"):
        with Image.open(path) as picture:
            expected = np.asarray(picture).astype(float)
        expected = luminance(expected) if expected.ndim == 3 else expected
        assert_allclose(image(path), expected, rtol=1e-14, err_msg=path.name)


@pytest.mark.parametrize(
    "name",
    [
        "16bit.MM.cropped.tif",
        "16bit.cropped.tif",
        "16bit.deflate.tif",
        "16bit.s.tif",
        "tiff_16bit_RGB.tiff",
        "shapes_lzw_predictor3.tif",
        "shapes_tiled_multi.tif",
    ],
)
def test_tiff_files_equal_libtiff(name):
    path = data_path(f"formats/tiff/{name}")
    expected = imagecodecs.tiff_decode(path.read_bytes(), index=None)
    expected = luminance(expected) if expected.shape[-1] == 3 else expected
    assert_allclose(pixels(path).squeeze(), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "least"), [("10ct_32bit_128.tiff", "-3.14094"), ("4D-series.ome.tif", "-1")]
)
def test_negative_tiff_files_are_read_and_refused(name, least):
    path = data_path(f"formats/tiff/{name}")
    expected = imagecodecs.tiff_decode(path.read_bytes(), index=None)
    assert_array_equal(raw(path).squeeze(), expected)
    assert "negative pixel" in refusal(path)
    assert f"the least is {least})" in refusal(path)


def test_ome_series_is_seven_volumes():
    path = data_path("formats/tiff/4D-series.ome.tif")
    expected = imagecodecs.tiff_decode(path.read_bytes(), index=None).reshape(7, 5, 167, 439)
    assert_array_equal(raw(path, volumes=True).squeeze(), expected)


def test_pages_of_different_sizes():
    path = data_path("formats/tiff/multipage.tiff")
    assert "differ in shape" in refusal(path)
    assert "no volume" in refusal(path, volumes=True)
    with Image.open(path) as picture:
        pages = [luminance(page.convert("RGB")).sum() for page in ImageSequence.Iterator(picture)]
    assert_allclose(pixels(path, resize="5x5").sum(axis=(1, 2)), pages, rtol=0.01)


def test_matlab_files():
    path = data_path("formats/mat/mnist.mat")
    assert f"--key fea --labels {path}:gnd" in refusal(path)
    saved, read = (
        scipy.io.loadmat(path),
        dataset(path, key="fea", shape="28x28", labels=f"{path}:gnd"),
    )
    assert_array_equal(read.all, saved["fea"].reshape(-1, 28, 28))
    assert read.labels == [str(label) for label in saved["gnd"].ravel()]


def test_matlab_rows_in_column_order_are_not_scrambled_in_silence():
    path = data_path("formats/mat/binaryalphadigs.mat")
    expected = scipy.io.loadmat(path)["fea"].reshape(-1, 20, 16, order="F")
    assert "--shape HxW" in refusal(path, key="fea")
    assert "--order columns" in refusal(path, key="fea", shape="20x16")
    assert_array_equal(pixels(path, key="fea", shape="20x16", order="columns"), expected)
    assert_array_equal(pixels(path, key="fea", shape="16x20"), expected.swapaxes(1, 2))


def test_kaggle_table_equals_pandas():
    path = data_path("formats/csv/mnist_kaggle_200.csv")
    table, read = pd.read_csv(path), dataset(path)
    assert read.labels == [str(label) for label in table.pop("label")]
    assert_array_equal(read.all, table.to_numpy().reshape(-1, 28, 28))


def test_usps_equals_h5py():
    path = data_path("formats/hdf5/usps.h5")
    assert f"--key train/data --labels {path}:train/target" in refusal(path)
    for group in "train", "test":
        read = dataset(f"{path}:{group}/data", shape="16x16", labels=f"{path}:{group}/target")
        with h5py.File(path) as saved:
            assert_array_equal(read.all, saved[group]["data"][:].reshape(-1, 16, 16))
            assert read.labels == [str(label) for label in saved[group]["target"][:]]


def test_volumes_equal_nibabel_and_mrcfile():
    series = data_path("formats/volumes/example4d.nii.gz")
    assert "--volumes" in refusal(series)
    expected = np.moveaxis(nibabel.load(series).get_fdata(), 3, 0)
    assert_array_equal(pixels(series, volumes=True), expected)
    brain = data_path("formats/volumes/anatomical.nii")
    density = data_path("formats/volumes/EMD-3197.map")
    for path, voxels in (brain, nibabel.load(brain).get_fdata()), (density, mrcfile.read(density)):
        assert_array_equal(raw(path, volumes=True)[0], voxels)
        assert f"the least is {voxels.min():g}" in refusal(path, volumes=True)


def test_faces_equal_pillow():
    read = dataset(data_path("faces"))
    assert read.names == [f"s{i}/{j}.pgm" for i in range(1, 11) for j in range(1, 11)]
    assert read.labels == [f"s{i}" for i in range(1, 11) for _ in range(10)]
    for name, face in zip(read.names, read.all, strict=True):
        with Image.open(data_path("faces") / name) as picture:
            assert_array_equal(face, picture)


@pytest.mark.parametrize("size", [32, 64, 128, 256, 512])
def test_dotmark_equals_numpy(size):
    root = data_path("dotmark")
    read = dataset(f"{root}/*/data{size}_*.csv")
    assert len(read) == len(list(root.glob(f"*/data{size}_*")))
    for name, label, found in zip(read.names, read.labels, read.all, strict=True):
        assert name.startswith(f"{label}/")
        assert_array_equal(found, np.loadtxt(root / name, delimiter=","))


def test_mnist_with_its_labels():
    labels = data_path("mnist/t10k-labels-idx1-ubyte.gz")
    read = dataset(data_path("mnist/t10k-images-idx3-ubyte.gz"), labels=labels, limit=3000)
    assert_array_equal(read.all, mnist(3000))
    assert read.labels == [str(byte) for byte in gzip.decompress(labels.read_bytes())[8:3008]]


def test_flat_mnist_is_not_taken_for_histograms():
    flat = mnist(200).reshape(200, -1)
    assert "shape=(28, 28)" in refusal(flat)
    assert all("shape=(28, 28)" in refusal(digit, read=image) for digit in flat[[0, 3, 8]])
