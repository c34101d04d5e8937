"""GeoTIFF: its gaps, scale, bands and place, and the files beside it."""

import sys
import zipfile

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine

import otdist
from otdist.images.input_file import InputFile
from otdist.images.sources.containers import stacks_in_file
from otdist.images.sources.named_files import files_behind
from otdist.images.stack import Role
from tests.images.blobs import GAPPY, LAT, LON, X
from tests.images.reading import image, pixels, read_options, refusal

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

UTM = {"crs": "EPSG:32633", "transform": Affine(30, 0, 5e5, 0, -30, 4e6)}
VALID = ~np.isnan(GAPPY[0])


def geotiff(path, bands, then=lambda raster: None, **profile):
    bands = bands.reshape(-1, *bands.shape[-2:])
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, **size, **UTM | profile) as raster:
        raster.write(bands)
        then(raster)
    return path


def described(path, **options):
    return next(stacks_in_file(InputFile(str(path)), read_options(**options), Role.DATA_SET))


@pytest.mark.parametrize("is_internal", [True, False])
def test_a_mask_marks_missing_cells(tmp_path, is_internal):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal):
        path = geotiff(tmp_path / "a.tif", X[0].astype("u1"), lambda it: it.write_mask(VALID))
    assert "nan" in refusal(path)
    assert_array_equal(image(path, mask="nan"), GAPPY[0])
    assert (f"{path}.msk" in files_behind(path)) != is_internal
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for each in tmp_path.glob("a.*"):
            archive.write(each, f"maps/{each.name}")
    assert_array_equal(pixels(tmp_path / "all.zip", mask="nan"), GAPPY[:1])


def test_each_band_has_its_own_scale_and_unit(tmp_path):
    def describe(raster):
        raster.scales, raster.offsets, raster.units = (0.5, 0.25), (0, -3), ("mm", "K")

    stored = np.nan_to_num([2 * GAPPY[0], 4 * (GAPPY[1] + 3)], nan=65535).astype("u2")
    path = geotiff(tmp_path / "a.tif", stored, describe, nodata=65535)
    assert "channel" in refusal(path, mask="nan")
    for band, unit in enumerate(("mm", "K")):
        assert_array_equal(image(path, mask="nan", channel=band), GAPPY[band])
        assert described(path, channel=band).units == unit


def test_bands_as_images(tmp_path):
    assert_array_equal(pixels(geotiff(tmp_path / "a.tif", X), channel="each"), X)


def test_a_palette_is_only_for_display(tmp_path):
    table = {value: (255 - value, 255 - value, 255) for value in range(256)}
    path = geotiff(tmp_path / "a.tif", X[0].astype("u1"), lambda it: it.write_colormap(1, table))
    assert_array_equal(image(path), X[0])


def test_a_colour_pixel_is_missing_only_if_all_its_colours_are(tmp_path):
    colours = np.full((3, 12, 12), 100, "u1")
    colours[:, 0, 0] = colours[0, 1, 1] = 255
    read = image(geotiff(tmp_path / "a.tif", colours, nodata=255), mask="nan")
    assert np.argwhere(np.isnan(read)).tolist() == [[0, 0]]
    assert read[1, 1] == pytest.approx(100 + 0.299 * 155)


def test_where_the_cells_lie(tmp_path):
    path = tmp_path / "a.tif"
    stack = described(
        geotiff(path, X[0], crs="EPSG:4326", transform=Affine(30, 0, -15, 0, -10, 60))
    )
    assert [axis.kind for axis in stack.axes] == ["lat", "lon"]
    assert_array_equal([axis.positions for axis in stack.axes], [LAT[::-1], LON])
    stack = described(geotiff(path, X[0], crs="EPSG:2263"))  # It is in US survey feet.
    assert (stack.world, stack.axes[1].unit) == ("EPSG:2263", "m")
    assert_allclose(stack.axes[1].positions[0], 500015 * 1200 / 3937)
    turned = Affine.translation(10, 20) @ Affine.rotation(30) @ Affine.scale(2, -1)
    rows, columns = described(geotiff(path, X[0], transform=turned)).axes
    assert_allclose(rows.offsets[3] + columns.offsets[5], turned @ (5.5, 3.5))
    cells = described(geotiff(path, X[0], transform=turned, crs="EPSG:4326")).cells_on_globe
    assert_allclose([cells.longitudes[3, 5], cells.latitudes[3, 5]], turned @ (5.5, 3.5))


@pytest.mark.parametrize("angle", [20, 70, 90, 200])
def test_a_rotated_map_against_an_upright_one(tmp_path, angle):
    dots = np.eye(48).reshape(48, 6, 8)
    turned = Affine.translation(100, 50) @ Affine.rotation(angle) @ Affine.scale(2, -3)
    upright = Affine(4, 0, 90, 0, -5, 70)
    a = geotiff(tmp_path / "a.tif", dots[10], transform=turned)
    b = geotiff(tmp_path / "b.tif", dots[37], transform=upright)
    expected = np.hypot(*np.subtract(turned @ (2.5, 1.5), upright @ (5.5, 4.5)))
    for pair in (a, b), (b, a):
        assert otdist.solve(*pair, "euclidean", align="world").value == pytest.approx(expected)


def test_a_world_file_places_a_plain_tiff(tmp_path):
    path = geotiff(tmp_path / "a.tif", X[0], crs=None, transform=None)
    (tmp_path / "a.tfw").write_text("2\n0\n0\n-2\n101\n199\n")
    assert [axis.positions[1] for axis in described(path).axes] == [197, 103]


def test_what_cannot_be_applied_is_refused(tmp_path, monkeypatch):
    points = [GroundControlPoint(row, column, row, column) for row, column in np.ndindex(2, 2)]
    path = geotiff(tmp_path / "a.tif", X[0], transform=None, gcps=points)
    assert "ground control points" in refusal(path)
    short = geotiff(tmp_path / "b.tif", X[0])
    short.write_bytes(short.read_bytes()[:-40])
    assert "truncated" in refusal(short)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "pip install rasterio" in refusal(path)


def test_no_file_leads_to_the_network(tmp_path, unvisited_address):
    address = f"/vsicurl/{unvisited_address}/a.tif"
    vrt = (
        '<VRTDataset rasterXSize="12" rasterYSize="12"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2'
        '</MDI></Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>'
        f"{address}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    path = geotiff(tmp_path / "a.tif", X[0])
    overviews = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{address}</MDI></Metadata>'
    for name, text, reason in [
        ("a.tif.msk", vrt, "not what its name says"),
        ("a.tif.aux.xml", f"<PAMDataset>{overviews}</PAMDataset>", "overviews"),
        ("a.tif.aux.xml", f"<PAMDataset><SRS>{unvisited_address}</SRS></PAMDataset>", "refers to"),
    ]:
        (tmp_path / name).write_text(text)
        assert reason in refusal(path)
        (tmp_path / name).unlink()
    (tmp_path / "a.tif.ovr").write_text(vrt)
    assert otdist.solve(path, path).value == 0
    path = tmp_path / "b.tif"
    geotiff(path, X[0], lambda it: it.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=address))
    assert "overviews" in refusal(path)
    path.write_text(vrt)
    assert "not a TIFF file" in refusal(path)
