"""--append: only new pairs are solved, and the result is that of a run on everything."""

import shutil

import numpy as np
import pytest
import xarray

import otdist
from otdist.util.errors import InputError
from tests.stores import (
    SINKHORN,
    cells,
    flip_a_bit,
    image_folder,
    init,
    marks,
    pairs_solved,
    run,
    small_images,
    snapshot,
)

X = small_images(13)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.zarr"


@pytest.mark.parametrize("tile", [2, 3, 5, 16])
def test_only_new_pairs_are_solved_whatever_the_tile_size(path, tile):
    old = 0
    for count in 1, 5, 6, 13:
        earlier = marks(path)
        matrix = run(X[:count], path, tile=tile, append=True)
        assert pairs_solved(marks(path) - earlier) == sum(range(old + 1, count + 1))
        assert np.array_equal(cells(path), otdist.pairwise(X[:count]))
        assert len(marks(path)) == matrix.status().tiles_total
        assert len(matrix.summary().mean_distance) == count
        old = count


@pytest.mark.parametrize("options", [{}, SINKHORN, SINKHORN | {"debias": True}], ids=str)
def test_names_that_sort_anywhere_give_the_bits_of_a_clean_run(path, tmp_path, options):
    named = {f"{letter}.png": image for letter, image in zip("abcdefghijklm", X, strict=True)}
    arrivals = ["dgjkl", "ae", "bcfhim"]
    for letters in arrivals:
        folder = image_folder(tmp_path / "in", {f"{c}.png": named[f"{c}.png"] for c in letters})
        matrix = run(folder, path, tile=3, append=True, **options)
    assert [name[0] for name in matrix.names] == list("".join(arrivals))
    order = np.argsort(matrix.names)
    assert np.array_equal(cells(path)[np.ix_(order, order)], otdist.pairwise(X, **options))
    assert run(folder, path, **options).names == matrix.names


def test_rows_and_columns_of_a_rectangle_grow_apart(path):
    rows, columns = X[:7], X[7:]
    for height, width in (2, 4), (5, 4), (5, 5), (7, 6):
        run(rows[:height], path, against=columns[:width], tile=3, append=True)
    assert np.array_equal(cells(path), otdist.pairwise(rows, columns))


def test_an_asymmetric_cost_gets_new_rows_and_new_columns(path):
    cost = np.random.default_rng(0).random((30, 30))
    run(X[:4], path, cost=cost, tile=3)
    run(X[:8], path, cost=cost, append=True)
    assert np.array_equal(cells(path), otdist.pairwise(X[:8], cost=cost))


def test_new_images_may_need_a_wider_type(path):
    wider = np.concatenate([X[:5], X[5:] + 0.25])
    run(X[:5], path, tile=3)
    run(wider, path, append=True)
    assert np.array_equal(cells(path), otdist.pairwise(wider))
    assert [folder.name for folder in path.glob("internal/*pixels*")] == ["row_pixels_float64"]


def test_with_nothing_new_no_cell_is_read_or_written(path):
    run(X, path, tile=4)
    flip_a_bit(path / "distance/c/0/0")
    before = snapshot(path)
    run(X, path, append=True)
    assert snapshot(path) == before


def test_an_unfinished_store_can_be_appended_to_twice(path):
    run(X[:4], path, tile=5)
    init(X[:7], path, append=True)
    solved = ~np.isnan(xarray.open_zarr(path).distance.values)
    assert solved.shape == (7, 7) and solved[:4, :4].all() and solved.sum() == 16
    assert otdist.open(path).status().pairs_done == 10
    run(X, path, append=True)
    assert np.array_equal(cells(path), otdist.pairwise(X))


def test_a_damaged_edge_tile_is_solved_afresh(path):
    run(X[:7], path, tile=5)
    (path / "distance/c/0/1").write_bytes((path / "distance/c/0/0").read_bytes())
    flip_a_bit(path / "distance/c/1/1")
    run(X, path, append=True)
    assert np.array_equal(cells(path), otdist.pairwise(X))


def test_a_changed_or_vanished_file_is_refused_by_name(path, tmp_path):
    folder = image_folder(tmp_path / "in", {"a.png": X[0], "b.png": X[1], "c.png": X[2]})
    run(folder, path)
    image_folder(folder, {"b.png": X[3], "d.png": X[4]})
    with pytest.raises(InputError, match=r"pixels differ in the image 'b\.png'"):
        run(folder, path, append=True)
    (folder / "b.png").unlink()
    with pytest.raises(InputError, match=r"lacks the image 'b\.png'"):
        run(folder, path, append=True)


@pytest.mark.parametrize("count", [10, 12], ids=["as many", "more"])
def test_a_restored_backup_can_grow_another_way_on_the_same_workers(path, tmp_path, count):
    from distributed import Client

    run(X[:8], path, tile=16)
    shutil.copytree(path, tmp_path / "backup")
    others = np.concatenate([X[:8], small_images(count - 8, seed=1)])
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **local) as client:
        run(X[:10], path, append=True, workers=None, client=client)
        shutil.rmtree(path)
        shutil.copytree(tmp_path / "backup", path)
        run(others, path, append=True, workers=None, client=client)
    assert np.array_equal(cells(path), otdist.pairwise(others))
