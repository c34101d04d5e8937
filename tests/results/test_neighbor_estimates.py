"""What the planner expects of a search among point sets, against what the search does."""

import tracemalloc

import numpy as np
import pytest

from otdist.distance.distance import make_distance
from otdist.distance.images import Images
from otdist.distance.support import PointList
from otdist.images.dataset import ImageSet
from otdist.products.neighbors.product import NeighborsProduct
from otdist.products.neighbors.scattered_block import ScatteredBlock
from otdist.products.neighbors.search import NeighborSearch, bytes_kept, nothing_found

DISTANCE = make_distance((), (), cost="euclidean")


def clouds(count, size, dimensions):
    random = np.random.default_rng(0)
    places = random.normal(size=(count, size, dimensions)) + random.normal(
        size=(count, 1, dimensions)
    )
    supports = [PointList((size,), each) for each in places]
    sets = Images.joined([Images.on(support, np.ones((1, size))) for support in supports])
    return ImageSet("", count, supports, np.dtype(float), lambda start, stop: sets[start:stop])


@pytest.mark.parametrize("dimensions", [2, 20, 100])
def test_a_block_stays_within_its_estimate(dimensions):
    def block(sets):
        return ScatteredBlock(
            DISTANCE, np.arange(len(sets)), sets.images(0, len(sets)), within=True
        )

    block(clouds(2, 5, dimensions))  # so that loading the compiled code is not counted
    tracemalloc.start()
    try:
        block(sets := clouds(100, 200, dimensions))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= bytes_kept(DISTANCE, sets) <= 2 * peak


def test_the_planner_expects_about_as_many_solves_as_small_sets_take():
    sets, queries, k = clouds(4000, 20, 2), 10, 10
    search = NeighborSearch(DISTANCE, sets, sets)
    search.improve(np.arange(queries), nothing_found(queries, k))
    share = search.solves / (queries * len(sets))
    expected = NeighborsProduct(k).layout(DISTANCE, sets, None, "float64").solves_per_pair
    assert share <= expected <= 5 * share
