"""By default, scans, maps of density and images of the sky lie where their files say."""

import gzip
import io
import shutil
import zipfile
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import otdist
from otdist import InputError
from otdist.pipeline.guard import guard_file, input_files
from tests.images.blobs import X
from tests.images.reading import dataset, image, pixels, refusal

THICK = np.diag([0.5, 0.5, 5, 1])


def dot(*place, shape=(6, 12, 8)):
    values = np.zeros(shape, "f4")
    values[place] = 1
    return values


def distance(a, b, **options):
    return otdist.solve(a, b, cost="euclidean", **options).value


def scan(path, values, affine=THICK, kind=nibabel.Nifti1Image):
    kind(values, affine).to_filename(path)
    return path


def item(**attributes):
    found = pydicom.Dataset()
    found.update(attributes)
    return found


def dicom(path, stored, kind="MONOCHROME2", bits=8, **attributes):
    file = item(SOPClassUID=pydicom.uid.CTImageStorage, **attributes)
    file.set_pixel_data(stored, kind, bits)
    path.parent.mkdir(exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return path


def enhanced(path, stored, depths, groups=(), **attributes):
    """A file with frames at these depths. `groups` has further attributes for each frame."""
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[item(PixelSpacing=[1, 1], SpacingBetweenSlices=2)],
    )
    frames = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])], **own)
        for depth, own in zip(depths, groups or [{}] * len(depths), strict=True)
    ]
    attributes |= {"SharedFunctionalGroupsSequence": [shared], "FrameOfReferenceUID": "1.2.9"}
    return dicom(path, stored.astype("u1"), PerFrameFunctionalGroupsSequence=frames, **attributes)


def sky(path, values, **cards):
    height, width = values.shape[-2:]
    usual = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": width / 2, "CRPIX2": height / 2}
    fits.writeto(path, values, fits.Header(usual | cards))
    return path


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("nii.gz", nibabel.Nifti1Image),
        ("hdr", nibabel.Nifti1Pair),
        ("img.gz", nibabel.Nifti2Pair),
        ("img", nibabel.AnalyzeImage),
        ("hdr", nibabel.Spm2AnalyzeImage),
        ("mgz", nibabel.MGHImage),
    ],
)
def test_thick_slices_are_far_apart(tmp_path, name, kind):
    places = (1, 1, 1), (1, 1, 2), (3, 1, 1)
    for number, place in enumerate(places):
        scan(tmp_path / f"{number}.{name}", dot(*place), kind=kind)
    assert_allclose(otdist.pairwise(tmp_path, volumes=True)[0], [0, 5, 1], atol=1e-9)


def test_images_of_nibabel_are_placed():
    first, second = (nibabel.Nifti1Image(dot(1, 1, depth), THICK) for depth in (1, 2))
    assert distance(first, second) == pytest.approx(5)
    assert otdist.pairwise([first, second])[0, 1] == pytest.approx(5)


def test_the_header_gives_the_unit_of_length(tmp_path):
    in_metres = nibabel.Nifti1Image(dot(1, 1, 2), THICK * [1e-3, 1e-3, 1e-3, 1])
    in_metres.header.set_xyzt_units("meter")
    in_metres.to_filename(tmp_path / "m.nii")
    first = scan(tmp_path / "mm.nii", dot(1, 1, 1))
    assert distance(first, tmp_path / "m.nii", volumes=True) == pytest.approx(5)


def test_a_scan_that_was_moved(tmp_path):
    moved = nibabel.affines.from_matvec(THICK[:3, :3], [50, 0, 0])
    files = scan(tmp_path / "a.nii", dot(1, 1, 1)), scan(tmp_path / "b.nii", dot(1, 1, 1), moved)
    with pytest.raises(InputError, match="align"):
        distance(*files, volumes=True)
    assert distance(*files, volumes=True, align="world") == pytest.approx(50)
    assert distance(*files, volumes=True, align="middle") == pytest.approx(0)


def test_scans_of_two_depths_share_their_world(tmp_path):
    files = [scan(tmp_path / f"{n}.nii", dot(2, 2, 5, shape=(8, 8, n))) for n in (20, 40)]
    assert distance(*files, volumes=True, align="world") == pytest.approx(0)


def test_a_scan_without_an_affine_has_no_place_in_the_world(tmp_path):
    files = [scan(tmp_path / f"{n}.nii", dot(1, 1, n), None) for n in (1, 3)]
    assert distance(*files, volumes=True) == pytest.approx(2)
    assert all(axis.is_relative for axis in dataset(files, volumes=True).frame.axes)


def test_a_pair_is_one_image_and_both_parts_are_guarded(tmp_path):
    header = scan(tmp_path / "a.hdr", X, kind=nibabel.Nifti1Pair)
    voxels = header.with_suffix(".img")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in header, voxels:
            archive.write(part, f"scans/{part.name}")
    for source in header, voxels, [header, voxels], tmp_path / "a.zip":
        assert_array_equal(pixels(source, volumes=True), [X])
    for given, output in (header, voxels), (voxels, header), (tmp_path / "*.hdr", voxels):
        with pytest.raises(InputError, match="replace an input"):
            guard_file(output, input_files([given], {}))
    header.unlink()
    assert "has no .hdr file" in refusal(voxels, volumes=True)


def test_vectors_are_channels_and_colours_are_colours(tmp_path):
    path = scan(tmp_path / "a.nii", np.stack([X, X[::-1]], axis=-1)[:, :, :, None])
    assert "--channel" in refusal(path, volumes=True)
    assert_array_equal(image(path, volumes=True, channel=1), X[::-1])
    colours = np.zeros(X.shape, [(name, "u1") for name in "RGB"])
    colours["G"] = X
    assert_array_equal(image(scan(path, colours), volumes=True, channel=1), colours["G"])


def test_minc_2_is_scaled_whatever_its_name(tmp_path):
    path = Path(nibabel.__file__).parent / "tests" / "data" / "minc2_1_scale.mnc"
    for given in path, shutil.copy(path, tmp_path / "a.h5"):
        assert_allclose(image(given, volumes=True), nibabel.load(path).get_fdata())


def test_a_tilted_gantry(tmp_path):
    down = np.cos(np.radians(25)), -np.sin(np.radians(25))
    for name, place in ("a", (0, 2, 2)), ("b", (4, 10, 2)), ("c", (4, 2, 2)):
        for number, stored in enumerate(dot(*place).astype("u1")):
            dicom(
                tmp_path / name / f"{number}.dcm",
                stored,
                SeriesInstanceUID="1.2.3",
                PixelSpacing=[1, 1],
                ImageOrientationPatient=[1, 0, 0, 0, *np.round(down, 8)],
                ImagePositionPatient=[0, 0, 5 * number],
            )
    expected = [0, (8 * down[0]) ** 2 + (20 + 8 * down[1]) ** 2, 400]
    found = otdist.pairwise(tmp_path, volumes=True, cost="sqeuclidean")
    assert_allclose(found[0], expected, atol=1e-5)


def test_segmentations_that_leave_out_slices(tmp_path):
    masks = np.stack([dot(2, 2, shape=(6, 8))] * 3)
    depths = {"a": [0, 2, 4], "b": [20, 22, 24], "c": [0, 2, 10]}
    a, b, c = (enhanced(tmp_path / f"{n}.dcm", masks, depths[n], Modality="SEG") for n in "abc")
    assert distance(a, b, volumes=True) == pytest.approx(20)
    assert distance(a, c, volumes=True) == pytest.approx(2)
    assert_array_equal(image(c, volumes=True).sum(axis=(1, 2)), [1, 1, 0, 0, 0, 1])


def test_segments_are_channels(tmp_path):
    groups = [
        {"SegmentIdentificationSequence": [item(ReferencedSegmentNumber=n)]} for n in (1, 1, 2, 2)
    ]
    path = enhanced(tmp_path / "a.dcm", X[:4], [0, 2, 4, 6], groups, Modality="SEG")
    assert "--channel" in refusal(path, volumes=True)
    assert_array_equal(image(path, volumes=True, channel=1), X[2:4].astype("u1"))


def test_each_frame_has_its_own_scale(tmp_path):
    groups = [
        {"PixelValueTransformationSequence": [item(RescaleSlope=3, RescaleIntercept=1)]},
        {
            "RealWorldValueMappingSequence": [
                item(RealWorldValueSlope=0.5, RealWorldValueIntercept=2.0)
            ]
        },
    ]
    stored = X[:2].astype("u1")
    path = enhanced(tmp_path / "a.dcm", stored, [2, 0], groups)
    assert_allclose(image(path, volumes=True), [stored[1] * 0.5 + 2, stored[0] * 3.0 + 1])


@pytest.mark.parametrize(("dtype", "black"), [("i2", 2047), ("u2", 4095)])
def test_monochrome1_has_no_mass_where_it_is_black(tmp_path, dtype, black):
    stored = [(black - 40 * dot(2, column, shape=(6, 9))).astype(dtype) for column in (2, 7)]
    files = [dicom(tmp_path / f"{n}.dcm", it, "MONOCHROME1", 12) for n, it in enumerate(stored)]
    assert distance(*files) == pytest.approx(5)


@pytest.mark.parametrize("order", [(1, 2, 3), (2, 3, 1)])
def test_the_angles_of_a_crystal(tmp_path, order):
    """With 120 degrees between x and y, one step along each is as long as one step."""
    for name, place in ("a", (1, 1, 1)), ("b", (1, 2, 2)):
        values = dot(*place, shape=(6, 6, 6)).transpose([3 - axis for axis in order[::-1]])
        with mrcfile.new(tmp_path / f"{name}.mrc", values) as file:
            file.voxel_size, file.header.cellb.gamma = 2, 120
            file.header.mapc, file.header.mapr, file.header.maps = order
    assert distance(tmp_path / "a.mrc", tmp_path / "b.mrc", volumes=True) == pytest.approx(2)


def test_rotated_images_of_the_sky(tmp_path):
    """The dots lie 5 pixels from the middle, in directions that are 60 degrees apart."""
    values, scale = dot(5, 10, shape=(11, 11)), {"CDELT1": -1e-3, "CDELT2": 1e-3}
    files = [sky(tmp_path / f"{n}.fits", values, CROTA2=n, **scale) for n in (0, 60)]
    assert distance(*files) == pytest.approx(5e-3)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"CTYPE1": "WAVE", "CUNIT1": "nm", "CRVAL1": 400, "CDELT1": 2}, 10),
        ({"CTYPE1": "WAVE-LOG", "CUNIT1": "nm", "CRVAL1": 400, "CDELT1": 80}, 400 * (np.e - 1)),
        ({"DC-FLAG": 1, "CRVAL1": 3, "CD1_1": 0.2}, 9000),
    ],
)
def test_spectra_keep_their_unit_and_their_scale(tmp_path, cards, expected):
    for place in 0, 5:
        header = fits.Header(cards | {"CRPIX1": 1})
        fits.writeto(tmp_path / f"{place}.fits", dot(place, shape=7), header)
    assert distance(tmp_path / "0.fits", tmp_path / "5.fits") == pytest.approx(expected)


@pytest.mark.parametrize("projection", ["AIT", "CAR", "HPX"])
def test_the_whole_sky_is_not_flat(tmp_path, projection):
    cards = {"CTYPE1": f"GLON-{projection}", "CTYPE2": f"GLAT-{projection}"}
    path = sky(tmp_path / "a.fits", X[0], CDELT1=-10, CDELT2=10, **cards)
    assert "--spacing 1" in refusal(path)
    assert_array_equal(image(path, spacing=1), X[0])


def test_healpix_is_refused(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("T", "E", array=np.ones(12))])
    table.header["PIXTYPE"] = "HEALPIX"
    table.writeto(tmp_path / "a.fits")
    assert "HEALPix" in refusal(tmp_path / "a.fits")


def test_a_local_file_whose_name_looks_like_a_url_is_not_fetched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("astropy.io.fits.file.download_file", pytest.fail)
    (tmp_path / "http:" / "sky.invalid").mkdir(parents=True)
    fits.writeto(tmp_path / "http:" / "sky.invalid" / "a.fits", X[0])
    assert_array_equal(image("http://sky.invalid/a.fits"), X[0])


def test_oblique_scans_are_as_far_apart_as_nibabel_places_them(tmp_path):
    random, places, files = np.random.default_rng(0), [], []
    for number, shape in enumerate([(4, 5, 6), (6, 3, 4), (3, 3, 7)]):
        affine = nibabel.affines.from_matvec(random.normal(size=(3, 3)), random.normal(size=3))
        place = random.integers(shape)
        files.append(scan(tmp_path / f"{number}.nii", dot(*place, shape=shape), affine))
        places.append(nibabel.affines.apply_affine(affine, place))
    found = otdist.pairwise(files, volumes=True, align="world", cost="euclidean")
    assert_allclose(found, cdist(places, places), atol=1e-5)


def test_a_mosaic_keeps_the_order_of_its_slices(tmp_path):
    sample = Path(nibabel.__file__).parent / "nicom" / "tests" / "data" / "siemens_dwi_0.dcm.gz"
    file = pydicom.dcmread(io.BytesIO(gzip.decompress(sample.read_bytes())))
    for name, (row, column) in ("a", (3, 3)), ("b", (128 + 3, 2 * 128 + 3)):  # 7 tiles to a row
        file.PixelData = dot(row, column, shape=(896, 896)).astype("<u2").tobytes()
        file.save_as(tmp_path / f"{name}.dcm")
    lit = [np.argwhere(it).tolist() for it in pixels(tmp_path, volumes=True)]
    assert lit == [[[0, 3, 3]], [[9, 3, 3]]]


def test_two_celestial_frames_are_refused(tmp_path):
    values, scale = dot(5, 10, shape=(11, 11)), {"CDELT1": -1e-3, "CDELT2": 1e-3}
    galactic = {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", **scale}
    first = sky(tmp_path / "a.fits", values, **scale)
    second = sky(tmp_path / "b.fits", values, **galactic)
    with pytest.raises(InputError, match="another celestial frame"):
        distance(first, second)
    assert "another celestial frame" in refusal(tmp_path)
    assert distance(first, second, spacing=1) == distance(second, second) == 0


@pytest.mark.parametrize(
    ("numbers", "depths", "is_whole"),
    [
        ([1, 2, 4, 5], [0, 2, 6, 8], False),
        ([None] * 4, [0, 2, 6, 8], False),
        ([1, 2, 3, 4], [0, 2, 6, 8], True),
        ([1, 2, 7, 8], [0, 2, 4, 6], True),
    ],
)
def test_a_series_that_lacks_a_slice(tmp_path, numbers, depths, is_whole):
    for number, depth in zip(numbers, depths, strict=True):
        dicom(
            tmp_path / f"{depth}.dcm",
            dot(2, 2, shape=(6, 8)).astype("u1"),
            SeriesInstanceUID="1.2.3",
            InstanceNumber=number,
            PixelSpacing=[1, 1],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            ImagePositionPatient=[0, 0, depth],
        )
    if is_whole:
        assert image(tmp_path, volumes=True).shape == (4, 6, 8)
    else:
        assert "lacks a slice" in refusal(tmp_path, volumes=True)


def test_the_files_behind_objects_and_links_are_guarded(tmp_path):
    path, target = scan(tmp_path / "a.nii", X), tmp_path / "target.h5"
    with h5py.File(target, "w") as file:
        file["x"] = X
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["x"] = h5py.ExternalLink("target.h5", "/x")
    loaded = nibabel.load(path)
    cases = (loaded, path), ([loaded], path), (tmp_path / "link.h5", target)
    for given, output in *cases, (tmp_path / "l*.h5", target):
        with pytest.raises(InputError, match="replace an input"):
            guard_file(output, input_files([given], {}))
