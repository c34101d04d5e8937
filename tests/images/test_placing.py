"""By default images lie where their files say, or otdist names the keyword that it lacks."""

import itertools
import pickle

import nibabel
import numpy as np
import ot
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from sklearn.metrics.pairwise import haversine_distances

import otdist
from otdist import InputError
from tests.images.blobs import FIELD, LAT, LON, MATRIX, X
from tests.images.reading import dataset

QUIET = {"progress": False, "workers": 1}


def values_of(*shape):
    return np.random.default_rng(shape).random(shape) + 0.1


def plane(y, x, unit="mm", values=None):
    coords = {"y": ("y", y, {"units": unit}), "x": ("x", x, {"units": unit})}
    return xr.DataArray(values_of(len(y), len(x)) if values is None else values, coords)


def points_of(image):
    return np.array(list(itertools.product(*(image[name].data for name in image.dims))))


def by_pot(a, b, costs):
    return ot.emd2(np.ravel(a) / np.sum(np.ravel(a)), np.ravel(b) / np.sum(np.ravel(b)), costs)


FINE = plane(np.arange(4) * 0.5, np.arange(6) * 0.25)
COARSE = plane(np.arange(3) * 1.5, np.arange(2) * 2.0)
OTHER = FINE.copy(data=FINE.data[::-1] ** 2)


def test_lengths_are_in_the_unit_of_the_first_image():
    microns = plane(FINE.y.data * 1000, FINE.x.data * 1000, "micrometres", OTHER.data)
    expected = otdist.solve(FINE.data, OTHER.data, spacing=(0.5, 0.25)).value
    for pair, factor, unit in ((FINE, microns), 1, "mm"), ((microns, FINE), 1000, "µm"):
        found = otdist.solve(*pair)
        assert (found.value, found.unit) == (pytest.approx(expected * factor), unit)
    assert otdist.solve(FINE, microns, cost="sqeuclidean").unit == "mm²"
    assert otdist.solve(FINE, microns, spacing=1).unit == "pixels"
    assert otdist.solve(*FIELD[:2]).unit == "km"


def test_grids_that_share_an_origin_need_no_keyword():
    expected = by_pot(FINE, COARSE, cdist(points_of(FINE), points_of(COARSE), "cityblock"))
    for pair in itertools.permutations([FINE, COARSE[::-1].T]):
        assert otdist.solve(*pair).value == pytest.approx(expected)
        assert otdist.pairwise(list(pair))[0, 1] == pytest.approx(expected)


def test_other_origins_are_refused_in_any_order():
    shifted = FINE.assign_coords(x=FINE.x.copy(data=FINE.x.data + 1))
    for images in itertools.permutations([FINE, COARSE, shifted]):
        with pytest.raises(InputError, match=r'align="middle".*align="world"'):
            otdist.pairwise(list(images))
    assert otdist.solve(FINE, shifted, align="world").value == pytest.approx(1)
    assert otdist.solve(FINE, shifted, align="middle").value == 0
    assert otdist.solve(FINE, shifted, pad=(6, 8)).value == 0


def test_grids_that_differ_only_in_form_or_rounding_are_one_grid():
    exact = plane(100.1 + np.arange(4) * 0.1, 7.3 + np.arange(6) * 0.3)
    rounded = plane(exact.y.data.astype("f4"), exact.x.data.astype("f4"))
    metres = plane(exact.y.data / 1000, exact.x.data / 1000, "m")
    assert len(dataset([exact, rounded[::-1].T, metres]).supports) == 1
    assert len(dataset([exact, exact[:2, 1:]], pad=(8, 8)).supports) == 1
    assert len(dataset([exact, exact.coarsen(y=2, x=2).mean()], resize=(2, 3)).supports) == 1


def test_cells_of_different_sizes_need_density_where_mass_counts():
    with pytest.raises(InputError, match=r"density=True.*density=False"):
        otdist.solve(FINE, COARSE, penalty=1)
    # Where creating mass is nearly free, nothing moves but what already lies in place.
    a, b = (image.copy(data=np.eye(*image.shape)[::-1]) for image in (FINE, COARSE))
    for density, total in (False, 4 + 2), (True, 4 * 0.125 + 2 * 3):
        found = otdist.solve(a, b, penalty=1e-3, density=density).value
        assert found == pytest.approx(1e-3 * total)


def test_a_flat_cost_on_the_globe_is_refused():
    for call in (
        lambda **more: otdist.pairwise(FIELD, cost="cityblock", **more),
        lambda **more: otdist.embed(FIELD, "sliced", progress=False, **more),
        lambda **more: otdist.DistanceTransformer(cost="euclidean", **more).fit(FIELD),
    ):
        with pytest.raises(InputError, match=r'haversine.*spacing=1.*coords="auto"'):
            call()
        call(spacing=1)
        call(coords="auto")
    with pytest.raises(InputError, match="lies on the globe"):
        otdist.barycenter(FIELD)


def test_regions_on_the_globe_lie_where_they_say():
    a = xr.DataArray(values_of(2, 4), {"lat": [10.0, 20], "lon": [0.0, 5, 350, 355]})
    b = xr.DataArray(values_of(3, 2), {"lat": [40.0, 30, 20], "lon": [-40.0, -20]})
    costs = 6371 * haversine_distances(np.radians(points_of(a)), np.radians(points_of(b)))
    for pair in itertools.permutations([a, b.T]):
        assert otdist.solve(*pair, density=False).value == pytest.approx(by_pot(a, b, costs))


def scan(path, shape, sizes, degrees, origin=(0, 0, 0)):
    """A NIfTI file, its voxels and their places."""
    turn = Rotation.from_euler("zx", degrees, degrees=True).as_matrix()
    nibabel.Nifti1Image(
        values_of(*shape), nibabel.affines.from_matvec(turn * sizes, origin)
    ).to_filename(path)
    indices = np.indices(shape).reshape(3, -1).T
    return path, values_of(*shape), nibabel.affines.apply_affine(nibabel.load(path).affine, indices)


@pytest.mark.parametrize("cost", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("align", ["world", "middle"])
def test_tilted_scans_give_one_value_in_either_order(cost, align, tmp_path):
    scans = [
        scan(tmp_path / "a.nii", (2, 3, 4), (-1, 2, 3), (0, 0), (5, 0, 1)),
        scan(tmp_path / "b.nii", (3, 2, 2), (2, 1, -1), (70, 20), (0, 3, 0)),
    ]
    for order in scans, scans[::-1]:
        paths, voxels, places = zip(*order, strict=True)
        places = [each - each.mean(axis=0) * (align == "middle") for each in places]
        found = otdist.solve(*paths, cost, volumes=True, align=align)
        assert found.value == pytest.approx(by_pot(*voxels, cdist(*places, cost)), rel=1e-6)


def test_scans_on_one_tilted_grid_are_measured_along_its_axes(tmp_path):
    path, voxels, _ = scan(tmp_path / "a.nii", (2, 3, 4), (1, 2, 3), (20, 10))
    nibabel.Nifti1Image(voxels[::-1], nibabel.load(path).affine).to_filename(tmp_path / "b.nii")
    expected = otdist.solve(voxels, voxels[::-1], spacing=(1, 2, 3), volumes=True).value
    for align in None, "middle", "world":
        found = otdist.solve(path, tmp_path / "b.nii", volumes=True, align=align)
        assert found.value == pytest.approx(expected, rel=1e-6)


def test_derivatives_lie_as_their_images_do():
    expected = otdist.gradients(X[:1], X[1:2], cost="haversine", coords=(LAT, LON))
    found = otdist.gradients(FIELD[:1].transpose("time", "lon", "lat"), FIELD[1:2, ::-1])
    assert_allclose(found[1], expected[1].transpose(0, 2, 1), atol=1e-9)
    assert_allclose(found[2], expected[2][:, ::-1], atol=1e-9)


def test_a_barycentre_does_not_depend_on_the_unit():
    images = [plane(FINE.y.data * 2, FINE.x.data * 4, values=it.data) for it in (FINE, OTHER)]
    small = [plane(it.y.data / 1000, it.x.data / 1000, "m", it.data) for it in images]
    assert_allclose(otdist.barycenter(small), otdist.barycenter(images), atol=1e-4)


def test_a_bare_mask_on_a_turned_field_is_refused():
    with pytest.raises(InputError, match="unclear how a mask without coordinates lies"):
        otdist.pairwise(FIELD.transpose("time", "lon", "lat"), mask=X[0] > 199)


def test_a_store_keeps_its_unit_and_an_append_converts_to_it(tmp_path):
    store = tmp_path / "s.zarr"
    otdist.run([FINE], store, **QUIET)
    metres = [plane(FINE.y.data / 1e3, FINE.x.data / 1e3, "m", it.data) for it in (FINE, OTHER)]
    otdist.run(metres, store, append=True, **QUIET)
    assert otdist.open(store).unit == "mm"
    assert otdist.open(store)[0, 1] == pytest.approx(otdist.solve(FINE, OTHER).value)


def test_a_store_of_pixels_names_the_flag_that_continues_it(tmp_path):
    store = tmp_path / "s.zarr"
    otdist.run(FIELD[:3], store, spacing=1, **QUIET)
    with pytest.raises(InputError, match="Add spacing=1 to continue"):
        otdist.run(FIELD, store, append=True, **QUIET)
    grown = otdist.run(FIELD, store, append=True, spacing=1, **QUIET)
    assert grown.unit == "pixels"
    assert_allclose(grown.to_numpy(), MATRIX, atol=1e-9)


def test_a_transformer_keeps_its_coordinates_when_it_is_pickled():
    fitted = pickle.loads(pickle.dumps(otdist.DistanceTransformer().fit([FINE])))
    assert fitted.transform([OTHER.T]) == pytest.approx(otdist.solve(FINE, OTHER).value)


@pytest.mark.parametrize("training", [[FINE, OTHER], [FINE, COARSE]])
def test_transformers_take_images_on_different_grids(training):
    queries = [COARSE.T, OTHER]
    expected = otdist.pairwise(queries, training)
    fitted = pickle.loads(pickle.dumps(otdist.DistanceTransformer().fit(training)))
    assert_allclose(fitted.transform(queries), expected, atol=1e-12)
    assert_allclose(fitted.transform([OTHER]), expected[1:], atol=1e-12)
    graph = otdist.NeighborsTransformer(n_neighbors=1).fit(training).transform(queries)
    assert_allclose(graph.toarray(), expected, atol=1e-12)
    with pytest.raises(InputError, match=r"embedding needs one grid.*regrid"):
        otdist.EmbeddingTransformer("sliced").fit(training).transform(queries)
