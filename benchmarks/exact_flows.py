"""Histograms, noise, a penalty, and large pictures within a tolerance."""

import numpy as np
from PIL import Image
from scipy.spatial.distance import pdist, squareform

import otdist
from benchmarks import peers
from benchmarks.datasets import dotmark, dotmark_classes
from benchmarks.exact import LARGE, MNIST, SMALL, rectangles, time_ours
from benchmarks.harness import Table, cpu_time, duration, is_comparing, ratio, require_close

PENALTY = 4


def histograms(quick):
    X = np.random.default_rng(0).random((100 if quick else 2000, 1000))
    otdist.pairwise(X[:4])
    ours, values = cpu_time(lambda: otdist.pairwise(X, workers=1), repeats=3)
    theirs, expected = cpu_time(
        lambda: pdist(np.cumsum(X / X.sum(axis=1, keepdims=True), axis=1), "cityblock"), repeats=3
    )
    require_close(values, squareform(expected), rtol=1e-10)
    times = (duration(seconds / len(expected)) for seconds in (ours, theirs))
    return Table(
        "Histograms",
        "Times are process time per pair, for the `cityblock` matrix of random histograms. "
        "SciPy's `pdist` is given their cumulative sums, and its time includes computing them.",
        ["Histograms", "Bins", "otdist", "SciPy", "Speed-up"],
        [[f"{len(X):,}", f"{X.shape[1]:,}", *times, ratio(theirs / ours)]],
    )


def line_row(cost, periodic, sizes):
    keywords, times = {"periodic": 0} if periodic else {}, []
    for bins in sizes:
        groups = [np.split(np.random.default_rng(0).random((4, bins)), 2)]
        times.append(time_ours(cost, groups, repeats=1, spacing=1, **keywords)[0] / bins)
    return [cost, "periodic" if periodic else "open", *(f"{each * 1e9:.0f} ns" for each in times)]


def long_lines(quick):
    sizes = (10**3, 10**4) if quick else (10**4, 10**5, 10**6)
    return Table(
        "Long lines",
        "Times are process time per pair, divided by the number of bins. Two random histograms "
        "are compared with two others.",
        ["Cost", "Axis", *(f"{bins:,} bins" for bins in sizes)],
        [line_row(cost, ring, sizes) for cost in ("cityblock", "sqeuclidean") for ring in (0, 1)],
    )


def warm_splitting():
    otdist.solve(*np.random.default_rng(1).random((2, 160, 160)))


def noise(quick):
    warm, rows = np.random.default_rng(1).random((2, 26, 26, 26)), []
    otdist.solve(*warm)
    warm_splitting()
    for shape in [(24, 24, 24)] if quick else [(512, 512), (40, 40, 40)]:
        a, b = np.random.default_rng(0).random((2, *shape))
        ours, result = cpu_time(lambda a=a, b=b: otdist.solve(a, b))
        require_close(result.lower, result.upper, rtol=1e-9)
        size = "×".join(map(str, shape))
        rows.append([size, duration(ours)])
    return Table(
        "Cityblock on noise",
        "Times are the process time of `otdist.solve` on one pair of images of uniform white "
        "noise.",
        ["Size", "otdist"],
        rows,
    )


def penalty_row(name, quick):
    groups = rectangles(name, quick)
    ours, values = time_ours("cityblock", groups, repeats=3, penalty=PENALTY)
    if is_comparing():
        return []
    solve = peers.pylmcf(groups[0][0].shape[1:], PENALTY)
    pairs = [(a.ravel() * 1.0, b.ravel() * 1.0) for X, Y in groups for a in X for b in Y]
    seconds, expected = cpu_time(lambda: [solve(a, b) for a, b in pairs])
    require_close(values, expected, rtol=1e-9)
    theirs = seconds / len(pairs)
    return [name, len(pairs), duration(ours), duration(theirs), ratio(theirs / ours)]


def with_a_penalty(quick):
    return Table(
        "Cityblock with a penalty",
        f"Times are process time per pair at `penalty={PENALTY}`. To model the penalty, pylmcf's "
        "graph has one more node, which is joined to every pixel.",
        ["Data", "Pairs", "otdist", "pylmcf", "Speed-up"],
        [penalty_row(name, quick) for name in ([MNIST] if quick else [MNIST, SMALL, LARGE])],
    )


def tolerance_row(cost, rtol, name, images):
    warm = images[:, :96, :96]
    otdist.solve(*warm, cost, rtol=rtol)
    otdist.solve(*warm, cost)
    seconds, near = cpu_time(lambda: otdist.solve(*images, cost, rtol=rtol), repeats=3)
    exact_seconds, exact = cpu_time(lambda: otdist.solve(*images, cost))
    np.testing.assert_array_less([near.lower, exact.value], [exact.value, near.upper])
    size, gap = "×".join(map(str, images.shape[1:])), f"{near.upper / near.lower - 1:.2%}"
    times = duration(exact_seconds), duration(seconds), ratio(exact_seconds / seconds)
    return [cost, rtol, name, size, *times, gap]


def tiled(pair):
    """Return a pair of twice the height and width, which keeps the grain of the given one."""
    return np.array([np.block([[x, y.T], [y[::-1], x[:, ::-1]]]) for x, y in (pair, pair[::-1])])


def within_a_tolerance(quick):
    size = 128 if quick else 512
    warm_splitting()
    photos, cells = (dotmark(name, size, 2) for name in ("ClassicImages", "MicroscopyImages"))
    pictures = [Image.fromarray(photo.astype(np.float32)) for photo in photos]
    enlarged = np.maximum([np.array(each.resize((2 * size,) * 2)) for each in pictures], 0)
    cases = [
        ("cityblock", 0.005, "Photos, enlarged", enlarged),
        ("cityblock", 0.005, "Photos, tiled", tiled(photos)),
        ("cityblock", 0.005, "Microscopy, tiled", np.tile(cells, (1, 2, 2))),
        ("sqeuclidean", 0.01, "Photos", photos),
    ]
    return Table(
        "Large pictures within a tolerance",
        "Times are the process time of `otdist.solve` on one pair: the first two of DOTmark's "
        "ClassicImages (photos) or of its MicroscopyImages. DOTmark has no images above 512×512, "
        "so the larger ones are made in two ways. Enlarging an image leaves it smooth, and "
        "tiling it from four images keeps their grain.",
        ["Cost", "`rtol`", "Data", "Size", "Exact", "With `rtol`", "Speed-up", "Proven gap"],
        [tolerance_row(*case) for case in cases],
    )


def chebyshev(quick):
    rows = []
    for size in (32,) if quick else (32, 64, 128):
        groups = [np.split(dotmark(name, size, 2), 2) for name in dotmark_classes()]
        times = (time_ours(cost, groups, repeats=1)[0] for cost in ("chebyshev", "cityblock"))
        rows.append([f"{size}×{size}", *map(duration, times)])
    return Table(
        "Chebyshev",
        "Times are process time per pair, over the first pair of each of DOTmark's ten classes.",
        ["Size", "`chebyshev`", "`cityblock`"],
        rows,
    )


def torus_and_fractions(quick):
    groups = [np.split(dotmark("ClassicImages", 32 if quick else 64, 10), 2)]
    cases = {"Plain": {}, "Both axes periodic": {"periodic": (0, 1)}}
    cases |= {f"`fraction={each}`": {"fraction": each} for each in (0.8, 0.9, 0.99)}
    times = {name: time_ours("cityblock", groups, **case)[0] for name, case in cases.items()}
    return Table(
        "Cityblock on a torus and with a fraction",
        "Times are process time per pair, for five of DOTmark's ClassicImages of 64×64 against "
        "the other five.",
        ["Case", "otdist", "Over the plain time"],
        [[name, duration(each), ratio(each / times["Plain"])] for name, each in times.items()],
    )


def run(quick):
    tables = histograms, long_lines, noise, with_a_penalty, torus_and_fractions, chebyshev
    return [table(quick) for table in (*tables, within_a_tolerance)]
