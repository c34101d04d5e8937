"""The exact solver on points: on sparse images, under rtol, and its memory."""

import numpy as np
import ot
from scipy.spatial.distance import cdist

import otdist
from benchmarks.datasets import dotmark, dotmark_classes
from benchmarks.exact_large import memory_row
from benchmarks.harness import Table, cpu_time, duration, ratio, require_close

COSTS = ("cityblock", "euclidean", "sqeuclidean", "chebyshev")
RTOL = 0.001


def dotmark_pairs(size, quick):
    """Return the first two images of each class."""
    classes = dotmark_classes()[: 1 if quick else 10]
    return [np.split(dotmark(each, size, 2), 2) for each in classes]


def pot_on_lit_pixels(a, b, cost):
    """From each image's list of points and masses."""
    return ot.emd2(a[1], b[1], cdist(a[0], b[0], cost), check_marginals=False, center_dual=False)


def lit_pixels(image):
    places = np.flatnonzero(image > 0)
    masses = image.flat[places]
    return np.column_stack(np.divmod(places, image.shape[1])), masses / masses.sum()


def sparse_row(cost, count):
    random, images = np.random.default_rng(0), np.zeros((count, 256, 256))
    for image in images:
        image.flat[random.choice(image.size, 50, replace=False)] = random.random(50)
    X, Y = np.split(images, 2)

    def pot_matrix():
        rows, columns = ([lit_pixels(image) for image in side] for side in (X, Y))
        return [[pot_on_lit_pixels(a, b, cost) for b in columns] for a in rows]

    def pot_singly():
        return [pot_on_lit_pixels(*map(lit_pixels, pair), cost) for pair in zip(X, Y, strict=True)]

    def ours_singly():
        return [otdist.solve(a, b, cost).value for a, b in zip(X, Y, strict=True)]

    cells = []
    for ours, pot in (
        (lambda: otdist.pairwise(X, Y, cost=cost), pot_matrix),
        (ours_singly, pot_singly),
    ):
        ours()
        (seconds, values), (peer, expected) = cpu_time(ours, 3), cpu_time(pot, 3)
        require_close(values, expected, rtol=1e-9)
        pairs = np.size(values)
        cells += [duration(seconds / pairs), f"{duration(peer / pairs)}, {ratio(peer / seconds)}"]
    return [cost, *cells]


def rtol_row(size, quick):
    exact, near = 0.0, 0.0
    for (a,), (b,) in (pairs := dotmark_pairs(size, quick)):
        seconds, result = cpu_time(lambda a=a, b=b: otdist.solve(a, b, "euclidean"))
        sooner, bounded = cpu_time(lambda a=a, b=b: otdist.solve(a, b, "euclidean", rtol=RTOL))
        if not bounded.lower <= result.value <= bounded.upper <= (1 + RTOL) * bounded.lower:
            raise AssertionError(f"{bounded} does not hold {result.value}")
        exact, near = exact + seconds, near + sooner
    times = (duration(seconds / len(pairs)) for seconds in (exact, near))
    return [f"DOTmark {size}×{size}", *times, ratio(exact / near)]


def run(quick):
    return [
        Table(
            "Sparse images",
            "Process time a pair, for 256×256 images with 50 lit pixels. POT gets only those "
            "pixels, and lists them once for each image. Its ratio is to otdist's time.",
            ["Cost", "`pairwise`, 48 × 48", "POT", "`solve`, pair by pair", "POT"],
            [sparse_row(cost, 8 if quick else 96) for cost in COSTS],
        ),
        Table(
            "Euclidean cost with a tolerance",
            "Process time a pair through `otdist.solve`, over the first pair of each class.",
            ["Data", "Exact", f"`rtol={RTOL}`", "Ratio"],
            [rtol_row(32 if quick else 128, quick)],
        ),
        Table(
            "Memory under the Euclidean cost",
            "`otdist.solve` in a new process; the peak is the whole process's.",
            ["Cost", "Size", "Time", "Peak memory", "(upper − lower) / value"],
            [memory_row("euclidean", size) for size in ((32,) if quick else (128, 256))],
        ),
    ]
