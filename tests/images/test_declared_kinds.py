"""Less tidy ways in which inputs declare gaps, packing, axes and places."""

import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import otdist
from otdist import DistanceTransformer, InputError, InputWarning
from tests.images.blobs import FIELD, GAPPY, LAT, LON, MATRIX, X
from tests.images.reading import dataset, image, pixels, refusal, written

MESH = np.meshgrid(LAT, LON / 3, indexing="ij")
SPECTRA = pd.DataFrame(X[:, 3] + 1, columns=400.0 + 3 * np.arange(12))
GEOGRAPHIC = (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 2))


def netcdf(path, stored, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, length in zip(FIELD.dims, stored.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("pr", stored.dtype, FIELD.dims)
        variable[:] = stored
        variable.setncatts(attributes)
    return path


def filled(value, dtype):
    return np.nan_to_num(GAPPY, nan=value).astype(dtype)


def on_grid(lat, lon):
    places = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    return xr.DataArray(X, places, ("time", "j", "i"), name="pr")


CURVED = on_grid(MESH[0] + MESH[1] / 20, MESH[1] + MESH[0] / 9)


def tiff(path, values, **options):
    tifffile.imwrite(path, values, **options)
    return path


def fits_file(path, values, **cards):
    fits.PrimaryHDU(values, fits.Header(cards)).writeto(path)
    return path


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (filled(1e20, "f4"), {"missing_value": "1e20"}, GAPPY),
        (filled(1e20, "f4"), {"FillValue": 1e20}, GAPPY),
        (filled(65535, "u2"), {}, GAPPY),
        ((2 * X + 2000).astype("i2"), {"scale_factor": "0.5", "add_offset": "-1000"}, X),
        (X.astype("u1").view("i1"), {"_Unsigned": "True"}, X),
        ((X - 100).astype("i1").view("u1"), {"_Unsigned": "false", "add_offset": 100.0}, X),
    ],
)
def test_attributes_as_files_really_have_them(tmp_path, stored, attributes, expected):
    path = netcdf(tmp_path / "a.nc", stored, **attributes)
    assert_array_equal(pixels(path, mask="nan"), expected)


def test_gaps_that_xarray_leaves_in_place(tmp_path):
    unwritten = netcdf(tmp_path / "a.nc", filled(netCDF4.default_fillvals["f4"], "f4"))
    assert_array_equal(pixels(xr.load_dataset(unwritten), mask="nan"), GAPPY)
    packing = {"scale_factor": 0.5, "valid_range": np.int16([0, 400])}
    outside = netcdf(tmp_path / "b.nc", 2 * filled(250, "i2"), **packing)
    with pytest.raises(otdist.InputError, match="above its valid range"):
        dataset(xr.load_dataset(outside))
    inside = netcdf(tmp_path / "c.nc", 2 * X.astype("i2"), **packing)
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert_array_equal(pixels(xr.load_dataset(inside)), X)


@pytest.mark.parametrize("fill", [1e20, 9999, 999.9])
def test_a_fill_value_that_nothing_declares_is_refused(fill):
    with pytest.raises(InputError, match=r"far above all others.*--mask nan"):
        dataset(filled(fill, "f4"))
    with warnings.catch_warnings(action="error", category=InputWarning):
        dataset(filled(fill, "f4"), mask=np.isnan(GAPPY[0]))
        dataset(X / X.max() * fill)
        dataset((X > 100) * fill)


def test_variables_of_the_netcdf_library_and_of_xarray(tmp_path):
    FIELD[:, ::-1].to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert_allclose(otdist.pairwise(FIELD, file["pr"], spacing=1), MATRIX, atol=1e-9)
    assert_array_equal(pixels(FIELD.variable.transpose("lat", "lon", "time")), X)


def test_time_last_without_a_known_plane():
    last = X.transpose(1, 2, 0)
    for dims in ("lat", "lev", "time"), ("nlat", "nlon", "time"):
        assert_array_equal(pixels(xr.DataArray(last, dims=dims)), X)
    trials = xr.DataArray(last, dims=("trial", "pitch", "time"))
    assert "put it first" in refusal(trials)
    assert_array_equal(pixels(trials, shape=last.shape[1:]), last)


def test_curvilinear_grids_come_to_one_frame(tmp_path):
    CURVED[:, ::-1, ::-1].transpose("i", "j", "time").to_netcdf(tmp_path / "a.nc")
    assert_allclose(otdist.pairwise(CURVED, tmp_path / "a.nc", spacing=1), MATRIX, atol=1e-9)
    assert len(dataset([CURVED[0], CURVED[1, ::-1].T]).supports) == 1
    with pytest.raises(InputError, match="other latitudes and longitudes"):
        otdist.pairwise(CURVED, CURVED.assign_coords(lat=CURVED.lat + 5), spacing=1)
    with pytest.raises(InputError, match="lies on the globe"):
        otdist.pairwise(CURVED, cost="euclidean")


def test_a_store_keeps_a_curvilinear_frame(tmp_path):
    options = {"progress": False, "workers": 1}
    otdist.run(CURVED[:3], tmp_path / "a.zarr", **options)
    matrix = otdist.run(CURVED[:, ::-1], tmp_path / "a.zarr", append=True, **options)
    assert_allclose(matrix.to_numpy(), otdist.pairwise(CURVED), atol=1e-9)


def test_a_mesh_of_latitudes_and_longitudes_is_a_plain_grid():
    read = dataset(on_grid(*MESH).T, cost="haversine")
    assert_array_equal(read.all, X)
    assert_allclose(read.supports[0].coordinates, [LAT, LON / 3])


@pytest.mark.parametrize("step", [1, -1])
def test_a_region_across_the_meridian_is_joined(step):
    whole = FIELD.assign_coords(lon=np.arange(-4.0, 8) % 360)
    torn = whole.sortby("lon", ascending=step > 0)
    read = dataset(torn, coords="auto")
    assert_array_equal(read.all, X[..., ::step])
    assert_array_equal(np.diff(read.supports[0].coordinates[1]), step)
    assert_array_equal(pixels(torn), read.all)
    assert_array_equal(pixels(torn, spacing=1), torn)
    for sound in whole, FIELD, FIELD[..., [0, 1, 2, 6]]:
        assert_array_equal(pixels(sound, coords="auto"), sound)


def test_a_refusal_says_that_its_pixels_are_those_of_the_joined_region():
    torn = FIELD.copy(data=GAPPY).assign_coords(lon=np.arange(-4.0, 8) % 360).sortby("lon")
    assert "were turned to the order of its coordinates" in refusal(torn, coords="auto")


def test_a_bare_mask_that_could_lie_either_way_is_refused():
    with pytest.raises(otdist.InputError, match="could lie either way"):
        dataset(FIELD.transpose("time", "lon", "lat"), cost="haversine", mask=X[0] > 199)


def test_the_gaps_of_a_mask_are_left_out():
    found = otdist.pairwise(filled(500, "f8"), mask=xr.DataArray(0 * GAPPY[0]))
    assert_allclose(found, otdist.pairwise(filled(0, "f8")), atol=1e-9)


def test_dated_pairs_go_by_their_dates():
    assert not otdist.paired(FIELD, FIELD[::-1], spacing=1, workers=1).any()


def test_fits_spectra_and_cubes_meet_by_their_positions(tmp_path):
    for values, n in (X[0, 3], 1), (X, 3):
        end = 400 + 2 * (len(values) - 1)
        rising = {f"CRVAL{n}": 400, f"CDELT{n}": 2, f"CRPIX{n}": 1}
        falling = {f"CRVAL{n}": end, f"CDELT{n}": -2, f"CRPIX{n}": 1}
        paths = [
            fits_file(tmp_path / f"a{n}.fits", values, **rising),
            fits_file(tmp_path / f"b{n}.fits", values[::-1], **falling),
        ]
        assert_array_equal(pixels(paths, volumes=n == 3, spacing=1), [values, values])


def test_voxel_sizes_in_mixed_units(tmp_path):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000.0}
    ome = {"axes": "ZYX", "PhysicalSizeZUnit": "nm", **sizes}
    imagej = {"axes": "ZYX", "spacing": 2000, "unit": "micron", "zunit": "nm"}
    for path in (
        tiff(tmp_path / "a.ome.tif", X.astype("u1"), metadata=ome),
        tiff(tmp_path / "b.tif", X.astype("u1"), imagej=True, resolution=(2, 2), metadata=imagej),
    ):
        axes = dataset(path, volumes=True).frame.axes
        assert_allclose([axis.positions[1] for axis in axes], [2, 0.5, 0.5])


def test_geotiff_by_a_matrix_and_against_its_array(tmp_path):
    tie = [GEOGRAPHIC, (33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0, 0, 0, 0, 12, 0))]
    north_up = tiff(tmp_path / "a.tif", X[0], extratags=tie)
    matrix = [GEOGRAPHIC, (34264, "d", 16, tuple(np.diag([1, 1, 0, 1]).ravel()))]
    south_up = tiff(tmp_path / "b.tif", X[0, ::-1], extratags=matrix)
    array = xr.DataArray(X[0, ::-1], dict.fromkeys(("lat", "lon"), np.arange(12) + 0.5))
    for other in south_up, array:
        assert otdist.solve(north_up, other).value == 0


def test_gaps_in_a_colour_tiff_and_its_mask_page(tmp_path):
    colours = np.dstack([filled(255, "u1")[0]] * 3)
    path = tiff(tmp_path / "a.tif", colours, extratags=[(42113, "s", 0, "255")])
    assert_array_equal(image(path, mask="nan"), GAPPY[0])
    with tifffile.TiffWriter(tmp_path / "b.tif") as file:
        file.write(X[0], metadata=None)
        file.write(X[0] > 0, subfiletype=4, photometric="mask", metadata=None)
    assert "has a page that is a mask" in refusal(tmp_path / "b.tif")


@pytest.mark.parametrize("name", ["id", "Unnamed: 0", "label"])
def test_a_frames_column_of_names_is_no_pixel(name):
    frame = SPECTRA.rename(columns=str).assign(**{name: range(6)})
    for entry in otdist.pairwise, DistanceTransformer().fit:
        with pytest.raises(InputError, match="would count as a pixel"):
            entry(frame)


def test_frames_by_their_headings_and_with_their_own_gaps():
    found = DistanceTransformer().fit(SPECTRA).transform(SPECTRA.iloc[:, ::-1])
    assert_allclose(found, otdist.pairwise(SPECTRA.to_numpy(), coords=SPECTRA.columns), atol=1e-9)
    assert_array_equal(
        dataset(SPECTRA.rename(columns=str)).frame.axes[0].positions, SPECTRA.columns
    )
    flat = pd.DataFrame(GAPPY.reshape(6, -1)).add_prefix("pixel").astype("Int64")
    assert "--mask nan" in refusal(flat, shape=(12, 12))
    assert_array_equal(pixels(flat.sort_index(axis=1), shape=(12, 12), mask="nan"), GAPPY)


def test_a_transformer_resolves_palettes():
    pictures = [Image.fromarray(255 - each).convert("P") for each in X.astype("u1")]
    for picture in pictures:
        picture.putpalette(np.arange(255, -1, -1).repeat(3).tolist())
    assert_allclose(DistanceTransformer().fit_transform(pictures), MATRIX, atol=1e-9)


@pytest.mark.parametrize("corner", ["Wavelength (nm)", "Raman shift [cm-1]", "energy_keV", "well"])
def test_a_corner_with_its_unit_marks_a_header(tmp_path, corner):
    path = written(tmp_path / "a.csv", f"{corner},400,410,425\na,1,0,0\nb,0,0,1\n")
    assert_array_equal(pixels(path), [[1, 0, 0], [0, 0, 1]])


def test_positions_down_a_column_are_refused(tmp_path):
    SPECTRA.T.add_prefix("s").rename_axis("Wavelength (nm)").to_csv(tmp_path / "a.csv")
    assert "transpose the table" in refusal(tmp_path / "a.csv")
    SPECTRA.T[0].to_csv(tmp_path / "b.csv", header=False)
    assert "two pixels wide" in refusal(tmp_path / "b.csv", image)


def test_plain_labels_bring_no_word_on_their_encoding(tmp_path):
    labels = written(tmp_path / "a.csv", "label\n" + "dog\nbig cat\nmouse\n" * 2)
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert dataset(X, labels=labels).labels[:3] == ["dog", "big cat", "mouse"]


def test_a_column_that_lost_its_heading_is_not_dropped_in_silence(tmp_path):
    SPECTRA.rename(columns={400.0: ""}).rename_axis("sample").to_csv(tmp_path / "a.csv")
    with pytest.warns(InputWarning, match="Column 2 has no heading"):
        otdist.pairwise(tmp_path / "a.csv")
