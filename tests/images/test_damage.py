"""Seeded round trips, and the same files cut short or altered."""

import gzip
import io
import zipfile

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image

from otdist.util.errors import InputError
from tests.images.reading import dataset, idx_bytes, pixels, written

pytestmark = [
    pytest.mark.timeout(120),
    pytest.mark.filterwarnings("error", "ignore::otdist.InputWarning"),
]
TRIALS = 60


def by_pillow(path, images, **options):
    first, *others = map(Image.fromarray, images)
    first.save(path, save_all=bool(others), append_images=others, **options)


def plain_pgm(path, images):
    header = "P2 {1} {0} 255\n".format(*images[0].shape)
    written(path, header + " ".join(map(str, images.ravel())))


def in_zip(path, images):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        buffer = io.BytesIO()
        np.save(buffer, images)
        archive.writestr("a.npy", buffer.getvalue())


def in_hdf5(path, images):
    with h5py.File(path, "w") as file:
        file["images"] = images


def as_dicom(path, images):
    file = pydicom.Dataset()
    file.set_pixel_data(images, "MONOCHROME2", 8)
    file.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    file.save_as(path, enforce_file_format=True)


def as_rows(path, images, **options):
    np.savetxt(path, images.reshape(len(images), -1), "%d", **options)


def as_tiff(path, images, **options):
    tifffile.imwrite(path, images, photometric="minisblack", **options)


# By file name: how to write it, and whether it holds several images.
WRITERS = {
    "a.png": (by_pillow, False),
    "a.bmp": (by_pillow, False),
    "a.gif": (by_pillow, False),
    "a.webp": (lambda path, images: by_pillow(path, images, lossless=True), False),
    "a.pgm": (by_pillow, False),
    "plain.pgm": (plain_pgm, False),
    "a.tif": (as_tiff, True),
    "packed.tif": (lambda path, images: as_tiff(path, images, compression="zlib"), True),
    "pillow.tif": (by_pillow, True),
    "a.npy": (np.save, True),
    "a.npz": (np.savez_compressed, True),
    "a.idx": (lambda path, images: written(path, idx_bytes(images)), True),
    "a.idx.gz": (
        lambda path, images: written(path, gzip.compress(idx_bytes(images), mtime=0)),
        True,
    ),
    "a.zip": (in_zip, True),
    "a.mat": (
        lambda path, images: scipy.io.savemat(
            path, {"x": images.transpose(1, 2, 0)}, do_compression=True
        ),
        True,
    ),
    "a.h5": (in_hdf5, True),
    "a.nii": (
        lambda path, images: nibabel.Nifti1Image(images.transpose(1, 2, 0), np.eye(4)).to_filename(
            path
        ),
        True,
    ),
    "a.mrc": (lambda path, images: mrcfile.write(path, images, overwrite=True), True),
    "a.nc": (
        lambda path, images: xr.DataArray(images.astype("i2")).to_netcdf(path, engine="scipy"),
        True,
    ),
    "a.fits": (lambda path, images: fits.writeto(path, images, overwrite=True), True),
    "a.dcm": (as_dicom, True),
    "image.csv": (lambda path, images: as_rows(path, images[0], delimiter=";"), False),
    "rows.csv": (lambda path, images: as_rows(path, images, delimiter=","), True),
}
CHECKSUMMED = {"a.png", "a.npz", "a.idx.gz", "a.zip"}
TEXT = {"plain.pgm", "image.csv", "rows.csv"}  # cut inside or after a number, these are still sound


def example(folder, name, seed):
    write, several = WRITERS[name]
    random = np.random.default_rng(seed)
    shape = (random.integers(2, 5) if several else 1, *random.integers(5, 12, 2))
    images = random.integers(1, 256, shape, np.uint8)
    write(folder / name, images)
    return folder / name, images


def outcome(path, data, shape):
    try:
        return pixels(written(path, data), shape=shape)
    except InputError as error:
        assert path.name in str(error) or path.suffix == ".zip"
        return None


def altered(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        place = random.integers(min(len(data), random.choice([32, 400, len(data)])))
        data[place] = random.choice([0, 255, data[place] ^ 1 << random.integers(8), ord(",")])
    return data


@pytest.mark.parametrize("name", WRITERS)
def test_round_trip(tmp_path, name):
    for seed in range(8):
        path, images = example(tmp_path, name, seed)
        assert_array_equal(pixels(path, shape=images.shape[1:]), images)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_right_or_refused(tmp_path, name):
    path, images = example(tmp_path, name, 0)
    data = path.read_bytes()
    for length in {*np.linspace(0, len(data) - 1, TRIALS, dtype=int), *range(len(data))[-8:]}:
        found = outcome(path, data[:length], images.shape[1:])
        if found is not None and name in TEXT:
            assert_array_equal(found.ravel()[:-1], images.ravel()[: found.size - 1])
        elif found is not None:
            assert_array_equal(found, images, err_msg=f"cut to {length} bytes")


@pytest.mark.parametrize("name", sorted(WRITERS.keys() - {"a.h5", "a.nc"}))  # parsed by C code
def test_an_altered_file_is_sound_or_refused(tmp_path, name):
    path, images = example(tmp_path, name, 0)
    data, random = path.read_bytes(), np.random.default_rng(0)
    for _ in range(TRIALS):
        found = outcome(path, altered(data, random), images.shape[1:])
        if found is not None and name in CHECKSUMMED:
            assert_array_equal(found, images)
        elif found is not None:
            assert np.isfinite(found).all() and found.min() >= 0 and found.any(axis=(1, 2)).all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_altered_labels_are_one_an_image_or_refused(tmp_path, encoding):
    data = "Report\nid;label\n1;cat\n2;dog\n3;cat\n".encode(encoding)
    random, refused = np.random.default_rng(0), 0
    for _ in range(4 * TRIALS):
        path = written(
            tmp_path / "a.csv", altered(data, random)[: random.integers(5, 4 * len(data))]
        )
        try:
            assert len(dataset(np.ones((3, 2, 2)), labels=path).labels) == 3
        except InputError as error:
            assert "a.csv" in str(error)
            refused += 1
    assert 0 < refused < 4 * TRIALS
