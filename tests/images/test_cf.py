"""What NetCDF, Zarr, HDF5 and xarray declare: gaps, packing, axes, dates and links."""

import tracemalloc

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from otdist.images import limits
from otdist.images.options import ReadOptions
from otdist.images.reading import read_images
from tests.images.blobs import DATES, FIELD, GAPPY, LAT, X
from tests.images.reading import dataset, image, pixels, refusal

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

WRITERS = {
    "classic.nc": lambda data, path, **more: data.to_netcdf(path, format="NETCDF3_CLASSIC", **more),
    "new.nc": lambda data, path, **more: data.to_netcdf(path, format="NETCDF4", **more),
    "new.h5": lambda data, path, **more: data.to_netcdf(path, engine="netcdf4", **more),
    "two.zarr": lambda data, path, **more: data.to_zarr(path, zarr_format=2, **more),
    "three.zarr": lambda data, path, **more: data.to_zarr(path, zarr_format=3, **more),
}
PACKED = {"dtype": "int16", "scale_factor": 0.5, "add_offset": -1000, "_FillValue": -32768}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(data, **encoding):
        data = data if isinstance(data, xr.Dataset) else data.to_dataset()
        WRITERS[request.param](data, tmp_path / request.param, encoding={"pr": encoding})
        return tmp_path / request.param

    return save


def netcdf(path, stored, fill_value=None, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        dimensions = [file.createDimension(*each) for each in FIELD.sizes.items()]
        variable = file.createVariable("pr", stored.dtype, dimensions, fill_value=fill_value)
        variable[: len(stored)] = stored
        variable.setncatts(attributes)
    return path


@pytest.mark.parametrize("encoding", [{"_FillValue": 1e20, "dtype": "f4"}, PACKED])
def test_gaps_and_packing(save, encoding):
    path = save(FIELD.copy(data=GAPPY), **encoding)
    assert "image 2020-01-01 of" in (said := refusal(path)) and "--mask nan" in said
    read = dataset(path, mask="nan")
    assert_array_equal(read.all, GAPPY)
    assert read.names == DATES


def test_the_one_data_variable_needs_no_key_whatever_the_order_of_its_axes(save):
    data = FIELD.expand_dims(height=[2.0]).transpose("lat", "height", "lon", "time").to_dataset()
    data["edges"] = ("lat", "side"), np.c_[LAT - 5, LAT + 5]
    data["weights"], data["crs"] = ("lat", np.cos(np.radians(LAT))), 0
    data.lat.attrs["bounds"] = "edges"
    assert_array_equal(pixels(save(data)), X)


def test_several_data_variables_are_asked_about(tmp_path):
    data = xr.Dataset({"pr": FIELD, "tas": FIELD + 1})
    data.to_netcdf(tmp_path / "a.nc")
    for source in data, tmp_path / "a.nc":
        assert "pr (6x12x12), tas (6x12x12). Say which" in refusal(source)
        assert_array_equal(pixels(source, key="tas"), X + 1)


def test_what_else_marks_a_gap(tmp_path):
    path, stored = tmp_path / "a.nc", np.nan_to_num(GAPPY, nan=999).astype("i2")
    for attributes in [
        {"missing_value": np.int16([998, 999])},
        {"valid_range": np.int16([0, 200])},
        {"valid_max": np.int16(200)},
    ]:
        assert_array_equal(pixels(netcdf(path, stored, **attributes), mask="nan"), GAPPY)
    for top in np.int16(200), np.float32(100):  # on the stored numbers, or on the unpacked
        netcdf(path, stored, scale_factor=0.5, valid_max=top)
        assert_array_equal(pixels(path, mask="nan"), GAPPY / 2)
    unsigned = np.nan_to_num(GAPPY, nan=255).astype("u1").view("i1")
    assert_array_equal(pixels(netcdf(path, unsigned, -1, _Unsigned="true"), mask="nan"), GAPPY)
    never_written = dataset(netcdf(path, X[:4].astype("f4")), skip_bad=True)
    assert_array_equal(never_written.all, X[:4])


def test_a_zero_that_packing_made_negative_is_zero(tmp_path):
    stored = np.round((X - 100.001) / 0.01).astype("i2")
    path = netcdf(tmp_path / "a.nc", stored, scale_factor=0.01, add_offset=99.999)
    assert_allclose(pixels(path), X, atol=0.005)
    assert pixels(path, signed=True).min() == pytest.approx(-0.001)


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, version):
    FIELD.to_netcdf(path := tmp_path / "a.nc", format=version, unlimited_dims=["time"])
    assert_array_equal(pixels(path), X)
    path.write_bytes(path.read_bytes()[:-24])
    assert "truncated" in refusal(path)


def test_names_from_other_calendars_and_coordinates(tmp_path):
    days = ("time", np.arange(6) / 2 + 58, {"units": "days since 2001-1-1", "calendar": "360_day"})
    months = ("time", np.arange(6), {"units": "months since 2001-01-01"})
    for time, names in [
        (days, ["2001-02-29", "2001-02-29T12:00", "2001-02-30"]),
        (months, ["0", "1", "2"]),
        (list("abcdef"), ["a", "b", "c"]),
        ([7, 7, 8, 8, 9, 9], ["0", "1", "2"]),
    ]:
        FIELD.assign_coords(time=time).to_netcdf(tmp_path / "a.nc", format="NETCDF3_64BIT")
        assert dataset(tmp_path / "a.nc", limit=3).names == names


def test_a_group_uses_the_coordinates_above_it(tmp_path):
    FIELD.coords.to_dataset().to_netcdf(tmp_path / "a.nc")
    FIELD.drop_vars(FIELD.coords).to_netcdf(tmp_path / "a.nc", "a", group="model")
    read = dataset(tmp_path / "a.nc")
    assert read.names == DATES
    assert_array_equal(read.frame.axes[0].positions, LAT)


def test_many_files_along_time(tmp_path):
    FIELD[3:5, ::-1].to_netcdf(tmp_path / "b.nc")
    FIELD[:3].to_netcdf(tmp_path / "c.nc")
    FIELD[5].T.to_netcdf(tmp_path / "a.nc")
    read = dataset(tmp_path)
    assert read.names == DATES
    assert_array_equal(read.all, X)
    FIELD[:1].to_netcdf(tmp_path / "d.nc")
    assert dataset(tmp_path).names[-2:] == ["c.nc#2020-01-03", "d.nc#2020-01-01"]


def test_members_and_levels(tmp_path):
    xr.concat([FIELD, FIELD + 1], "member").to_netcdf(tmp_path / "a.nc")
    read = dataset(tmp_path / "a.nc")
    assert read.names[6] == "1 2020-01-01"
    assert_array_equal(read.all, np.r_[X, X + 1])
    xr.concat([FIELD, FIELD + 1], "lev").to_netcdf(tmp_path / "b.nc")
    assert "--volumes" in refusal(tmp_path / "b.nc")
    assert_array_equal(pixels(tmp_path / "b.nc", volumes=True, spacing=1), np.stack([X, X + 1], 1))


def test_spectra_are_no_pictures(tmp_path):
    rows = xr.DataArray(X.reshape(6, 144), {"mz": np.arange(400, 544)}, ("sample", "mz"))
    rows.to_netcdf(tmp_path / "a.nc")
    assert pixels(tmp_path / "a.nc").shape == pixels(rows).shape == (6, 144)


def test_a_large_file_is_never_whole_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PIECE_PIXELS", 2**15)
    large = xr.DataArray(np.random.default_rng(0).random((512, 64, 64)), dims=FIELD.dims)
    large.to_netcdf(tmp_path / "a.nc")
    read_images(tmp_path / "a.nc", ReadOptions(limit=1)).close()  # imports do not count
    tracemalloc.start()
    try:
        with read_images(tmp_path / "a.nc") as read:
            assert len(set(read.digests)) == 512
        assert tracemalloc.get_traced_memory()[1] < large.nbytes / 4
    finally:
        tracemalloc.stop()


def test_open_arrays_that_are_not_yet_decoded(tmp_path):
    data = FIELD.copy(data=GAPPY).to_dataset()
    data.to_netcdf(tmp_path / "a.nc", encoding={"pr": PACKED})
    data.to_zarr(tmp_path / "a.zarr", encoding={"pr": PACKED}, consolidated=False)
    with (
        xr.open_dataset(tmp_path / "a.nc", decode_cf=False, chunks={"time": 2}) as raw,
        h5py.File(tmp_path / "a.nc") as file,
    ):
        for source in raw, raw.pr, file["pr"], zarr.open_array(tmp_path / "a.zarr/pr"):
            assert_array_equal(pixels(source, mask="nan"), GAPPY)
        for source in zarr.open_group(tmp_path / "a.zarr")["pr"], tmp_path / "a.zarr/pr":
            assert dataset(source, mask="nan").names == DATES
        assert dataset(raw.pr, mask="nan").names == dataset(file["pr"], mask="nan").names


def test_a_containers_own_fill_value_is_a_gap_if_no_pixel_would_have_it(tmp_path):
    for fill, expected in (1e20, np.nan), (-9999, np.nan), (1, 1):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            stored = zarr.create_array(
                tmp_path / "a.zarr", shape=X.shape, dtype="f4", fill_value=fill, overwrite=True
            )
            for array in stored, file.create_dataset("x", X.shape, "f4", fillvalue=fill):
                array[:, :-1] = X[:, :-1]
        for name in "a.h5", "a.zarr":
            assert_array_equal(pixels(tmp_path / name, mask="nan")[:, -1], expected)


def test_hdf5_links(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["raw/x"], file["x"], file["raw/up"] = X, h5py.SoftLink("/raw/x"), h5py.SoftLink("/")
    with h5py.File(path := tmp_path / "master.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("data.h5", "/x")
    for source in path, tmp_path / "data.h5", f"{tmp_path}/data.h5:x":
        assert_array_equal(pixels(source), X)
    with h5py.File(path, "a") as file:
        file["dark"] = X + 1
    assert "several arrays" in refusal(path)
    (tmp_path / "data.h5").unlink()
    assert "several arrays" in refusal(path)
    assert "link to data.h5:/x, which cannot be found" in refusal(path, key="entry/data")


def test_a_virtual_data_set_needs_its_parts(tmp_path):
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "x", X.shape)
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("x", layout, fillvalue=1)
    assert "part.h5, which cannot be found" in refusal(tmp_path / "all.h5")
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["x"] = X
    assert_array_equal(pixels(tmp_path / "all.h5"), X)


def test_hdf5_labels_name_the_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = X.transpose(1, 2, 0)
        for dimension, label in zip(file["x"].dims, ("y", "x", "frame"), strict=True):
            dimension.label = label
    assert_array_equal(pixels(tmp_path / "a.h5"), X)


def test_ome_zarr_gives_its_finest_level_and_its_channels(tmp_path):
    def level(path, size):
        return {"path": path, "coordinateTransformations": [{"scale": [1, size, size]}]}

    group = zarr.open_group(path := tmp_path / "a.zarr", mode="w")
    group["0"], group["1"] = X[:3], X[:3, ::2, ::2]
    axes = [{"name": name} for name in "cyx"]
    group.attrs["ome"] = {
        "multiscales": [{"axes": axes, "datasets": [level("0", 2), level("1", 4)]}]
    }
    assert "--channel each" in refusal(path)
    assert_array_equal(pixels(path, channel="each"), X[:3])
    assert [axis.positions[1] for axis in dataset(path, channel=1).frame.axes] == [2, 2]
    assert_array_equal(image(path, channel=1), X[1])
