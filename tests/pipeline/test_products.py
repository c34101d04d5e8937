"""A product is one class and one registry line: the store and the stages serve it unchanged."""

import dataclasses
import json
import time
import zlib

import numpy as np
import pytest
import xarray

import otdist
from otdist.pipeline import stages
from otdist.pipeline.aggregation import summary_text
from otdist.pipeline.job import Job
from otdist.pipeline.opening import open_store
from otdist.pipeline.verify import repair, verify
from otdist.products.product import Layout, Product, Recheck, TileSolver
from otdist.products.registry import PRODUCTS
from otdist.store.aggregates import Aggregates
from otdist.store.checked_reads import read_block, read_chunk
from otdist.store.manifest import Bands, Field
from otdist.store.tiles import reopen_tiles, write_tile
from otdist.store.tiling import Tile
from otdist.util.errors import InputError, RunStopped
from otdist.util.progress import SILENT
from tests.stores import (
    ONE_PROCESS,
    aggregate,
    cells,
    flip_a_bit,
    init,
    marks,
    pairs_solved,
    rewritten,
    run,
    small_images,
    snapshot,
    work,
)

X = small_images(11)


@dataclasses.dataclass(frozen=True)
class Farthest(Product):
    """Each image's `k` greatest distances: new images change old rows, as with neighbours."""

    name = "farthest"
    k: int = 2

    def layout(self, distance, rows, against, dtype):
        return Layout([Field("table", dtype, "NaN")], Bands("rank", self.k, over_columns=True))

    def solver(self, store):
        return TableSolver(self, store)

    def filled(self, store, images, table, columns):
        found = otdist.pairwise(images, store.images("column", 0, store.shape[1]).values[columns])
        return -np.sort(-np.hstack([table, found]))[:, : self.k]

    def reduce_band(self, store, index):
        return read_chunk(store, Tile(index, 0))["table"].max()

    def summarize(self, store, parts):
        return Aggregates({"greatest": max(parts)}, {})

    def summary_text(self, store, saved):
        return f"Greatest: {saved.attributes['greatest']:.4g}"

    def expected(self, images):
        return -np.sort(-otdist.pairwise(images))[:, : self.k]


class Landmarks(Farthest):
    """The distances to the first run's last `k` images, which are kept, as in an embedding."""

    name = "landmarks"

    def layout(self, distance, rows, against, dtype):
        kept = {"landmarks": rows.pixels(len(rows) - self.k, len(rows))}
        bands = Bands("landmark", self.k, over_columns=False)
        return Layout([Field("table", dtype, "NaN")], bands, kept=kept, solves_per_pair=self.k)

    def filled(self, store, images, table, columns):
        return otdist.pairwise(images, store.kept("landmarks"))

    def expected(self, images):
        return otdist.pairwise(images, X[-self.k :])


class TableSolver(TileSolver):
    def __init__(self, product, store):
        self.product, self.store = product, store

    def complete(self, tile, cells, unseen):
        rows, table = self.store.tiling.rows(tile), cells["table"]
        images, new = self.store.images("row", rows.start, rows.stop).values, np.isnan(table[:, 0])
        for part, columns in (~new, unseen), (new, np.arange(self.store.shape[1])):
            if part.any() and len(columns):
                table[part] = self.product.filled(self.store, images[part], table[part], columns)

    def recheck(self, tile, count, random):
        stored = read_chunk(self.store, tile)["table"]
        again = self.store.unsolved_cells(stored.shape)
        self.complete(tile, again, [])
        wrong = abs(stored - again["table"]) > 1e-9  # false where unsolved
        return Recheck(count, "a wrong row" if wrong.any() else None)


@pytest.fixture(params=[Farthest, Landmarks])
def product(request, monkeypatch):
    monkeypatch.setitem(PRODUCTS, request.param.name, request.param)
    return request.param(k=3)


def make(images, path, product, time_limit=None, **fields):
    job = Job(source=images, store=str(path), product=product, **fields)
    return stages.run(job, ONE_PROCESS, SILENT, time_limit)


def test_init_shards_status_resume_and_summary(tmp_path, product):
    store = init(X, tmp_path, product=product, tile=3)
    assert store.status().text().startswith(f"11 x 3 {product.name}: unfinished, 0%")
    assert work(tmp_path, shard="0/2").status().tiles_done == 2
    with pytest.raises(RunStopped, match="time limit"):
        make(X, tmp_path, product, time_limit=1e-6)
    solved = snapshot(tmp_path, "table/c")
    assert work(tmp_path).status().complete
    assert len(solved) == 3 and len(rewritten(solved, snapshot(tmp_path, "table/c"))) == 1
    assert summary_text(aggregate(tmp_path)) == f"Greatest: {product.expected(X).max():.4g}"
    table = xarray.open_zarr(tmp_path).table
    assert table.dims == ("row", store.manifest.bands.dimension)
    np.testing.assert_allclose(table, product.expected(X))


def test_an_append_solves_only_new_pairs_and_shows_no_outdated_row(tmp_path, product):
    more = np.concatenate([X, small_images(3, seed=1)])
    before = make(X, tmp_path, product, tile=4)
    old_marks, grown = marks(tmp_path), init(more, tmp_path, product=product, append=True)
    shown = read_block(grown, np.arange(14), np.arange(3))["table"]
    assert np.isfinite(shown).all(axis=1).sum() == (0 if type(product) is Farthest else 11)
    assert verify(str(tmp_path), ONE_PROCESS, SILENT, None).sound
    make(more, tmp_path, product)
    new_pairs = grown.tiling.pair_count - before.tiling.pair_count
    assert pairs_solved(marks(tmp_path) - old_marks) == new_pairs
    np.testing.assert_allclose(cells(tmp_path, "table"), product.expected(more))


def test_a_sync_serves_a_product_that_knows_nothing_of_it(tmp_path, product):
    make(X, tmp_path, product, tile=4)
    today = np.concatenate([X[:2], small_images(1, seed=1), X[4:][::-1]])
    staged = init(today, tmp_path, product=product, sync=True)
    assert staged.status().pairs_done == (0 if type(product) is Farthest else 9)
    make(today, tmp_path, product)
    np.testing.assert_allclose(cells(tmp_path, "table"), product.expected(today))


def test_damage_and_wrong_values_are_found_and_mended(tmp_path, product):
    store = make(X, tmp_path, product, tile=4)
    wrong = {"table": store.read_cells(Tile(2, 0))["table"] + 1}
    reopen_tiles(store, [(2, 0)])
    write_tile(store, Tile(2, 0), wrong, 3, time.time())
    flip_a_bit(tmp_path / "table/c/0/0")
    assert sorted(repair(str(tmp_path), ONE_PROCESS, SILENT, None).tiles) == [(0, 0), (2, 0)]
    flip_a_bit(tmp_path / "table/c/1/0")
    make(X, tmp_path, product)
    assert verify(str(tmp_path), ONE_PROCESS, SILENT, None).sound
    np.testing.assert_allclose(cells(tmp_path, "table"), product.expected(X))


def test_another_product_or_option_is_refused_until_an_overwrite(tmp_path, product):
    make(X, tmp_path, product)
    with pytest.raises(InputError, match="k is 3 there and 4 here"):
        make(X, tmp_path, type(product)(k=4))
    with pytest.raises(InputError, match=f"product is {product.name} there and matrix here\\."):
        run(X, tmp_path)
    with pytest.raises(InputError, match=f"holds a 11 x 3 {product.name}"):
        open_store(str(tmp_path), "matrix")
    run(X, tmp_path, overwrite=True)
    assert not (tmp_path / "table").exists()


@pytest.mark.parametrize("place", ["product", "product_options", "settings", "reading", "bands"])
def test_what_a_later_release_wrote_is_refused_by_name(tmp_path, product, place):
    init(X, tmp_path, product=product)
    root = json.loads((tmp_path / "zarr.json").read_text())
    own = root["attributes"]
    del own["otdist_format"], own["manifest_crc32"]
    own["otdist_version"] = "9.0.0"
    own[place] = "novelty" if place == "product" else own[place] | {"novelty": 1}
    text = json.dumps(own, sort_keys=True, separators=(",", ":"))
    own |= {"otdist_format": 3, "manifest_crc32": zlib.crc32(text.encode())}
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    before = snapshot(tmp_path)
    for use in open_store, work, aggregate, lambda path: make(X, path, product):
        with pytest.raises(InputError, match=r"novelty.*does not know"):
            use(str(tmp_path))
    assert snapshot(tmp_path) == before
