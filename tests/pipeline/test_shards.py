from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import otdist
from otdist.pipeline.shards import Shard
from otdist.util.errors import InputError
from tests.stores import aggregate, cells, init, small_images, snapshot, work


def loads(store, count, pairs):
    shares = [Shard(index, count).tiles(store.manifest) for index in range(count)]
    assert np.array_equal(sum(shares), store.tiling.pairs_by_tile() > 0), "each tile once"
    return [pairs[share].sum() for share in shares]


@pytest.mark.parametrize("against", [None, np.ones((50, 2))], ids=["square", "against"])
def test_shards_differ_by_at_most_a_tile_before_and_after_an_append(tmp_path, against):
    old = init(np.ones((203, 2)), tmp_path, against=against, tile=8)
    grown = init(np.ones((222, 2)), tmp_path, against=against, append=True)
    new_pairs = grown.tiling.pairs_by_tile() - grown.tiling.pairs_by_tile(within=old.shape)
    for count in 1, 2, 7, 16, 1000:
        assert np.ptp(loads(old, count, old.tiling.pairs_by_tile())) <= 8 * 8
        assert np.ptp(loads(grown, count, new_pairs)) <= 8 * 8


def test_shards_in_any_order_at_once_and_twice(tmp_path):
    images = small_images(14)
    init(images, tmp_path, tile=3)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda index: work(tmp_path, shard=f"{index}/3"), [2, 2, 0, 1, 0]))
    aggregate(tmp_path)
    assert np.array_equal(cells(tmp_path), otdist.pairwise(images))
    before = snapshot(tmp_path)
    work(tmp_path, shard="1/3")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("text", ["4/4", "1/0", "-1/4", "1", "a/b", "1/2/3", ""])
def test_a_bad_shard_is_refused(text):
    with pytest.raises(InputError, match="from 0 to N-1"):
        Shard.parse(text)
