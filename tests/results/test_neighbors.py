import tempfile
from contextlib import nullcontext

import numpy as np
import pytest

import otdist
from otdist.distance.bounds import offered_bounds
from otdist.distance.distance import make_distance
from otdist.execution.in_process import InProcessExecutor
from otdist.execution.stopping import StopSignal
from otdist.images.dataset import ImageSet
from otdist.pipeline import tile_task, working
from otdist.products.neighbors import search
from otdist.products.neighbors.probe import guess_potentials, new_probe
from tests import data
from tests.reference import cost_matrix, emd, random_images

COSTS = ["cityblock", "sqeuclidean", "euclidean"]


def check(images, k, against=None, workers=1, **options):
    matrix = otdist.pairwise(images, against, **options)
    if against is None:
        np.fill_diagonal(matrix, np.inf)
    expected = np.argsort(matrix, axis=1, kind="stable")[:, :k]
    index, distance = otdist.neighbors(
        images, k, against, workers=workers, progress=False, **options
    )
    np.testing.assert_array_equal(index, expected)
    np.testing.assert_array_equal(distance, np.take_along_axis(matrix, expected, axis=1))


def count_solves(queries, candidates, k, cost="cityblock", **options):
    distance = make_distance(queries.shape[1:], candidates.shape[1:], cost=cost, **options)
    sets = (ImageSet.of_pixels(it, "") for it in (queries, candidates))
    finder = search.NeighborSearch(distance, *sets)
    finder.improve(np.arange(len(queries)), search.nothing_found(len(queries), k))
    return finder.solves


def dots(rng, count, shape):
    """One to three equal dots in each image, so that many distances tie."""
    images = np.zeros((count, np.prod(shape)), np.uint8)
    images[np.arange(count)[:, None], rng.integers(images.shape[1], size=(count, 3))] = 1
    images[::2, 1:] *= images[::2].cumsum(axis=1)[:, :-1] == 0
    return images.reshape(count, *shape)


@pytest.mark.parametrize("cost", COSTS)
def test_equals_brute_force_on_random_grids(cost):
    for seed in range(36):
        rng = np.random.default_rng(seed)
        axes = 1 + seed % 3
        shape = tuple(rng.integers(1, [0, 50, 8, 4][axes], axes).tolist())
        images = dots(rng, 40, shape) if seed % 2 else random_images(rng, 40, shape, empty=0.6)
        spacing = [1, 1e-8, 10 ** rng.uniform(-2, 2, axes), 1e90][seed % 4]
        options = {"cost": cost, "spacing": spacing, "shape": shape}
        options["root"] = cost == "sqeuclidean" and seed % 5 < 2
        check(images, int(rng.choice([1, 2, 5, 39])), **options)
        check(images[:7], int(rng.choice([1, 3, 33])), images[7:], **options)


@pytest.mark.parametrize("k", [1, 3, 20])
def test_many_copies_tie_by_index(k):
    rng = np.random.default_rng(0)
    images = random_images(rng, 4, (3, 4))[rng.integers(4, size=60)]
    check(images, k)
    check(images[:5], k, images[5:])


def test_equals_pot():
    images = random_images(np.random.default_rng(0), 21, (5, 6))
    expected = np.array([emd(images[0], image) for image in images[1:]])
    index, distance = otdist.neighbors(images[:1], 4, images[1:], progress=False)
    assert index[0].tolist() == np.argsort(expected)[:4].tolist()
    np.testing.assert_allclose(distance[0], np.sort(expected)[:4], rtol=1e-10)


@pytest.mark.parametrize("cost", COSTS)
def test_mnist_equals_brute_force_with_few_solves(cost):
    digits = data.mnist(703)
    check(digits[:3], 5, digits[3:], cost=cost)
    assert count_solves(digits[:3], digits[3:], 5, cost) < 3 * 70


def test_images_with_more_pixels_than_one_float32_sum_takes():
    check(data.faces(12)[:, ::2, ::2], 2)


@pytest.mark.parametrize("forbidden", [3.0, 1e18, np.finfo(float).max])
def test_cost_matrices(forbidden):
    rng = np.random.default_rng(1)
    one_way = rng.random((12, 12))
    one_way[0, 1:6] = forbidden
    check(random_images(rng, 30, (3, 4)), 4, cost=one_way)
    check(dots(rng, 40, (3, 4)), 6, cost=cost_matrix((3, 4)))
    rows, columns = random_images(rng, 6, (3, 4)), random_images(rng, 40, (7,))
    check(rows, 3, columns, cost=one_way[:, :7])


@pytest.mark.parametrize("cost", COSTS)
def test_images_that_differ_by_rounding_alone(cost):
    rng = np.random.default_rng(2)
    image = random_images(rng, 1, (5, 6))
    noise = rng.random((40, 5, 6)) * 10.0 ** rng.integers(-16, -4, (40, 1, 1))
    check(image * (1 + noise) * 10.0 ** rng.integers(-300, 300, (40, 1, 1)), 7, cost=cost)


def test_copies_come_by_index_and_are_not_all_solved():
    originals = random_images(np.random.default_rng(3), 5, (5, 6))
    copies = np.tile(originals[:3], (100, 1, 1))
    check(copies[:60], 25)
    check(originals, 4, copies)
    assert count_solves(originals, copies, 4, "cityblock") <= 5 * 12


@pytest.mark.parametrize("dtype", [bool, np.uint16, np.float16, np.float32, ">i4", np.longdouble])
def test_every_dtype_and_layout(dtype):
    images = np.ceil(9 * random_images(np.random.default_rng(4), 20, (4, 5))).astype(dtype)
    images.flags.writeable = False
    check(images[::-1].transpose(0, 2, 1), 3)


def test_a_large_k_uses_only_some_planes():
    images = random_images(np.random.default_rng(5), 2501, (3, 4))
    check(images[:1], 1200, images[1:])


def test_candidates_that_do_not_fit_in_one_block(monkeypatch):
    monkeypatch.setattr(search, "_BLOCK_BYTES", 2000)
    check(dots(np.random.default_rng(6), 50, (4, 5)), 20)


def test_on_worker_processes_and_no_file_is_left(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    check(dots(np.random.default_rng(6), 50, (4, 5)), 20, workers=2)
    assert not list(tmp_path.glob("*.zarr"))


def test_on_a_users_dask_cluster():
    from distributed import Client, LocalCluster

    images = random_images(np.random.default_rng(7), 40, (4, 5))
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, **addresses)
    with cluster, Client(cluster) as client:
        found = otdist.neighbors(images, 3, client=client, progress=False)
    np.testing.assert_array_equal(found, otdist.neighbors(images, 3, workers=1, progress=False))


def test_progress_goes_to_standard_error(capsys):
    otdist.neighbors(random_images(np.random.default_rng(8), 9, (4, 5)), 2)
    shown = capsys.readouterr()
    assert "9/9 images" in shown.err and not shown.out


@pytest.mark.parametrize(
    "options, message",
    [
        ({"k": 0}, "k is 0"),
        ({"k": 1.5}, "whole number"),
        ({"k": True}, "whole number"),
        ({"k": 6}, "other images to choose from is 5"),
        ({"k": 3, "against": np.ones((2, 4, 5))}, "images to choose from is 2"),
        ({"k": 7, "include_self": True}, "number of images to choose from is 6"),
        ({"k": 1, "include_self": True, "against": np.ones((2, 4, 5))}, "Give only one"),
        ({"k": 1, "append": True}, "append needs a store"),
        ({"k": 1, "time_limit": "1h"}, "time_limit needs a store"),
        ({"k": 1, "solver": "sinkhorn", "reg": 1}, "exact solver"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.neighbors(np.ones((6, 4, 5)), **options)


@pytest.mark.parametrize("cost", [*COSTS, "chebyshev"])
@pytest.mark.parametrize("shape, spacing", [((9, 13), (1, 0.6)), ((4, 5, 9), (2, 1, 1.3))], ids=str)
def test_near_blobs_whose_bounds_are_tight(cost, shape, spacing):
    """Shifted copies cost just what their profiles prove, and probes converge on them."""
    random, places = np.random.default_rng(9), np.indices(shape).T
    centres = np.array(shape) / 2 + random.integers(-3, 3, (60, len(shape))) / 2
    blobs = np.exp(-np.square(places - centres.reshape(60, *[1] * len(shape), -1)).sum(axis=-1))
    blobs = np.rint(255 * np.stack([blob.T for blob in blobs]))
    options = {"cost": cost, "spacing": spacing, "volumes": len(shape) == 3}
    for images in blobs.astype(np.uint8), blobs * random.uniform(0.8, 1, blobs.shape):
        check(images[:6], 7, images[6:], **options)


@pytest.mark.parametrize(
    "options",
    [
        {"cost": "sqeuclidean", "center": True, "root": True},
        {"cost": "sqeuclidean", "center": True, "coords": (1e4 + np.arange(14) ** 1.2, range(14))},
        {"cost": "sqeuclidean", "center": True, "normalize": False},
        {"cost": "sqeuclidean", "normalize": False},
        {"cost": "sqeuclidean", "penalty": 3},
        {"penalty": 1.5, "normalize": True},
        {"fraction": 0.9},
        {"signed": True},
        {"signed": True, "penalty": 2},
        {"periodic": 1},
        {"mask": np.eye(14, dtype=bool)},
        {"cost": "haversine", "coords": (np.linspace(60, -70, 14), np.arange(14) * 25)},
    ],
    ids=lambda options: "-".join(options),
)
def test_distances_for_fields_equal_brute_force_with_fewer_solves(options):
    images = data.mnist(153)[:, ::2, ::2]
    if "penalty" not in options and ("signed" in options or "normalize" in options):
        images = (50.0 * images.T / images.sum(axis=(1, 2))).T.astype(np.float32)
    if "signed" in options:
        images = images - images[:, ::-1] / 2
    check(images[:3], 4, images[3:], **options)
    assert count_solves(images[:3], images[3:], 4, **options) < 3 * 75


def test_shifted_copies_tie_under_center():
    image = np.zeros((9, 9), np.uint8)
    image[3:5, 3:6] = [[9, 0, 4], [1, 7, 7]]
    shifts = [np.roll(each, at, (0, 1)) for at in np.ndindex(3, 3) for each in (image, image.T)]
    check(np.stack(shifts), 5, cost="sqeuclidean", center=True)


def test_workers_that_share_no_folder_leave_the_search_to_the_caller(monkeypatch):
    monkeypatch.setattr(tile_task, "read_manifest", lambda files: None)
    executor = InProcessExecutor(StopSignal())
    monkeypatch.setattr(working, "open_executor", lambda *_, **__: nullcontext(executor))
    with pytest.warns(UserWarning, match="searches alone"):
        check(random_images(np.random.default_rng(8), 9, (4, 5)), 2, workers=2)


@pytest.mark.parametrize("shape, spacing", [((7, 8), (1, 1)), ((3, 2, 6), (0.5, 2, 1))], ids=str)
def test_a_probes_potentials_are_feasible_for_any_pair(shape, spacing):
    distance = make_distance(shape, shape, "sqeuclidean", spacing=spacing)
    random = np.random.default_rng(10)
    images = [random_images(random, 20, shape) ** 30, dots(random, 20, shape)]
    a, b = np.split(distance.masses(random.permutation(np.concatenate(images))), 2)
    f, g = guess_potentials(new_probe(offered_bounds(distance)), a, b, np.ones(len(a)))
    slack = cost_matrix(shape, "sqeuclidean", spacing) - f[:, :, None] - g[:, None]
    assert np.isfinite(slack).all() and slack[a > 0].min() >= 0
