"""The exact solvers against POT and pylmcf, on the same pairs."""

import numpy as np

import otdist
from benchmarks import peers
from benchmarks.datasets import dotmark, dotmark_classes, faces, mnist
from benchmarks.harness import (
    Table,
    cpu_time,
    duration,
    figure,
    is_comparing,
    require_close,
    time_and_speed_up,
)
from tests.reference import unit

MNIST, SMALL, LARGE, FACES = "MNIST", "DOTmark 32×32", "DOTmark 64×64", "faces 56×46"
DATA = {
    "cityblock": (MNIST, SMALL, LARGE, FACES),
    "sqeuclidean": (MNIST, SMALL, LARGE, FACES),
    "euclidean": (MNIST, SMALL, LARGE),
}
LONG_SECONDS = 5  # a shorter timing is repeated
ALL_MNIST_PAIRS = 70_000 * 69_999 // 2


def rectangles(name, quick):
    """The pairs to time, as rectangles of row images against column images."""
    if name == MNIST:
        groups = [mnist(10 if quick else 60)]
    elif name == FACES:
        groups = [faces(4).reshape(4, 56, 2, 46, 2).sum((2, 4))]
    else:
        size, count = (32, 4) if name == SMALL else (64, 2)
        groups = [
            dotmark(each, size, count) + 1 for each in dotmark_classes()[: 1 if quick else None]
        ]
    return [np.split(group, 2) for group in groups]


def time_ours(cost, groups, repeats=5, **keywords):
    def work():
        return np.concatenate([otdist.pairwise(X, Y, cost, **keywords).ravel() for X, Y in groups])

    X, Y = groups[0] if keywords else [np.eye(4).reshape(4, 2, 2)] * 2
    otdist.pairwise(X[:4], Y[:4], cost, **keywords)  # compiles
    seconds, values = cpu_time(work)
    if seconds < LONG_SECONDS:
        seconds, values = cpu_time(work, repeats)
    return seconds / len(values), values


def time_peer(make_solver, groups, ours, rtol=1e-9):
    if is_comparing():
        return np.nan
    solve = make_solver()
    pairs = [(unit(a), unit(b)) for X, Y in groups for a in X for b in Y]
    seconds, values = cpu_time(lambda: [solve(a, b) for a, b in pairs])
    require_close(ours, values, rtol)
    return seconds / len(pairs)


def measure(cost, name, quick):
    """Seconds a pair for otdist, POT, pruned POT and pylmcf, or None; and the values."""
    groups = rectangles(name, quick)
    shape = groups[0][0].shape[1:]
    ours, values = time_ours(cost, groups)
    can_prune = cost != "sqeuclidean" or name == MNIST
    makers = [
        lambda: peers.pot_full(shape, cost),
        can_prune and (lambda: peers.pot_pruned(shape, cost)),
        cost == "cityblock" and (lambda: peers.pylmcf(shape)),
    ]
    return [ours, *(time_peer(make, groups, values) if make else None for make in makers)], values


def run(quick):
    rows, core_hours = [], []
    for cost, names in DATA.items():
        for name in names:
            if quick and name in (LARGE, FACES):
                continue
            (ours, *others), values = measure(cost, name, quick)
            cells = [cell for time in others for cell in time_and_speed_up(time, ours)]
            rows.append([cost, name, len(values), duration(ours), *cells])
            if name == MNIST:
                hours = [time * ALL_MNIST_PAIRS / 3600 for time in (ours, *others[:2])]
                core_hours.append([cost, *map(figure, hours)])
    return [
        Table(
            "Exact solvers",
            "Times are process time per pair, with otdist called through `otdist.pairwise`. Each "
            "speed-up is the peer's time divided by otdist's. All values agree to 1e-9.",
            [
                "Cost",
                "Data",
                "Pairs",
                "otdist",
                "POT as called",
                "Speed-up over POT as called",
                "POT pruned",
                "Speed-up over POT pruned",
                "pylmcf",
                "Speed-up over pylmcf",
            ],
            rows,
        ),
        Table(
            "All 70,000 MNIST digits",
            "The table gives the core-hours for 2.45 billion pairs, extrapolated from the times "
            "above.",
            ["Cost", "otdist", "POT as called", "POT pruned"],
            core_hours,
        ),
    ]
