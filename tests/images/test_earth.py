"""Grids of the earth sciences in NetCDF, GRIB and HDF5: where cells lie, and what is refused."""

import json

import eccodes
import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.warp import transform

import otdist
from otdist.images.input_file import InputFile
from otdist.images.sources.containers import stacks_in_file
from otdist.images.sources.python_arrays import stack_in_memory
from otdist.images.stack import Role
from tests.images.blobs import DATES, FIELD, GAPPY, LAT, LON, X
from tests.images.reading import dataset, image, pixels, read_options, refusal

SPHERE = 4 * np.pi * 6371**2
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
COUNTS = [4, 8, 12, 8, 4]
RINGS = (
    np.repeat([60.0, 30, 0, -30, -60], COUNTS),
    np.concatenate([np.arange(count) * 360 / count for count in COUNTS]),
)


def described(path, **options):
    for stack in stacks_in_file(InputFile(str(path)), read_options(**options), Role.DATA_SET):
        values = stack.read(0, stack.count)  # The file is closed when the loop ends.
    stack.read = lambda start, stop: values[start:stop]
    return stack


@pytest.fixture(params=["a.nc", "a.h5", "a.zarr", "Dataset", "DataArray"])
def describe(request, tmp_path):
    """Describes the variable pr of a Dataset, by way of each kind of file and object."""

    def describe(data):
        path = tmp_path / request.param
        if request.param == "a.zarr":
            data.to_zarr(path, mode="w", consolidated=False)
        else:
            data.to_netcdf(path, engine="netcdf4")
        if "." in request.param:
            return described(path)
        source = xr.load_dataset(path, engine="netcdf4", decode_coords="all")
        source = source.pr if request.param == "DataArray" else source
        return stack_in_memory(source, read_options(), Role.DATA_SET)

    return describe


def test_a_curvilinear_grid_with_the_areas_of_its_cells(describe):
    lat, lon = LAT[:, None] + LON / 100, LON + LAT[:, None] / 10
    areas = 1e6 * (1 + X[0])
    data = xr.Dataset(
        {"pr": (("time", "i", "j"), X.swapaxes(1, 2), {"cell_measures": "area: size"})},
        {"up": (("j", "i"), lat, NORTH), "along": (("j", "i"), lon, EAST)},
    ).assign(size=(("j", "i"), areas, {"units": "m2"}))
    stack = describe(data)
    order = [["j", "i"].index(axis.name) for axis in stack.axes]
    for found, expected in zip(stack.cells_on_globe, (lat, lon, areas / 1e6), strict=True):
        assert_allclose(found, expected.transpose(order))
    assert_array_equal(stack.read(0, 1)[0], X[0].transpose(order))


def test_an_unstructured_grid_takes_its_areas_from_its_corners(tmp_path):
    east = np.arange(4) * np.pi / 2
    in_radians = {"lat": np.full(4, 0.6), "lon": east + np.pi / 4}
    data = xr.Dataset({"pr": (("time", "cell"), np.eye(4), {"coordinates": "clat clon"})})
    for name, standard in ("lat", "latitude"), ("lon", "longitude"):
        stated = {"units": "radian", "standard_name": standard, "bounds": f"corner_{name}"}
        data[f"c{name}"] = "cell", in_radians[name], stated
    data["corner_lat"] = ("cell", "corner"), np.tile([0, 0, np.pi / 2], (4, 1))
    data["corner_lon"] = ("cell", "corner"), np.c_[east, east + np.pi / 2, east]
    data.to_netcdf(tmp_path / "a.nc")
    cells = described(tmp_path / "a.nc").cells_on_globe
    assert_allclose(cells.longitudes, [45, 135, 225, 315])
    assert_allclose(cells.areas, SPHERE / 8)


def test_a_rotated_pole_against_proj(describe):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    data = FIELD.rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole").to_dataset()
    data["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}
    cells = describe(data).cells_on_globe
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371000"
    lon, lat = transform(rotated, "+proj=longlat +R=6371000", [LON[1]], [LAT[7]])
    assert_allclose([cells.latitudes[7, 1], cells.longitudes[7, 1]], [*lat, *lon])
    assert cells.areas.sum() == pytest.approx(SPHERE * np.sin(np.radians(60)))
    assert "where the pole is" in refusal(data.pr)


def test_projected_coordinates_have_their_unit_and_their_world(describe):
    coords = {
        name: (name, np.arange(12) * 2.5, {"units": "kilometers", "axis": axis})
        for name, axis in (("up", "Y"), ("along", "X"))
    }
    data = xr.Dataset({"pr": (("time", "up", "along"), X, {"grid_mapping": "crs"})}, coords)
    data["crs"] = (), 0, {"crs_wkt": 'PROJCRS["UTM 33N",ID["EPSG",32633]]'}
    stack = describe(data)
    assert [(axis.kind, axis.unit) for axis in stack.axes] == [("y", "km"), ("x", "km")]
    assert stack.world == "EPSG:32633"


def test_latitudes_beside_the_numbers_of_the_rows(describe):
    numbers = dict.fromkeys("yx", np.arange(12))
    coords = numbers | {"lat": ("y", LAT, NORTH), "lon": ("x", LON, EAST)}
    axes = describe(xr.Dataset({"pr": (("time", "y", "x"), X)}, coords)).axes
    assert [axis.kind for axis in axes] == ["lat", "lon"]
    assert_array_equal([axis.positions for axis in axes], [LAT, LON])


def test_a_cell_without_a_position_is_missing(describe):
    lat, lon = LAT[:, None] + LON / 100 + 0 * GAPPY[0], LON + LAT[:, None] / 10
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    stack = describe(xr.Dataset({"pr": (("time", "y", "x"), X)}, coords))
    assert_array_equal(stack.read(0, 6), GAPPY)
    assert np.isfinite(stack.cells_on_globe[:2]).all()


def test_ugrid_and_gathered_grids_need_latitudes_and_longitudes(tmp_path):
    path = tmp_path / "a.nc"
    data = xr.Dataset({"pr": (("time", "face"), np.eye(36), {"mesh": "mesh", "location": "face"})})
    data["mesh"] = (), 0, {"cf_role": "mesh_topology", "face_coordinates": "up along"}
    data.to_netcdf(path)
    assert "UGRID" in refusal(path)
    data.assign(up=("face", RINGS[0], NORTH), along=("face", RINGS[1], EAST)).to_netcdf(path)
    assert_array_equal(described(path).cells_on_globe[:2], RINGS)
    land = {"land": ("land", np.arange(0, 14, 2), {"compress": "lat lon"})}
    xr.Dataset({"pr": (("time", "land"), np.eye(7))}, land).to_netcdf(path)
    assert "gathering" in refusal(path)
    assert_array_equal(pixels(path, spacing=1), np.eye(7))


def test_a_spare_axis_is_named(tmp_path):
    field = xr.concat([FIELD, FIELD + 1], "expver").transpose("time", ...)
    field.to_netcdf(tmp_path / "a.nc")
    for source in field, tmp_path / "a.nc":
        assert "the axis expver" in refusal(source)
        assert_array_equal(pixels(source, channel=1), X + 1)


def test_a_field_in_python_is_read_as_its_file_would_be():
    assert_array_equal(pixels(FIELD.expand_dims(lev=[2.0], axis=1)), X)
    assert_array_equal(pixels(FIELD.expand_dims(member=2)), np.r_[X, X])
    assert_array_equal(image(FIELD[:1]), X[0])


def grib(path, sample, fields, **keys):
    with path.open("ab") as file:
        for day, values in enumerate(fields):
            message = eccodes.codes_grib_new_from_samples(sample)
            eccodes.codes_set_key_vals(message, {"dataDate": 20200101 + day, "dataTime": 0} | keys)
            eccodes.codes_set_values(message, np.nan_to_num(values, nan=9999).ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.parametrize("edition", [1, 2])
def test_grib(tmp_path, edition):
    corners = {"latitudeOfFirst": 55, "latitudeOfLast": -55, "longitudeOfLast": 330}
    keys = {f"{name}GridPointInDegrees": degrees for name, degrees in corners.items()}
    keys |= {"Ni": 12, "Nj": 12, "iDirectionIncrementInDegrees": 30, "bitmapPresent": 1}
    keys |= {"jDirectionIncrementInDegrees": 10, "bitsPerValue": 16}
    path = grib(tmp_path / "a.grib", f"regular_ll_sfc_grib{edition}", GAPPY, **keys)
    read = dataset(path, mask="nan")
    assert_array_equal(read.all, GAPPY)
    assert read.names == DATES
    assert_array_equal([axis.positions for axis in described(path).axes], [LAT[::-1], LON])
    assert list(tmp_path.iterdir()) == [path]
    whole = path.read_bytes()
    path.write_bytes(whole[:-40])
    assert "truncated" in refusal(path)
    path.write_bytes(2 * whole)
    assert "several GRIB messages" in refusal(path)


def test_a_reduced_gaussian_grid_in_grib(tmp_path):
    stack = described(grib(tmp_path / "a.grb2", "reduced_gg_pl_32_grib2", np.eye(2, 6114)))
    assert (stack.count, stack.shape) == (2, (6114,))
    assert_allclose(stack.cells_on_globe.longitudes[:2], [0, 18])
    assert stack.cells_on_globe.areas.sum() == pytest.approx(SPHERE)


def test_neighbours_across_the_seam_of_a_reduced_grid():
    coords = {"latitude": ("values", RINGS[0], NORTH), "longitude": ("values", RINGS[1], EAST)}
    field = xr.DataArray(np.eye(36)[[12, 23]], coords, ("time", "values"))
    assert otdist.pairwise(field)[0, 1] == pytest.approx(2 * np.pi * 6371 / 12)


def test_odim(tmp_path):
    stored = np.nan_to_num(np.where(GAPPY[0] == 0, 254, GAPPY[0] + 2), nan=255).astype("u1")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_2")
        file["dataset1/data1/data"], file["dataset1/data1/quality1/data"] = stored, stored
        file.create_group("dataset1/what").attrs.update(gain=9, offset=-1.0, nodata=255.0)
        what = file.create_group("dataset1/data1/what")
        what.attrs.update(gain=0.5, undetect=254.0, quantity=np.bytes_("RATE"))
        file.create_group("where").attrs.update(xscale=1000.0, yscale=2000.0)
    assert_array_equal(image(path, mask="nan"), GAPPY[0] / 2)
    stack = described(path)
    assert stack.units == "mm/h"
    assert [np.diff(axis.positions)[0] for axis in stack.axes] == [-2000, 1000]
    with h5py.File(path, "a") as file:
        file.create_group("what").attrs["object"] = np.bytes_("PVOL")
    assert "ODIM radar scan" in refusal(path)


@pytest.mark.parametrize(
    ("name", "attributes", "reason"),
    [
        ("HDFEOS", {}, "HDF-EOS"),
        ("entry", {"NX_class": "NXentry"}, "NeXus"),
        ("/", {"ImarisDataSet": "ImarisDataSet"}, "Imaris"),
        ("x", {"Slope": 0.01}, "attribute Slope"),
        ("x", {"element_size_um": [2, 1, 1]}, "element_size_um"),
    ],
)
def test_other_conventions_are_refused(tmp_path, name, attributes, reason):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = X
        (file[name] if name in file else file.create_group(name)).attrs.update(attributes)
    assert reason in refusal(tmp_path / "a.h5", key="x")


def test_no_file_leads_to_the_network(tmp_path, monkeypatch, unvisited_address):
    monkeypatch.chdir(tmp_path)
    address = f"{unvisited_address}/a.nc"
    with h5py.File("a.h5", "w") as file:
        file["link"] = h5py.ExternalLink(address, "/x")
        file.create_dataset("outside", X.shape, "f8", external=[(address, 0, X.nbytes)])
        layout = h5py.VirtualLayout(X.shape, X.dtype)
        layout[:] = h5py.VirtualSource(address, "x", X.shape)
        file.create_virtual_dataset("virtual", layout)
    for key in "link", "outside", "virtual":
        assert "a.h5" in refusal("a.h5", key=key)
    references = {".zgroup": '{"zarr_format": 2}', "x/0": [address, 0, 8]}
    (tmp_path / "a.zarr").write_text(json.dumps({"version": 1, "refs": references}))
    assert "a.zarr" in refusal("a.zarr")
    assert "download it first" in refusal(address)
    (tmp_path / address).parent.mkdir(parents=True)
    FIELD.to_netcdf(tmp_path / address)
    assert_array_equal(pixels(address), X)
