"""The search for neighbours against the whole rectangle, and as the candidates grow."""

import numpy as np
from scipy import ndimage

import otdist
from benchmarks.harness import Table, cpu_time, duration, ratio
from tests import data

K = 10
ANGLES = (-20, -16, -12, -8, -4, 5, 10, 15, 20)  # degrees; MNIST's test set has only 10,000 digits


def run(quick):
    queries, candidates = np.split(data.mnist(510 if quick else 10_000), [10 if quick else 200])
    turned = [ndimage.rotate(candidates, turn, (1, 2), reshape=False, order=1) for turn in ANGLES]
    sets = candidates[::10], candidates, np.concatenate([candidates, *turned])
    speed, growth = [], []
    for cost in "cityblock", "sqeuclidean", "euclidean":
        require_brute_force(queries[:2], candidates, cost)
        repeats = 5 if cost == "cityblock" else 1
        few, some, many = (search_time(queries, among, cost, repeats) for among in sets)
        whole = rectangle_time(queries, candidates, cost, share=10 if cost == "cityblock" else 100)
        speed.append([cost, duration(whole), duration(some), ratio(whole / some)])
        growth.append([cost, *map(duration, (few, some, many)), ratio(many / some)])
    return [
        Table(
            "Nearest neighbours against the whole rectangle",
            f"{K} neighbours of {len(queries)} MNIST digits among {len(candidates):,} others, "
            "process time on one core, reading and indexing included. `pairwise` is timed on every "
            "10th candidate (cityblock) or every 100th, and scaled. Two queries are checked "
            "against brute force.",
            ["Cost", "`pairwise`", "`neighbors`", "Faster by"],
            speed,
        ),
        Table(
            "Nearest neighbours as the candidates grow",
            "The same queries. The largest set adds nine copies of each digit, turned up to 20°.",
            ["Cost", *(f"{len(among):,}" for among in sets), "Last step"],
            growth,
        ),
    ]


def search(queries, candidates, cost):
    return otdist.neighbors(queries, K, candidates, cost, workers=1, progress=False)


def search_time(queries, candidates, cost, repeats):
    return cpu_time(lambda: search(queries, candidates, cost), repeats)[0]


def rectangle_time(queries, candidates, cost, share):
    sample = candidates[::share]
    seconds, _ = cpu_time(lambda: otdist.pairwise(queries, sample, cost))
    return seconds * len(candidates) / len(sample)


def require_brute_force(queries, candidates, cost):
    expected = np.argsort(otdist.pairwise(queries, candidates, cost), kind="stable")[:, :K]
    np.testing.assert_array_equal(search(queries, candidates, cost)[0], expected)
