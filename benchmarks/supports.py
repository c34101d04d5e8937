"""Images on different grids: one pair against POT, and the search against brute force."""

import numpy as np
import ot
from scipy.spatial.distance import cdist

import otdist
from benchmarks.datasets import dotmark, dotmark_classes
from benchmarks.harness import Table, cpu_time, duration, require_close, time_and_speed_up

COSTS = ("cityblock", "euclidean", "sqeuclidean")
K = 5


def on_two_grids(size, quick):
    """Pairs of DOTmark images. The second lacks a row and a column, so no two cells coincide."""
    pairs = (dotmark(each, max(size, 32), 2) for each in dotmark_classes()[: 2 if quick else 10])
    step = max(32 // size, 1)
    return [(a[::step, ::step] + 1.0, b[::step, ::step][1:, 1:] + 1.0) for a, b in pairs]


def pot(a, b, cost):
    first, second = (np.argwhere(it > 0) - (np.array(it.shape) - 1) / 2 for it in (a, b))
    masses = a.ravel() / a.sum(), b.ravel() / b.sum()
    return ot.emd2(*masses, cdist(first, second, cost), numItermax=10**9)


def pair_row(size, cost, quick):
    pairs = on_two_grids(size, quick)

    def ours():
        return [otdist.solve(a, b, cost, align="middle").value for a, b in pairs]

    ours()
    seconds, values = cpu_time(ours, 5)
    peer, expected = cpu_time(lambda: [pot(a, b, cost) for a, b in pairs], 5 if size < 32 else 1)
    require_close(values, expected, rtol=1e-9)
    seconds, peer = seconds / len(pairs), peer / len(pairs)
    return [f"{size}×{size}", cost, duration(seconds), *time_and_speed_up(peer, seconds)]


def cropped_digits(count):
    """scikit-learn's digits, each cut to the box around its ink, which gives several grids."""
    from sklearn.datasets import load_digits

    lit = ((image, np.argwhere(image)) for image in load_digits().images[:count])
    return [image[tuple(map(slice, ink.min(axis=0), ink.max(axis=0) + 1))] for image, ink in lit]


def search_row(keywords, quick):
    images = cropped_digits(100 if quick else 1000)
    keywords = {"align": "middle", "workers": 1, "progress": False, **keywords}
    otdist.neighbors(images[:20], K, **keywords)
    seconds, (_, values) = cpu_time(lambda: otdist.neighbors(images, K, **keywords))
    whole, matrix = cpu_time(lambda: otdist.pairwise(images, **keywords))
    require_close(values, np.sort(matrix)[:, 1 : K + 1], rtol=0)
    penalty = f", `penalty={keywords['penalty']}`" if "penalty" in keywords else ""
    return [keywords["cost"] + penalty, duration(seconds), *time_and_speed_up(whole, seconds)]


def run(quick):
    searches = [*({"cost": cost} for cost in COSTS), {"cost": "euclidean", "penalty": 2}]
    return [
        Table(
            "A pair on two grids",
            "Times are process time per pair through `otdist.solve`, over the first pair of each "
            "DOTmark class. The second image lacks a row and a column, so that its cells lie "
            "between those of the first. POT's time includes `cdist`.",
            ["Size", "Cost", "otdist", "POT", "Speed-up"],
            [pair_row(size, cost, quick) for size in (16, 32)[: 2 - quick] for cost in COSTS],
        ),
        Table(
            "Neighbours on different grids",
            f"Times are process time for the {K} nearest neighbours of each of 1,000 of "
            "scikit-learn's digits, which are cut to the box around their ink.",
            ["Cost", "`neighbors`", "`pairwise`", "Speed-up"],
            [search_row(keywords, quick) for keywords in searches],
        ),
    ]
