import csv
import pickle
import time

import numpy as np
import ot
import pytest
import xarray
from scipy.spatial.distance import pdist, squareform
from scipy.stats import spearmanr
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import otdist
from otdist.pipeline.verify import repair
from otdist.store.tiles import reopen_tiles, write_tile
from otdist.store.tiling import Tile
from otdist.util.progress import SILENT
from tests.data import mnist
from tests.reference import A, B, random_images, unit
from tests.stores import ONE_PROCESS, flip_a_bit, image_folder, rewritten, small_images, snapshot

X = small_images(11)
METHODS = ["linear", "sliced"]
UNEVEN = [0, 1, 3, 7.5], [9, 4, 2, 1.5, 1]


def embed(images, method="linear", **keywords):
    return otdist.embed(images, method, **{"progress": False, "workers": 1, **keywords})


def w2(images, **keywords):
    return squareform(otdist.pairwise(images, cost="sqeuclidean", root=True, **keywords))


def test_sliced_has_its_known_value_and_tends_to_the_sliced_distance():
    assert pdist(embed([A, B], "sliced")) ** 2 == pytest.approx(1.46153069075)
    points, angles = np.indices(A.shape).reshape(2, -1).T * 1.0, np.pi * np.arange(5) / 5
    lines = np.array([np.cos(angles), np.sin(angles)])
    sliced = ot.sliced_wasserstein_distance(points, points, unit(A), unit(B), projections=lines)
    fine = embed([A, B], "sliced", directions=5, quantiles=1024)
    assert 0.99 < pdist(fine)[0] / (np.sqrt(2) * sliced) <= 1


@pytest.mark.parametrize(
    "shape, keywords",
    [
        ((7,), {}),
        ((1, 6), {}),
        ((4, 5), {"spacing": (3, 0.5)}),
        ((4, 5), {"center": True}),
        ((4, 5), {"coords": UNEVEN, "density": True, "mask": np.eye(4, 5, dtype=bool)}),
        ((2, 3, 4), {}),
    ],
)
def test_sliced_never_exceeds_w2(shape, keywords):
    images = random_images(np.random.default_rng(0), 12, shape, empty=0.5)
    found, exact = pdist(embed(images, "sliced", **keywords)), w2(images, **keywords)
    assert (found <= exact + 1e-12).all() and found.sum() > 0.6 * exact.sum()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(9,), (6, 7), (4, 5, 6)])
def test_a_shift_is_measured_exactly_and_center_takes_it_out(method, shape):
    patch = np.random.default_rng(0).random((2,) * len(shape))
    shifted = np.zeros((2, *shape))
    shifted[0][(slice(2),) * len(shape)] = shifted[1][(slice(-2, None),) * len(shape)] = patch
    options = {"reference": shifted[0]} if method == "linear" else {}
    found = embed(shifted, method, spacing=2, **options)
    assert pdist(found) == pytest.approx(2 * np.linalg.norm(np.subtract(shape, 2)))
    assert pdist(embed(shifted, method, center=True, **options)) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("shape", [(20,), (4, 5)])
def test_linear_is_the_mean_target_of_each_point_of_the_reference(shape):
    reference, image = random_images(np.random.default_rng(0), 2, shape)
    points, lit = np.indices(shape).reshape(len(shape), -1).T * 1.0, unit(reference) > 0
    plan = ot.emd(unit(reference), unit(image), ot.dist(points, points))[lit]
    weights = np.sqrt(unit(reference)[lit, None])
    expected = plan @ points / weights
    found = embed([image], reference=reference).reshape(expected.shape)
    if len(shape) == 1:
        np.testing.assert_allclose(found, expected, atol=1e-12)
    # On a plane, plans tie. They share their cost and their centroid.
    assert np.vdot(found - expected, weights * points[lit]) == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose((weights * found).sum(axis=0), unit(image) @ points)


def test_linear_agrees_with_w2_on_digits():
    images = mnist(50)
    vectors, exact = embed(images), w2(images)
    assert vectors.shape == (50, 512)
    assert spearmanr(pdist(vectors), exact).statistic > 0.99
    assert 0.97 < np.median(pdist(vectors) / exact) < 1.05


def test_the_reference_has_the_points_asked_for_however_faint_the_pixels():
    faint = np.exp(-600 * np.random.default_rng(0).random((1, 5, 6)))
    for images, points in (X, 1), (X, 7), (faint, 29):
        assert embed(images, points=points).shape == (len(images), 2 * points)


@pytest.mark.parametrize("method", METHODS)
def test_a_store_threads_and_a_file_give_the_same_bits(method, command, tmp_path):
    images = small_images(150)
    expected = embed(images, method)
    np.testing.assert_array_equal(embed(images, method, workers=2), expected)
    np.testing.assert_array_equal(embed(images, method, store="e.zarr", tile=100), expected)
    assert xarray.open_zarr("e.zarr").embedding.dims == ("row", "feature")
    np.save("images.npy", images)
    assert command(f"embed images.npy -o e.npy --method {method} --dtype float32").code == 0
    np.testing.assert_array_equal(np.load("e.npy"), expected.astype(np.float32), strict=True)


def test_worker_processes(tmp_path):
    found = embed(X, store=tmp_path / "e.zarr", tile=3, workers=2)
    np.testing.assert_array_equal(found, embed(X))


def test_shards_status_resume_and_export(command, tmp_path):
    np.save("images.npy", X)
    np.save("labels.npy", np.arange(11) % 2)
    line = "embed images.npy -o e.zarr --tile 3 --points 4 --labels labels.npy"
    assert "Embedding: 11 x 8" in command(f"{line} --dry-run").out
    assert "One pair" not in command("embed images.npy -o e.zarr --method sliced --dry-run").out
    assert command(f"{line} --init").code == command("work e.zarr --shard 0/2").code == 0
    assert "11 x 8 embedding: unfinished" in command("status e.zarr").out
    assert "--partial" in command("export e.zarr -o e.npy").err
    with pytest.warns(UserWarning, match="of 11 rows read are missing"):
        np.asarray(otdist.open("e.zarr"))
    solved = snapshot(tmp_path / "e.zarr", "embedding/c")
    assert "Embedding: 11 x 8, linear" in command(f"{line} --workers 1").out
    assert len(rewritten(solved, snapshot(tmp_path / "e.zarr", "embedding/c"))) == 2

    stored, expected = otdist.open("e.zarr"), embed(X, points=4)
    assert (stored.method, stored.shape, np.count_nonzero(stored.reference)) == (
        "linear",
        (11, 8),
        4,
    )
    for rows in 4, slice(2, 9), [7, 0, 7], []:
        np.testing.assert_array_equal(stored[rows], expected[rows])
    np.testing.assert_array_equal(np.load(stored.export("e.npy")), expected)
    header, *lines = csv.reader(stored.export("e.csv").read_text().splitlines())
    assert header[:3] == ["name", "label", "feature_0"]
    np.testing.assert_array_equal(np.array(lines, float)[:, 2:], expected)
    assert "points is 4 there and 256 here" in command("embed images.npy -o e.zarr").err


def test_appends_syncs_and_queries_use_the_stored_reference(tmp_path):
    folder, store, new = tmp_path / "in", tmp_path / "e.zarr", small_images(3, seed=1)
    image_folder(folder, {f"old{n:02}.png": image for n, image in enumerate(X)})
    old = embed(folder, store=store, tile=4)
    image_folder(folder, {f"new{n}.png": image for n, image in enumerate(new)})
    queries = embed(new, reference=store)
    assert not np.allclose(queries, embed(np.concatenate([X, new]))[11:])
    np.testing.assert_array_equal(embed(folder, store=store, append=True), [*old, *queries])
    (folder / "old02.png").unlink()
    by_name = dict(zip(otdist.open(store).names, [*old, *queries], strict=True))
    synced = embed(folder, store=store, sync=True)
    np.testing.assert_array_equal(synced, [by_name[name] for name in otdist.open(store).names])
    assert len(synced) == 13

    with pytest.raises(otdist.InputError, match="made with another spacing"):
        embed(new, reference=store, spacing=2)
    reference = otdist.open(store).reference
    np.testing.assert_array_equal(
        embed(new, reference=reference, store=tmp_path / "q.zarr"), queries
    )
    np.save(tmp_path / "reference.npy", reference)
    np.testing.assert_array_equal(embed(new, reference=tmp_path / "reference.npy"), queries)
    with pytest.raises(otdist.InputError, match="reference is"):
        embed(new, reference=reference + 1, store=tmp_path / "q.zarr")


def test_queries_are_turned_to_the_axes_of_the_references_store(tmp_path):
    coords = {"y": np.arange(5) + 10.0, "x": np.arange(6) + 20.0}
    fields = xarray.DataArray(X, coords, ("time", "y", "x"))
    stored = embed(fields, store=tmp_path / "e.zarr")
    for store in None, tmp_path / "q.zarr":
        found = embed(fields[:, ::-1], reference=tmp_path / "e.zarr", store=store)
        np.testing.assert_array_equal(found, stored)


@pytest.mark.parametrize("method", METHODS)
def test_damage_and_wrong_vectors_are_found_and_mended(method, tmp_path):
    expected = embed(X, method, store=tmp_path, tile=4, dtype="float32")
    store = otdist.open(tmp_path)._store
    reopen_tiles(store, [(2, 0)])
    write_tile(store, Tile(2, 0), {"embedding": expected[:3]}, 3, time.time())
    flip_a_bit(tmp_path / "embedding/c/0/0")
    with pytest.raises(otdist.RunError, match="damaged"):
        otdist.open(tmp_path)[0]
    assert sorted(repair(str(tmp_path), ONE_PROCESS, SILENT, None).tiles) == [(0, 0), (2, 0)]
    np.testing.assert_array_equal(otdist.open(tmp_path), expected)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"method": "lot"}, "Use linear or sliced"),
        ({"directions": 4}, "linear embedding does not take directions"),
        ({"method": "sliced", "directions": 1}, "2 or more"),
        ({"points": 0}, "whole number"),
        ({"points": 3, "reference": X[0]}, "Leave points out"),
        ({"reference": X[0].T}, "reference has shape"),
        ({"reference": -1.0 * X[0]}, "no negative"),
        ({"periodic": (0,)}, "does not take periodic"),
        ({"append": True}, "append needs a store"),
        ({"dtype": "int8"}, "float64 or float32"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(otdist.InputError, match=message):
        embed(X, **keywords)


def test_the_transformer_keeps_the_reference_of_its_training_set():
    fitted = pickle.loads(
        pickle.dumps(otdist.EmbeddingTransformer(shape=(5, 6), points=9).fit(X[:8]))
    )
    np.testing.assert_array_equal(fitted.transform(X[:8].reshape(8, 30)), embed(X[:8], points=9))
    np.testing.assert_array_equal(fitted.transform(X[8:]), embed(X[8:], reference=fitted.basis_))
    assert len(fitted.get_feature_names_out()) == 18


def test_the_transformer_keeps_the_gaps_of_its_training_set():
    gappy = X.astype(float)
    gappy[0, 2, 2] = gappy[10, 1, 1] = np.nan
    fitted = otdist.EmbeddingTransformer("sliced", mask="nan").fit(gappy[:5])
    expected = embed(gappy[:10], "sliced", mask="nan")[5:]
    np.testing.assert_array_equal(fitted.transform(gappy[5:10]), expected)
    with pytest.raises(otdist.InputError, match="no training image has one"):
        fitted.transform(gappy[10:])


def test_in_a_pipeline_it_classifies_nearly_as_w2_does():
    digits = load_digits()
    model = make_pipeline(otdist.EmbeddingTransformer(shape=(8, 8)), KNeighborsClassifier(1))
    found = model.fit(digits.data[:60], digits.target[:60]).predict(digits.data[60:100])
    exact = otdist.pairwise(digits.images[60:100], digits.images[:60], "sqeuclidean")
    assert np.mean(found == digits.target[exact.argmin(axis=1)]) > 0.8


def test_scikit_learns_checks_pass_but_for_empty_images():
    results = check_estimator(otdist.EmbeddingTransformer(), on_fail=None, on_skip=None)
    failed = [each for each in results if each["status"] == "failed"]
    assert len(results) > 40 and all("is empty" in str(each["exception"]) for each in failed), (
        failed
    )
