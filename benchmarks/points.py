"""Point sets against POT's `emd2` with its `cdist`, on clouds of several shapes."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import ot
from scipy.spatial.distance import cdist

import otdist
from benchmarks.harness import (
    Table,
    cpu_time,
    duration,
    is_comparing,
    megabytes,
    require_close,
    time_and_speed_up,
)
from benchmarks.one_pair import solve_points_and_measure


def uniform(random, size, dimensions):
    return random.random((size, dimensions))


def clusters(random, size, dimensions):
    """Five Gaussian clusters, whose centres differ from set to set."""
    centres = random.random((5, dimensions))[random.integers(5, size=size)]
    return centres + 0.05 * random.normal(size=(size, dimensions))


def shell(random, size, dimensions):
    """A noisy circle or sphere."""
    directions = random.normal(size=(size, dimensions))
    radii = 1 + 0.05 * random.normal(size=(size, 1))
    return radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)


SHAPES = uniform, clusters, shell


def clouds(shape, count, size, dimensions):
    random = np.random.default_rng(0)
    return [(shape(random, size, dimensions), 0.1 + random.random(size)) for _ in range(count)]


def pot(first, second):
    (x, a), (y, b) = first, second
    return ot.emd2(
        a / a.sum(),
        b / b.sum(),
        cdist(x, y),
        numItermax=10**9,
        check_marginals=False,
        center_dual=False,
    )


def row(shape, size, dimensions, count):
    """Time `count` sets against `count` others."""
    sets = clouds(shape, 2 * count, size, dimensions)
    points = [otdist.Points(*each) for each in sets]

    def ours():
        return otdist.pairwise(points[:count], points[count:], workers=1)

    def theirs():
        return [pot(*pair) for pair in itertools.product(sets[:count], sets[count:])]

    otdist.pairwise([otdist.Points(x[:9]) for x, _ in sets[:2]], workers=1)  # loads the code
    otdist.solve(*(otdist.Points(x[:9]) for x, _ in sets[:2]))
    (seconds, values), peer = cpu_time(ours), 0.0
    if not is_comparing():
        peer, expected = cpu_time(theirs)
        require_close(np.ravel(values), expected, rtol=1e-9)
    seconds, peer = seconds / count**2, peer / count**2
    name = f"{size:,} points in {dimensions}-D"
    return [name, shape.__name__, duration(seconds), *time_and_speed_up(peer, seconds)]


def memory_row(size, dimensions):
    pair = clouds(uniform, 2, size, dimensions)
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        seconds, peak, gap = pool.submit(solve_points_and_measure, *pair).result()
    return [f"{size:,} points in {dimensions}-D", duration(seconds), megabytes(peak), f"{gap:.0e}"]


def run(quick):
    cases = [(50, 2, 48), (1000, 2, 2), (1000, 3, 2), (10_000, 2, 1), (500, 20, 3)]
    if quick:
        cases = [(50, 2, 4), (100, 20, 1)]
    return [
        Table(
            "Point sets",
            "Times are process time per pair through `pairwise`, under the Euclidean cost and with "
            "random weights. POT's time includes its `cdist`. The points are uniform in a cube, "
            "lie in five Gaussian clusters, or lie near a sphere.",
            ["Sets", "Shape", "otdist", "POT", "Speed-up"],
            [row(shape, *case) for case in cases for shape in SHAPES],
        ),
        Table(
            "Memory for one pair of point sets",
            "Each row is one call of `otdist.solve` on uniform points, in a new process. The peak "
            "memory is that of the whole process.",
            ["Sets", "Time", "Peak memory", "(upper − lower) / value"],
            [memory_row(200 if quick else 10_000, dimensions) for dimensions in (2, 20)],
        ),
    ]
