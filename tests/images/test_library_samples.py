"""Every sample file that nibabel, pydicom and Astropy ship is read as that library reads it.

The exceptions are listed here, each with the words of its refusal.
"""

import gzip
from contextlib import closing
from pathlib import Path

import astropy
import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_skycoord
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.pixels import apply_color_lut, apply_modality_lut

from otdist.images.formats import dicom_codecs
from otdist.images.formats import fits as fits_format
from otdist.images.formats.registry import format_by_name
from otdist.images.input_file import InputFile
from otdist.images.sources.containers import stacks_in_file
from otdist.images.stack import Role
from tests.images.reading import read_options, refusal

pytestmark = pytest.mark.filterwarnings("ignore")  # Many samples are odd on purpose.

# Each of these makes its own library fail too, except for the CIFTI file.
REFUSED = {
    **dict.fromkeys(["analyze.hdr", "nifti1.hdr", "nifti2.hdr"], "has no .img file"),
    **dict.fromkeys(["meta_missing_tsyntax.dcm", "nested_priv_SQ.dcm"], "no numbers of rows"),
    **dict.fromkeys(["0.dcm", "1.dcm"], "is a damaged mosaic"),
    "JPEG2000-embedded-sequence-delimiter.dcm": "cannot be decoded",
    "MR_truncated.dcm": "is truncated",
    "badVR.dcm": "not a readable DICOM file",
    "idcompspec.fits": "is not a FITS file",
    "row_major.dconn.nii": "is a CIFTI file",
}
# These have the right values, but are compared only if the user gives a spacing.
UNPLACEABLE = dict.fromkeys(["1904-66_AZP.fits", "dist_lookup.fits.gz"], "too distorted")


def samples(library, *formats):
    """Only what is installed: the libraries' own functions for finding samples may download."""
    files = sorted(it for it in Path(library.__file__).parent.rglob("*") if it.is_file())
    return [it for it in files if getattr(format_by_name(it.name), "name", None) in formats]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def described(path, **options):
    """The values of all images in a file, before any preparation, and their stacks."""
    with closing(
        stacks_in_file(InputFile(str(path)), read_options(**options), Role.MEMBER)
    ) as all_:
        found = [(stack.read(0, stack.count), stack) for stack in all_]
    return np.concatenate([values for values, _ in found]), [stack for _, stack in found]


def corners(axes):
    """The indices of an image's corners, and where otdist places them."""
    ends = [[0, len(axis.offsets) - 1] for axis in axes]
    indices = np.reshape(np.meshgrid(*ends), (len(axes), -1)).T
    return indices, sum(axis.offsets[own] for axis, own in zip(axes, indices.T, strict=True))


def is_refused(path, **options):
    if path.name in REFUSED:
        assert REFUSED[path.name] in refusal(path, **options)
    return path.name in REFUSED


@each(samples(nibabel, "NIfTI", "Analyze", "MGH", "MINC"))
def test_nibabel_samples(path):
    if is_refused(path, volumes=True):
        return
    image = nibabel.load(path)
    values, [stack] = described(path, volumes=True)
    expected = image.get_fdata()
    if expected.ndim == 4 and path.suffix != ".mnc":
        expected = np.moveaxis(expected, 3, 0)
    assert_allclose(values.squeeze(), expected.squeeze(), rtol=1e-12)
    indices, places = corners(stack.axes)
    assert_allclose(places, nibabel.affines.apply_affine(image.affine, indices), atol=1e-4)


def test_the_other_formats_of_nibabel_are_refused():
    files = Path(nibabel.__file__).parent.rglob("*")
    others = [it for it in files if {".PAR", ".HEAD", ".BRIK", ".v", ".gii"} & set(it.suffixes)]
    assert others
    for path in others:
        assert "which otdist does not read" in refusal(path, volumes=True)


def dicom_files():
    data = Path(pydicom.__file__).parent / "data"
    bare = [it for it in (data / "test_files" / "dicomdirtests").rglob("*") if it.name.isdigit()]
    return (
        samples(pydicom, "DICOM") + samples(nibabel, "DICOM") + sorted(filter(Path.is_file, bare))
    )


@each(dicom_files())
def test_dicom_samples(path):
    if is_refused(path):
        return
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
        file = pydicom.dcmread(stream, force=True)
    if "PixelData" not in file:
        assert "without pixels" in refusal(path)
        return
    if "MOSAIC" in file.get("ImageType", ()):
        return check_mosaic(path, file)
    if "PerFrameFunctionalGroupsSequence" in file:
        return check_enhanced(path, file)
    values, stacks = described(path)
    dicom_codecs.register()
    expected = file.pixel_array
    if file.PhotometricInterpretation == "PALETTE COLOR":
        expected = apply_color_lut(expected, file)
    elif file.SamplesPerPixel == 1:
        expected = apply_modality_lut(expected, file) * float(file.get("DoseGridScaling", 1))
    if file.PhotometricInterpretation == "MONOCHROME1":
        expected = apply_modality_lut(np.array(2**file.BitsStored - 1), file) - expected
    if isinstance(file.get("PixelPaddingValue"), int):
        expected = np.where(file.pixel_array == file.PixelPaddingValue, np.nan, expected)
    assert_allclose(values.squeeze(), expected.squeeze())
    if file.get("ImagePositionPatient") and file.get("PixelSpacing"):
        along_row, down = np.reshape(file.ImageOrientationPatient, (2, 3))
        indices, places = corners(stacks[-1].axes)
        depth = np.cross(along_row, down) * file.get("GridFrameOffsetVector", [0])[len(stacks) - 1]
        left_back_head = indices * file.PixelSpacing @ [down, along_row] + file.ImagePositionPatient
        assert_allclose(places * [-1, -1, 1], left_back_head + depth, atol=1e-9)
        assert stacks[-1].world == (file.get("FrameOfReferenceUID") or None)


def check_enhanced(path, file):
    stored = file.pixel_array.reshape(-1, file.Rows, file.Columns)
    groups = file.PerFrameFunctionalGroupsSequence[: len(stored)]
    [values], [stack] = described(path, volumes=True)
    for frame in 0, -1:
        scaling = groups[frame].get("PixelValueTransformationSequence", [file])[0]
        assert_allclose(values[frame], apply_modality_lut(stored[frame], scaling))
    positions = [it.PlanePositionSequence[0].ImagePositionPatient for it in groups]
    assert_allclose(stack.axes[0].offsets * [-1, -1, 1], positions, atol=1e-3)


def check_mosaic(path, file):
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    mosaic = wrapper_from_data(file)
    [values], [stack] = described(path, volumes=True)
    indices, places = corners(stack.axes)
    expected = np.moveaxis(mosaic.get_data(), 2, 0)
    assert_array_equal(values, expected)
    left_back_head = nibabel.affines.apply_affine(mosaic.affine, indices[:, [1, 2, 0]])
    assert_allclose(places * [-1, -1, 1], left_back_head, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "twin", "tolerance"),
    [
        ("MR_small_jpeg_ls_lossless.dcm", "MR_small.dcm", 0),
        ("MR_small_jp2klossless.dcm", "MR_small.dcm", 0),
        ("SC_rgb_jpeg_gdcm.dcm", "SC_rgb_rle.dcm", 0),
        ("SC_rgb_jls_lossy_line.dcm", "SC_rgb_rle.dcm", 3),
        ("SC_rgb_jls_lossy_sample.dcm", "SC_rgb_rle.dcm", 3),
    ],
)
def test_compressed_dicom_equals_its_twin(name, twin, tolerance):
    folder = Path(pydicom.__file__).parent / "data" / "test_files"
    found, expected = (described(folder / it)[0].astype(float) for it in (name, twin))
    assert_allclose(found, expected, atol=tolerance)


@each(samples(astropy, "FITS"))
def test_astropy_samples(path):
    if is_refused(path):
        return
    with fits.open(path) as units:
        images = {n: unit for n, unit in enumerate(units) if unit.is_image and unit.shape}
        if not images:
            assert "holds no arrays" in refusal(path)
            return
        with fits_format.open_arrays(InputFile(str(path))) as arrays:
            for number, unit in images.items():
                check_fits_image(arrays[str(number)], unit, units, path)


def check_fits_image(array, unit, units, path):
    header = unit.header.copy()
    assert_array_equal(array.read((slice(None),)), unit.data)
    if array.unplaced:
        assert UNPLACEABLE[path.name] in array.unplaced
        return
    wcs = WCS(header, units)
    if wcs.has_celestial and len(array.shape) > 1:
        indices, places = corners([axis for axis in array.axes if axis.offsets is not None])
        sky = pixel_to_skycoord(*indices.T[::-1], wcs.celestial)
        angles = np.linalg.norm(places - places[0], axis=1)
        assert_allclose(angles, sky.separation(sky[0]).deg, rtol=0.01, atol=1e-12)
    if wcs.has_spectral and wcs.wcs.spec < len(array.shape):
        axis = array.axes[~wcs.wcs.spec]
        expected = wcs.spectral.pixel_to_world(range(len(axis.positions)))
        assert_allclose(axis.positions, expected.to_value(axis.unit))
