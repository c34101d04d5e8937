"""Time and memory of the exact solvers as images grow. Also draws docs/images/sizes.png."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.datasets import data_path, dotmark, dotmark_classes
from benchmarks.exact import time_ours, time_peer
from benchmarks.harness import Table, duration, figure, is_comparing, ratio, report_timing
from benchmarks.one_pair import solve_and_measure
from tests.data import ROOT

COSTS = ("cityblock", "sqeuclidean")
CLASSES = ("ClassicImages", "MicroscopyImages")  # the two that come in every size
SIZES = (16, 32, 64, 128, 256, 512)
# Each line of the plot: its cost, its peer, and the largest size that is worth the wait.
LINES = {
    "otdist cityblock": ("cityblock", None, 512),
    "pylmcf cityblock": ("cityblock", lambda shape, _: peers.pylmcf(shape), 256),
    "POT cityblock": ("cityblock", peers.pot_full, 64),
    "otdist sqeuclidean": ("sqeuclidean", None, 512),
    "POT sqeuclidean": ("sqeuclidean", peers.pot_full, 64),
}


def pair(image_class, size):
    """The class's first two images, plus 1. Below 32×32, pixels are summed."""
    images = dotmark(image_class, max(size, 32), count=2) + 1
    fold = images.shape[1] // size
    return images.reshape(2, size, fold, size, fold).sum((2, 4))


def times_by_size(sizes):
    times = {line: {} for line in LINES}
    for size in sizes:
        groups = [np.split(pair(image_class, size), 2) for image_class in CLASSES]
        ours = {cost: time_ours(cost, groups) for cost in COSTS}
        for line, (cost, peer, largest) in LINES.items():
            seconds, values = ours[cost]
            if size > largest:
                continue
            times[line][size] = (
                time_peer(partial(peer, (size, size), cost), groups, values) if peer else seconds
            )
    return times


def draw(times):
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(6.4, 4), dpi=110, layout="constrained")
    axes = drawing.subplots()
    for line, by_size in times.items():
        cost, peer, _ = LINES[line]
        style = "o-" if peer is None else "s--" if line.startswith("POT") else "^:"
        axes.loglog(
            list(by_size), list(by_size.values()), style, c=f"C{COSTS.index(cost)}", label=line
        )
    axes.set_xticks(SIZES, [f"{size}×{size}" for size in SIZES])
    axes.minorticks_off()
    axes.set(xlabel="Image size", ylabel="Seconds a pair, one core")
    axes.grid(alpha=0.3)
    axes.legend()
    drawing.savefig(ROOT / "docs" / "images" / "sizes.png")


def growth(cost, sizes):
    """Seconds a pair at each size, over four pairs of each of the ten classes."""
    return [
        time_ours(cost, [np.split(dotmark(each, size, 4) + 1, 2) for each in dotmark_classes()])[0]
        for size in sizes
    ]


def measure_in_a_new_process(a, b, cost, **keywords):
    # The child of a fork server inherits neither this process's memory nor its imports.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        seconds, peak, gap = pool.submit(solve_and_measure, a, b, cost, **keywords).result()
    report_timing(f"`solve` of {a.shape} in a new process: {', '.join([cost, *keywords])}", seconds)
    return seconds, peak, gap


def memory_row(cost, size):
    seconds, peak, gap = measure_in_a_new_process(*pair(CLASSES[0], size), cost)
    return [cost, f"{size}×{size}", duration(seconds), f"{figure(peak / 1e6)} MB", f"{gap:.0e}"]


def run(quick):
    data_path("dotmark")
    sizes, (small, large) = (SIZES[:2], (32, 64)) if quick else (SIZES, (64, 128))
    largest = (
        {"cityblock": 64, "sqeuclidean": 32} if quick else {"cityblock": 512, "sqeuclidean": 256}
    )
    memory = [memory_row(*case) for case in largest.items()]
    times = times_by_size(sizes)
    if not (quick or is_comparing()):
        draw(times)
    grown = {cost: growth(cost, (small, large)) for cost in COSTS}
    return [
        Table(
            "Time against image size",
            "Times are process time per pair. Each is the mean over two pairs: the first of "
            "DOTmark's ClassicImages and the first of its MicroscopyImages.",
            ["Size", *LINES],
            [
                [
                    f"{size}×{size}",
                    *(duration(each[size]) if size in each else "" for each in times.values()),
                ]
                for size in sizes
            ],
        ),
        Table(
            "Growth over all ten DOTmark classes",
            "Times are per pair, over four pairs of each class. The growth is the second time "
            "divided by the first.",
            ["Cost", f"{small}×{small}", f"{large}×{large}", "Growth"],
            [[cost, duration(a), duration(b), ratio(b / a)] for cost, (a, b) in grown.items()],
        ),
        Table(
            "Memory for one large pair",
            "Each row is one call of `otdist.solve` in a new process. The peak memory is that of "
            "the whole process.",
            ["Cost", "Size", "Time", "Peak memory", "(upper − lower) / value"],
            memory,
        ),
    ]
