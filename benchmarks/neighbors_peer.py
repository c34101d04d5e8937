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
            f"{K} neighbours of each of {count} MNIST digits, halved to 14×14 so that pynndescent "
            f"{pynndescent.__version__} finishes soon. It has its defaults, and its Kantorovich "
            "metric on cityblock. Process time on one core. Brute force gives the recall.",
            ["Search", "Recall", "Time", "Against otdist"],
            rows,
        )
    ]
