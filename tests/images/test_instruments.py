"""FITS and DICOM, on files made here and on the samples that Astropy and pydicom ship."""

import shutil
from pathlib import Path

import astropy.io.fits
import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal
from pydicom.pixels import apply_modality_lut

import otdist
from tests.images.blobs import GAPPY, X
from tests.images.reading import dataset, image, pixels, refusal

FITS_SAMPLES = Path(astropy.io.fits.__file__).parent / "tests" / "data"
DICOM_SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"
ANY = {"signed": True, "penalty": 1, "mask": "nan"}


def sample(folder, name):
    if not (folder / name).exists():
        pytest.skip(f"this release of the library does not ship {name}")
    return folder / name


def test_fits_files_with_several_images_or_none():
    path = sample(FITS_SAMPLES, "test0.fits")
    assert "--key SCI,1" in refusal(path)
    assert_array_equal(image(f"{path}:3"), fits.getdata(path, 3))
    assert "holds no arrays" in refusal(sample(FITS_SAMPLES, "tb.fits"))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(
    ("scale", "zero", "blank"), [(0.5, -1000, 0), (1, 32768, 32767), (1, 0, -1)]
)
def test_fits_scaling_and_blank(tmp_path, kind, scale, zero, blank):
    unit = kind(np.nan_to_num((GAPPY - zero) / scale, nan=blank).astype("i2"))
    unit.header.update(BSCALE=scale, BZERO=zero, BLANK=blank)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(path := tmp_path / "a.fits")
    assert "--mask nan" in refusal(path)
    assert_array_equal(pixels(path, mask="nan"), GAPPY)


def test_fits_cut_outs_are_turned_to_one_sky(tmp_path):
    for name, data, cards in [
        ("a", X[1], {"CDELT1": -1e-4, "CDELT2": 1e-4}),
        ("b", X[1, :, ::-1][None, None], {"CDELT1": 1e-4, "CDELT2": 1e-4}),
        ("c", X[1].T, {"CD1_2": -1e-4, "CD2_1": 1e-4}),
    ]:
        fits.writeto(tmp_path / f"{name}.fits", data, fits.Header(cards))
    assert_array_equal(pixels(tmp_path), X[[1, 1, 1]])


def test_a_fits_file_that_is_cut_short_is_refused(tmp_path):
    fits.writeto(path := tmp_path / "a.fits", X)
    path.write_bytes(path.read_bytes()[:6000])
    assert "truncated" in refusal(path)


def test_a_sample_series_without_extensions_is_a_volume():
    folder = sample(DICOM_SAMPLES, "dicomdirtests/98892001/CT5N")
    files = sorted(map(pydicom.dcmread, folder.iterdir()), key=lambda f: f.ImagePositionPatient[2])
    expected = [apply_modality_lut(file.pixel_array, file) for file in files]
    assert len(dataset(folder, **ANY)) == 5
    assert_array_equal(image(folder, volumes=True, **ANY), expected)


def write_slice(path, stored, depth=0.0, series="1.2.3", **attributes):
    file = pydicom.Dataset()
    file.set_pixel_data(stored.astype("u2"), attributes.pop("kind", "MONOCHROME2"), 12)
    file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.CTImageStorage, series
    file.ImageOrientationPatient, file.ImagePositionPatient = [1, 0, 0, 0, 1, 0], [0, 0, depth]
    file.PixelSpacing = [0.5, 0.25]
    file.update(attributes)
    path.parent.mkdir(parents=True, exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return path


def test_dicom_scaling_padding_and_polarity(tmp_path):
    stored = np.nan_to_num(2 * GAPPY[0] + 20, nan=4000)
    tags = {"RescaleSlope": 0.5, "RescaleIntercept": -10, "PixelPaddingValue": 4000}
    path = write_slice(tmp_path / "a.dcm", stored, WindowCenter=9, WindowWidth=2, **tags)
    assert "--mask nan" in refusal(path)
    assert_array_equal(image(path, mask="nan"), GAPPY[0])
    assert_array_equal(image(write_slice(path, 4095 - X[0]), invert=True), X[0])
    assert_array_equal(image(write_slice(path, 4095 - X[0], kind="MONOCHROME1")), X[0])


def test_dicom_series_go_by_position_and_meet_nifti(tmp_path):
    for folder, volume in ("ill/ann", X), ("well/bob", X[::-1]):
        for name, depth in zip("351042", range(6), strict=True):
            write_slice(tmp_path / "set" / folder / f"{name}.dcm", volume[depth], 2.0 * depth)
    read = dataset(tmp_path / "set", volumes=True)
    assert (read.names, read.labels) == (["ill/ann", "well/bob"], ["ill", "well"])
    assert_array_equal(read.all, [X, X[::-1]])
    # DICOM's columns run to the left and its rows to the back, and NIfTI's the other way.
    affine, ann = np.diag([0.25, 0.5, 2, 1]), tmp_path / "set/ill/ann"
    nibabel.Nifti1Image(X.T[::-1, ::-1], affine).to_filename(tmp_path / "ann.nii")
    assert otdist.solve(ann, tmp_path / "ann.nii", volumes=True, align="middle").value == 0
    (ann / "1.dcm").unlink()
    assert "lacks a slice" in refusal(ann, volumes=True)
    shutil.copy(ann / "0.dcm", ann / "9.dcm")
    assert "at one place" in refusal(ann, volumes=True)
