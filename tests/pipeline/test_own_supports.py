"""Images on different grids, from the reader through the store to the solver."""

import itertools

import numpy as np
import ot
import pytest
import xarray
import zarr
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import otdist
from tests.reference import random_images, unit

RNG = np.random.default_rng(0)
SHAPES = [(5, 7), (4, 4), (5, 7), (9, 3), (1, 6), (4, 4), (7, 5)]
IMAGES = [random_images(RNG, 1, shape)[0] for shape in SHAPES]
QUIET = {"progress": False, "workers": 1}


def points_of(*axes):
    return np.array(list(itertools.product(*axes)))


def centred(image, spacing=1):
    return points_of(*(np.arange(n) - (n - 1) / 2 for n in image.shape)) * spacing


def by_pot(images, cost="cityblock", spacing=1):
    return [
        [
            ot.emd2(unit(a), unit(b), cdist(centred(a, spacing), centred(b, spacing), cost))
            for b in images
        ]
        for a in images
    ]


def field(path, values, **coords):
    xarray.DataArray(values, coords, list(coords), name="rain").to_netcdf(path)
    return path


@pytest.mark.parametrize("cost", ["cityblock", "sqeuclidean", "euclidean", "chebyshev"])
def test_arrays_of_different_shapes_lie_with_their_middles_on_each_other(cost, tmp_path):
    keywords = {"cost": cost, "align": "middle", "spacing": (2, 0.5)}
    stored = otdist.run(IMAGES, tmp_path / "m.zarr", tile=3, **keywords, **QUIET).to_numpy()
    np.testing.assert_allclose(stored, by_pot(IMAGES, cost, (2, 0.5)), rtol=1e-12, atol=1e-14)
    np.testing.assert_array_equal(otdist.pairwise(IMAGES, **keywords), stored)
    np.testing.assert_array_equal(
        otdist.paired(IMAGES[:-1], IMAGES[1:], **keywords), stored.diagonal(1)
    )


def test_files_on_different_grids_lie_where_they_say(tmp_path):
    grids = {"a": ([10.0, 12, 14], [0.0, 1, 2, 3]), "b": ([20.0, 15], [-3.0, 0.5, 1])}
    values = {name: RNG.random((len(y), len(x))) for name, (y, x) in grids.items()}
    paths = [field(tmp_path / f"{n}.nc", values[n], lat=y, lon=x) for n, (y, x) in grids.items()]
    places = [points_of(*grid) for grid in grids.values()]
    costs = {
        "euclidean": cdist(*places),
        "haversine": 6371 * haversine_distances(*map(np.radians, places)),
    }
    for cost, matrix in costs.items():
        store = tmp_path / f"{cost}.zarr"
        keywords = {"cost": cost, "align": "world", "density": False, "coords": "auto"}
        found = otdist.run(paths, store, **keywords, **QUIET)[0, 1]
        assert found == pytest.approx(ot.emd2(*map(unit, values.values()), matrix), rel=1e-12)
        assert otdist.solve(*paths, **keywords).value == found


@pytest.mark.parametrize("align", ["world", "middle"])
def test_coordinates_in_different_units_are_converted(align, tmp_path):
    def measured_in(unit, step):
        coords = {name: (name, np.arange(4.0) * step, {"units": unit}) for name in "yx"}
        return field(tmp_path / f"{unit}.nc", IMAGES[1], **coords)

    metres = measured_in("m", 1000)
    assert otdist.solve(metres, measured_in("metres", 1000), align=align).value == 0
    assert otdist.solve(metres, measured_in("km", 1), align=align).value == 0
    with pytest.raises(otdist.InputError, match=r"measures its axes in hPa, where .* uses m\b"):
        otdist.solve(metres, measured_in("hPa", 1), align=align)


def test_a_plan_and_potentials_have_each_images_own_cells():
    for a, b in IMAGES[:2], IMAGES[1::-1]:
        result, costs = (
            otdist.solve(a, b, align="middle"),
            cdist(centred(a), centred(b), "cityblock"),
        )
        plan, (f, g) = result.plan().toarray(), result.potentials()
        np.testing.assert_allclose(plan.sum(axis=1), unit(a), atol=1e-15)
        assert (plan * costs).sum() == pytest.approx(result.value, rel=1e-12)
        assert (f.shape, g.shape) == (a.shape, b.shape)
        assert f.ravel() @ unit(a) + g.ravel() @ unit(b) == pytest.approx(result.value, rel=1e-12)


@pytest.mark.parametrize(
    "keywords",
    [
        {"penalty": 1.5},
        {"fraction": 0.7},
        {"cost": "sqeuclidean", "center": True, "root": True},
        {"cost": "sqeuclidean", "solver": "sinkhorn", "reg": 2, "tol": 1e-11, "debias": True},
    ],
)
def test_every_rule_gives_the_value_of_the_padded_images(keywords):
    images = [IMAGES[0], IMAGES[3], IMAGES[6]]  # of odd sides, which padding keeps in the middle
    np.testing.assert_allclose(
        otdist.pairwise(images, align="middle", **keywords),
        otdist.pairwise(images, pad=(9, 7), **keywords),
        atol=1e-8,
    )


def test_a_store_grows_syncs_verifies_and_reports(tmp_path, command):
    store, keywords = tmp_path / "m.zarr", {"align": "middle", "tile": 2, **QUIET}
    expected = otdist.pairwise(IMAGES, align="middle")
    otdist.run(IMAGES[:3], store, **keywords)
    np.testing.assert_array_equal(otdist.run(IMAGES, store, append=True, **keywords), expected)
    assert zarr.open_group(store).attrs["otdist_format"] == 3
    assert command("verify m.zarr --workers 1").code == 0
    assert command("report m.zarr -o report.html").code == 0
    reshaped = [IMAGES[0].reshape(7, 5), *IMAGES[1:]]  # the same values, at other places
    with pytest.raises(otdist.InputError, match="pixels differ in the image '0'"):
        otdist.run(reshaped, store, **keywords)
    synced = otdist.run(reshaped, store, sync=True, **keywords)
    np.testing.assert_allclose(synced, by_pot(reshaped), rtol=1e-12, atol=1e-14)


def test_an_image_larger_than_a_chunk_comes_back_whole(tmp_path):
    large, dot = np.zeros((401, 401), np.uint8), np.ones((1, 1))
    large[390, 20] = 1
    stored = otdist.run([dot, large, dot], tmp_path / "m.zarr", align="middle", **QUIET)
    assert stored[0, 1] == stored[1, 2] == 190 + 180


def test_a_shared_grid_is_stored_as_one_array(tmp_path):
    stored = otdist.run(IMAGES[:3:2], tmp_path / "m.zarr", align="middle", **QUIET)
    assert stored[0, 1] == otdist.solve(*IMAGES[:3:2]).value
    assert zarr.open_group(tmp_path / "m.zarr")["internal/row_pixels_float64"].shape == (2, 5, 7)


@pytest.mark.parametrize(
    "keywords, cause",
    [
        ({"align": "world"}, "does not say where it lies"),
        ({"align": "middle", "mask": "nan"}, "mask describes one grid"),
        ({"align": "middle", "periodic": 0}, "periodic describes one grid"),
        ({}, 'align="middle"'),
    ],
)
def test_what_has_no_meaning_is_refused(keywords, cause):
    with pytest.raises(otdist.InputError, match=cause):
        otdist.pairwise(IMAGES, **keywords)


def test_a_store_on_one_grid_takes_other_grids(tmp_path, command):
    images, store = [IMAGES[0], IMAGES[2], IMAGES[1], IMAGES[3]], tmp_path / "m.zarr"
    keywords = {"align": "middle", "tile": 2, **QUIET}
    otdist.run(images[:2], store, **keywords)
    with pytest.raises(otdist.InputError, match="append"):
        otdist.run(images, store, **keywords)
    with pytest.raises(otdist.InputError, match="spacing is"):
        otdist.run(images, store, append=True, spacing=2, **keywords)
    with pytest.raises(otdist.InputError, match="no longer has them on that grid"):
        otdist.run([images[0].reshape(7, 5), *images[1:]], store, append=True, **keywords)
    grown = otdist.run(images, store, append=True, **keywords)
    np.testing.assert_allclose(grown, by_pot(images), rtol=1e-12, atol=1e-14)
    assert command("verify m.zarr --workers 1").code == 0


def test_stored_neighbours_grow_from_one_grid_to_many(tmp_path, command):
    images = [IMAGES[0], IMAGES[2], IMAGES[0] ** 2, *IMAGES[3:], IMAGES[1]]
    whole = otdist.pairwise(images, align="middle") + np.diag(np.full(len(images), np.inf))
    keywords = {"k": 2, "align": "middle", **QUIET}
    for count in 3, 5, len(images):
        index, distance = otdist.neighbors(
            images[:count], store=tmp_path / "n.zarr", append=True, **keywords
        )
        np.testing.assert_array_equal(index, whole[:count, :count].argsort()[:, :2])
        np.testing.assert_array_equal(distance, np.sort(whole[:count, :count])[:, :2])
    assert command("verify n.zarr --workers 1").code == 0
    assert command("report n.zarr -o report.html").code == 0


def test_a_store_that_takes_other_grids_keeps_its_solved_cells(command):
    for name, image in zip("abc", (IMAGES[0], IMAGES[2], IMAGES[1]), strict=True):
        np.save(f"{name}.npy", image[None])
    assert command("run a.npy b.npy --align middle -o m.zarr --workers 1").code == 0
    before = otdist.open("m.zarr")[0, 1]
    assert command("init a.npy b.npy c.npy --align middle -o m.zarr --append").code == 0
    cells = zarr.open_group("m.zarr")["distance"][:]
    assert cells[0, 1] == before and np.isnan(cells[0, 2])
