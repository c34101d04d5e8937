"""The graph of neighbours beside pynndescent's, which is approximate."""

import numpy as np
import pytest

import otdist
from benchmarks.datasets import mnist
from benchmarks.harness import Table, cpu_time, duration, ratio, require_close

K = 10


def run(quick):
    pynndescent = pytest.importorskip("pynndescent")
    count = 60 if quick else 400
    images = mnist(count).reshape(count, 14, 2, 14, 2).mean(axis=(2, 4)).astype(np.uint8)
    places = np.indices((14, 14)).reshape(2, -1).T
    cost = abs(places[:, None] - places).sum(axis=2).astype(float)

    def theirs(images):
        rows, options = images.reshape(len(images), -1), {"random_state": 0, "n_jobs": 1}
        metric = {"metric": "kantorovich", "metric_kwds": {"cost": cost}}
        return pynndescent.NNDescent(rows, n_neighbors=K + 1, **metric, **options).neighbor_graph

    def ours(images):
        return otdist.neighbors(images, K + 1, include_self=True, workers=1, progress=False)

    matrix = otdist.pairwise(images)
    exact, rows, times = np.argsort(matrix, kind="stable")[:, 1 : K + 1], [], []
    for name, search in ("otdist", ours), ("pynndescent", theirs):
        search(images[:30])  # which compiles
        seconds, (index, distance) = cpu_time(lambda: search(images))  # noqa: B023
        require_close(distance[:, 1:], np.take_along_axis(matrix, index[:, 1:], axis=1), 1e-4)
        recall = (index[:, :, None] == exact[:, None]).any(axis=1).mean()
        times.append(seconds)
        rows.append([name, f"{recall:.2%}", duration(seconds), ratio(seconds / times[0])])
    return [
        Table(
            "Neighbours beside pynndescent",
            f"The task is to find the {K} neighbours of each of {count:,} MNIST digits, which are "
            f"halved to 14×14 so that pynndescent {pynndescent.__version__} finishes soon. "
            "pynndescent runs with its default settings and its Kantorovich metric on the "
            "cityblock cost. Times are process time on one core. The recall is measured against "
            "brute force.",
            ["Search", "Recall", "Time", "Ratio to otdist's time"],
            rows,
        )
    ]
