"""Neighbours in a store equal brute force, however the store came to be."""

import time

import numpy as np
import pandas as pd
import pytest
import xarray
from sklearn.cluster import DBSCAN
from sklearn.metrics import confusion_matrix

import otdist
from otdist.pipeline.verify import repair, verify
from otdist.products.neighbors.product import NeighborsProduct
from otdist.store.tiles import reopen_tiles, write_tile
from otdist.store.tiling import Tile
from otdist.util.progress import SILENT
from tests.stores import (
    ONE_PROCESS,
    aggregate,
    flip_a_bit,
    init,
    nearest,
    search,
    small_images,
    work,
)

X = small_images(20)[[*range(20), 3, 3, 7]]
LABELS = list("abc" * 8)[:23]


@pytest.mark.parametrize("include_self", [False, True])
def test_shards_a_time_limit_and_the_same_call_finish_it(tmp_path, include_self):
    expected = nearest(X, 4, include_self=include_self)
    init(X, tmp_path, product=NeighborsProduct(4, include_self), tile=5)
    work(tmp_path, shard="1/3")
    with pytest.raises(otdist.RunStopped):
        search(X, 4, tmp_path, include_self=include_self, time_limit=1e-6)
    unfinished = otdist.open(tmp_path)
    with pytest.warns(UserWarning, match="rows are missing"):
        index, graph = unfinished.index, unfinished.to_sparse()
    solved = index[:, 0] >= 0
    assert 0 < solved.sum() < len(X) and graph.nnz == 4 * solved.sum()
    np.testing.assert_array_equal(index[solved], expected[0][solved])
    with pytest.raises(otdist.InputError, match="partial=True"):
        unfinished.export(tmp_path / "n.csv")
    np.testing.assert_array_equal(search(X, 4, tmp_path, include_self=include_self), expected)
    np.testing.assert_array_equal(search(X, 4, None, include_self=include_self), expected)
    np.testing.assert_array_equal(unfinished.index, expected[0])
    plain = xarray.open_zarr(tmp_path)
    assert plain["index"].dims == plain.distance.dims == ("row", "rank")
    np.testing.assert_array_equal([plain["index"], plain.distance], expected)


def test_an_image_comes_first_though_it_costs_more_than_others():
    cost = 1 + np.random.default_rng(0).random((30, 30))
    for k in 1, 3:
        found = search(X[:6], k, None, cost=cost, include_self=True)
        np.testing.assert_array_equal(found, nearest(X[:6], k, cost=cost, include_self=True))


@pytest.mark.parametrize(
    "options", [{}, {"include_self": True, "cost": "sqeuclidean", "root": True}]
)
def test_appends_update_the_old_lists(tmp_path, options):
    for count in 5, 6, 19, 21, 23:
        found = search(X[:count], 3, tmp_path, tile=4, append=True, **options)
        np.testing.assert_array_equal(found, nearest(X[:count], 3, **options))


def test_both_sets_grow(tmp_path):
    for rows, columns in (3, 9), (5, 9), (5, 11), (9, 14):
        found = search(X[:rows], 3, tmp_path, against=X[9:][:columns], tile=2, append=True)
        np.testing.assert_array_equal(found, nearest(X[:rows], 3, X[9:][:columns]))


def test_the_summary_and_the_graph(tmp_path):
    search(X, 5, tmp_path, labels=LABELS, include_self=True)
    stored, (index, distance) = otdist.open(tmp_path), nearest(X, 4)
    assert isinstance(stored, otdist.Neighbors) and stored.labels == LABELS
    summary = stored.summary()
    assert (summary.duplicates, summary.identical) == (5, [[3, 20, 21], [7, 22]])
    assert summary.accuracy == np.mean(np.array(LABELS)[index[:, 0]] == LABELS)
    assert summary.row_classes == summary.column_classes == list("abc")
    np.testing.assert_array_equal(
        summary.confusion, confusion_matrix(LABELS, np.array(LABELS)[index[:, 0]])
    )
    assert summary.maximum == distance[:, 0].max()
    clusters = DBSCAN(1e-9, min_samples=2, metric="precomputed").fit_predict(stored.to_sparse())
    assert np.flatnonzero(clusters >= 0).tolist() == [3, 7, 20, 21, 22]


def test_exports(tmp_path):
    index, distance = search(X, 2, tmp_path / "s", labels=LABELS)
    stored = otdist.open(tmp_path / "s")
    for table in (
        pd.read_csv(stored.export(tmp_path / "n.csv")),
        pd.read_parquet(stored.export(tmp_path / "n.parquet")),
    ):
        np.testing.assert_array_equal(table.neighbor_index, index.ravel())
        np.testing.assert_allclose(table.distance, distance.ravel(), rtol=1e-14)
        assert table.neighbor_label.tolist() == [LABELS[at] for at in index.ravel()]
    with np.load(stored.export(tmp_path / "n.npz")) as saved:
        np.testing.assert_array_equal(saved["index"], index)


def test_damage_and_wrong_lists_are_found_and_mended(tmp_path):
    expected = search(X, 3, tmp_path, tile=5)
    store = aggregate(tmp_path)
    for row, spoil in (1, "distance"), (2, "index"):
        cells = store.read_cells(Tile(row, 0))
        cells[spoil][1, 2] += 1
        reopen_tiles(store, [(row, 0)])
        write_tile(store, Tile(row, 0), cells, 0, time.time())
    flip_a_bit(tmp_path / "index/c/0/0")
    with pytest.raises(otdist.RunError, match="damaged"):
        _ = otdist.open(tmp_path).index
    assert sorted(repair(str(tmp_path), ONE_PROCESS, SILENT, None).tiles) == [
        (0, 0),
        (1, 0),
        (2, 0),
    ]
    flip_a_bit(tmp_path / "distance/c/4/0")
    np.testing.assert_array_equal(search(X, 3, tmp_path), expected)
    checked = verify(str(tmp_path), ONE_PROCESS, SILENT, None)
    assert "recomputed 23 rows: no damage" in checked.text()
