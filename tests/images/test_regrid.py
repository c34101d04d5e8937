"""`regrid` and `resize` keep each image's mass and extent. The two how-to pages' commands work."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import otdist
from otdist import InputError
from otdist.distance.support import GlobeCells, ObliqueGrid, RectilinearGrid
from otdist.images.regridding.target import covering_grid, covers
from otdist.images.regridding.transfer import Transfer
from tests.command_line import command  # noqa: F401

RANDOM = np.random.default_rng(0)
QUIET = {"workers": 1, "progress": False}


def grid(*axes):
    return RectilinearGrid(tuple(map(len, axes)), tuple(np.array(axis, float) for axis in axes))


def rain(values, lat, lon, units="mm/day"):
    values = np.broadcast_to(values, (len(lat), len(lon))).astype(float)
    coordinates = {"lat": np.array(lat, float), "lon": np.array(lon, float)}
    return xr.DataArray(values, coordinates, name="pr", attrs={"units": units})


def plane(values, y, x):
    return xr.DataArray(np.array(values, float), {"y": np.array(y, float), "x": np.array(x, float)})


def tilted(degrees, shape=(12, 14)):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    steps = np.array([[cos, sin], [-sin, cos]])
    return ObliqueGrid(shape, tuple(map(np.outer, map(np.arange, shape), steps)))


ROWS, COLUMNS = np.indices((14, 16))
ON_THE_GLOBE = [
    grid(np.linspace(90, -90, 13), np.arange(0, 360, 15)),
    grid(np.arange(-80, 81, 20), np.arange(-180, 181, 30)),
    grid([30, 33, 37, 42], [0, 5, 10, 345, 350, 355]),
    grid(np.arange(20, 50, 4), np.arange(-30, 9, 7)),
    grid([-5, 5], [170, 178, -174]),
    GlobeCells(ROWS.shape, 40.0 + ROWS + 0.2 * COLUMNS, (352.0 + COLUMNS - 0.3 * ROWS) % 360),
    GlobeCells((3,), np.array([0.0, 0, 3]), np.array([0.0, 3, 1]), np.full(3, 9e4)),
]
FLAT = [grid([0, 1, 2], [5, 3, 1, -1]), grid([-4, 0, 1, 7], [0.5, 1]), tilted(25), tilted(-70)]


@pytest.mark.parametrize("regrid", ["first", "coarsest", 7.0])
@pytest.mark.parametrize(("supports", "on_globe"), [(ON_THE_GLOBE, True), (FLAT, False)])
def test_the_new_grid_covers_all_and_keeps_their_mass(supports, on_globe, regrid):
    for pair in zip(supports, [*supports[1:], supports[0]], strict=True):
        new = covering_grid(pair, regrid, on_globe)
        for support in pair:
            values, transfer = (
                RANDOM.random((2, *support.shape)),
                Transfer.between(support, new, on_globe),
            )
            assert covers(new, support, on_globe)
            assert transfer.apply(values, False).sum() == pytest.approx(values.sum(), 1e-13)
            mass = (transfer.apply(values, True) * transfer.new_sizes).sum()
            assert mass == pytest.approx((values * transfer.old_sizes).sum(), 1e-13)
        if regrid != "first":
            swapped = covering_grid(pair[::-1], regrid, on_globe)
            assert_allclose(
                *(np.sort(np.hstack(it.axes) % 360) for it in (swapped, new)), atol=1e-9
            )


def test_a_constant_field_stays_constant_all_round_the_globe():
    old, new = ON_THE_GLOBE[:2]
    assert_allclose(Transfer.between(old, new, True).apply(np.ones((1, *old.shape)), True), 1)


def test_tilted_cells_keep_their_centre_of_mass_and_their_level():
    old = tilted(25)
    new = covering_grid([old], "first", False)
    values, transfer = RANDOM.random((1, *old.shape)), Transfer.between(old, new, False)
    centre = np.average(new.points(), 1, transfer.apply(values, False).ravel())
    assert_allclose(centre, np.average(old.points(), 1, values.ravel()), atol=0.02)
    assert_allclose(transfer.apply(np.ones_like(values), True)[0, 6:10, 6:10], 1, atol=0.05)


def test_a_new_cell_is_missing_if_most_of_it_was():
    values = np.array([[[2, np.nan, 4, np.nan, np.nan, 5]]])
    transfer = Transfer.between(grid([0], range(6)), grid([0], [1, 4]), False)
    assert_allclose(transfer.apply(values, True), [[[3, np.nan]]])
    assert_allclose(transfer.apply(values, False), [[[6, np.nan]]])


FINE = rain(RANDOM.random((8, 12)), np.arange(30.5, 38), np.arange(-5.5, 6))
AREAS = np.cos(np.radians(FINE.lat)) * xr.ones_like(FINE)
MEANS = (FINE * AREAS).coarsen(lat=2, lon=2).sum() / AREAS.coarsen(lat=2, lon=2).sum()
MEANS = MEANS.assign_attrs(FINE.attrs).rename("pr")


@pytest.mark.parametrize("keywords", [{"regrid": "coarsest"}, {"regrid": 2}, {"resize": (4, 6)}])
def test_rain_equals_its_own_means_in_either_order(keywords):
    dry = otdist.solve(MEANS, 0 * MEANS, penalty=500).value
    for pair in (FINE, MEANS), (MEANS, FINE):
        assert otdist.solve(*pair, penalty=500, **keywords).value < 1e-12 * dry
    assert otdist.solve(FINE, 0 * FINE, penalty=500, **keywords).value == pytest.approx(dry)


def test_resizing_keeps_the_extent_of_each_scan(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    for slices in 20, 40:
        voxels = np.zeros((8, 8, slices), "f4")
        voxels[3, 3, 4:6] = 1
        nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), tmp_path / f"{slices}.nii")
    files, keywords = sorted(tmp_path.iterdir()), {"volumes": True, "align": "world"}
    shape = otdist.barycenter(files[:1], volumes=True).shape
    for pair in files, files[::-1]:
        # Slices 4 and 5 of the longer scan become one, midway between them.
        assert otdist.solve(*pair, resize=shape, **keywords).value == pytest.approx(0.5)
        assert otdist.solve(*pair, regrid="first", **keywords).value == 0


@pytest.mark.parametrize("keywords", [{"regrid": "coarsest"}, {"resize": (2, 2)}])
def test_unscaled_values_on_flat_cells_of_two_sizes_need_density(keywords):
    fine = plane(RANDOM.random((4, 4)), np.arange(4) + 10.5, np.arange(4) + 10.5)
    blocks, keywords = fine.coarsen(y=2, x=2), keywords | {"penalty": 3, "align": "world"}
    with pytest.raises(InputError, match="density"):
        otdist.solve(fine, blocks.mean(), **keywords)
    assert otdist.solve(fine, blocks.mean(), density=True, **keywords).value < 1e-12
    assert otdist.solve(fine, blocks.sum(), density=False, **keywords).value < 1e-12


def test_bare_arrays_are_regridded_in_their_own_pixels():
    result = otdist.solve(np.eye(8)[0], np.eye(8)[7], regrid=2)
    assert (result.value, result.unit) == (6, "pixels")


def test_every_function_regrids():
    counts = RANDOM.random((3, 4, 4))
    fine = [plane(each, np.arange(4) + 10.5, np.arange(4) + 10.5) for each in counts]
    coarse = [each.coarsen(y=2, x=2).sum() for each in fine]
    mixed, keywords = (
        [fine[0], coarse[1], fine[2]],
        {"regrid": "coarsest", "align": "world", "density": False},
    )
    matrix = otdist.pairwise(coarse)
    assert_allclose(otdist.pairwise(mixed, **keywords), matrix)
    assert_allclose(otdist.pairwise(fine, coarse, **keywords), matrix, atol=1e-12)
    assert_allclose(
        otdist.paired(fine, coarse[::-1], **keywords), matrix[:, ::-1].diagonal(), atol=1e-12
    )
    assert_allclose(otdist.neighbors(mixed, 1, **keywords, **QUIET)[1][:, 0], np.sort(matrix)[:, 1])
    vectors = otdist.embed(mixed, "sliced", **keywords, **QUIET)
    assert_allclose(vectors, otdist.embed(coarse, "sliced", **QUIET), atol=1e-12)
    assert_allclose(otdist.barycenter(fine, reg=4, regrid=2), otdist.barycenter(coarse, reg=4))
    fitted = otdist.DistanceTransformer(regrid=2).fit(xr.concat(fine, "time"))
    assert_allclose(fitted.transform(xr.concat(fine[1:], "time")), matrix[1:], atol=1e-12)


def test_an_append_uses_the_grid_of_the_store(tmp_path):
    files, store = str(tmp_path / "*.nc"), tmp_path / "s.zarr"
    keywords = {"regrid": "first", "penalty": 500, **QUIET}
    MEANS.to_netcdf(tmp_path / "b.nc")
    otdist.run(files, store, **keywords)
    (2 * FINE).to_netcdf(tmp_path / "a.nc")
    matrix = otdist.run(files, store, append=True, **keywords).to_numpy()
    assert matrix[0, 1] == pytest.approx(otdist.solve(MEANS, 2 * MEANS, penalty=500).value)
    FINE.assign_coords(lat=FINE.lat + 9).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(InputError, match=r"c\.nc.*reaches beyond the grid"):
        otdist.run(files, store, append=True, **keywords)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"regrid": -1}, "Give first, coarsest"),
        ({"regrid": 1e-9}, "larger step"),
        ({"regrid": 2, "spacing": 1}, "Leave spacing"),
        ({"regrid": 2, "mask": np.eye(8, 12, dtype=bool)}, "nan"),
    ],
)
def test_what_cannot_be_regridded_is_refused(keywords, reason):
    with pytest.raises(InputError, match=reason):
        otdist.solve(FINE, FINE, **keywords)


def write_grib(path, field):
    eccodes = pytest.importorskip("eccodes")
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    lat, lon = field.lat.values, field.lon.values % 360
    keys = {"shortName": "prate", "Ni": len(lon), "Nj": len(lat), "bitsPerValue": 24}
    for end, at in ("First", 0), ("Last", -1):
        keys[f"latitudeOf{end}GridPointInDegrees"] = lat[at]
        keys[f"longitudeOf{end}GridPointInDegrees"] = lon[at]
    keys |= {"iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0}
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, field.values.ravel())
    path.write_bytes(eccodes.codes_get_message(message))
    eccodes.codes_release(message)


def test_models_are_scored_against_a_reanalysis(command, tmp_path):  # noqa: F811
    (tmp_path / "models").mkdir()
    gappy = MEANS.where((MEANS.lat > 32) | (MEANS.lon > -4))
    gappy.to_netcdf("models/a.nc")
    (2 * FINE / 24).assign_attrs(units="mm/h").to_netcdf("models/b.nc")
    write_grib(tmp_path / "era5.grib", FINE[::-1] / 86400)
    flags = "--regrid coarsest --mask nan --penalty 500"
    done = command(f"run models/*.nc --against era5.grib {flags} -o rain.zarr")
    assert done.code == 0, done.err
    square_kilometres = (
        6371**2 * np.radians(2) * 2 * np.sin(np.radians(1)) * np.cos(np.radians(MEANS.lat))
    )
    excess = 500 * float((gappy * square_kilometres).sum())
    assert_allclose(otdist.open("rain.zarr").to_numpy(), [[0], [excess]], atol=1e-5 * excess)


def test_scans_of_other_voxels_extents_and_tilts_are_compared(command, tmp_path):  # noqa: F811
    nibabel = pytest.importorskip("nibabel")
    (tmp_path / "scans").mkdir()
    tilt = np.eye(4)
    tilt[1:3, 1:3] = [[0.8, -0.6], [0.6, 0.8]]
    # Each scan has one lit voxel, so many voxels from its middle along the last axis.
    scans = {"a": (np.eye(4), 5, 0), "b": (np.diag([0.5, 0.5, 5, 1]), 7, 1), "c": (tilt, 11, 5)}
    for name, (affine, side, offset) in scans.items():
        voxels = np.zeros((side,) * 3, "f4")
        voxels[side // 2, side // 2, side // 2 + offset] = 1
        nibabel.save(nibabel.Nifti1Image(voxels, affine), f"scans/{name}.nii")
    done = command("run scans/ --volumes --align middle --cost euclidean -o scans.zarr")
    assert done.code == 0, done.err
    stored, apart = otdist.open("scans.zarr"), np.hypot(3, 1)
    assert_allclose(stored.to_numpy(), [[0, 5, 5], [5, 0, apart], [5, apart, 0]], atol=1e-5)
    assert stored.unit == "mm"
