"""Fields that all lie on one curvilinear or unstructured grid, as an ocean model's output does."""

import numpy as np
import ot
import pytest
import xarray
import zarr
from sklearn.metrics.pairwise import haversine_distances

import otdist
from otdist.distance.support import GlobeCells
from tests.reference import unit

ROWS, COLUMNS = np.indices((4, 5))
NORTH, EAST = 40.0 + 2 * ROWS + 0.5 * COLUMNS, (355.0 + 3 * COLUMNS - ROWS) % 360
VALUES = np.random.default_rng(0).random((6, 4, 5)) + 0.1
QUIET = {"progress": False, "workers": 1}


@pytest.fixture(params=[(4, 5), (20,)], ids=["curvilinear", "unstructured"])
def shape(request):
    return request.param


def fields(values, shape):
    dims = ("j", "i")[-len(shape) :]
    coords = {
        "lat": (dims, NORTH.reshape(shape), {"units": "degrees_north"}),
        "lon": (dims, EAST.reshape(shape), {"units": "degrees_east"}),
    }
    return xarray.DataArray(values.reshape(-1, *shape), coords, ("time", *dims), name="salt")


def by_pot(values, shape):
    areas = GlobeCells(shape, NORTH.reshape(shape), EAST.reshape(shape)).cell_sizes().ravel()
    costs = 6371 * haversine_distances(np.radians([NORTH.ravel(), EAST.ravel()]).T)
    masses = [unit(each.ravel() * areas) for each in values]
    return np.array([[ot.emd2(a, b, costs) for b in masses] for a in masses])


def test_a_store_masks_grows_verifies_reports_and_keeps_the_cells_once(shape, tmp_path, command):
    gappy, masked, store = VALUES.copy(), VALUES.copy(), tmp_path / "m.zarr"
    gappy[1, 2, 3], masked[:, 2, 3] = np.nan, 0
    otdist.run(fields(gappy[:4], shape), store, mask="nan", **QUIET)
    grown = otdist.run(fields(gappy, shape), store, mask="nan", append=True, **QUIET)
    np.testing.assert_allclose(grown, by_pot(masked, shape), rtol=1e-10, atol=1e-10)
    assert zarr.open_group(store)["internal/row_pixels_float64"].shape == (6, *shape)
    assert command("verify m.zarr --workers 1").code == 0
    assert command("report m.zarr -o report.html").code == 0


def test_neighbours_and_transformers(shape):
    images, expected = fields(VALUES, shape), by_pot(VALUES, shape)
    index, distance = otdist.neighbors(images, 2, **QUIET)
    np.testing.assert_array_equal(index, expected.argsort()[:, 1:3])
    np.testing.assert_array_equal(distance, np.sort(otdist.pairwise(images))[:, 1:3])
    fitted = otdist.DistanceTransformer().fit(images[:4])
    np.testing.assert_allclose(fitted.transform(images[4:]), expected[4:, :4], rtol=1e-10)


def test_gradients_match_finite_differences(shape):
    step = 1e-6 * np.random.default_rng(1).normal(size=(4, 5))
    found = otdist.gradients(fields(VALUES[:1], shape), fields(VALUES[1:2], shape))
    moved = by_pot([VALUES[0] + step, VALUES[0] - step, VALUES[1]], shape)[:2, 2]
    assert np.ravel(found.x) @ step.ravel() == pytest.approx((moved[0] - moved[1]) / 2, rel=1e-5)
