"""`sinkhorn` against POT and OTT, all stopped at the same marginal error."""

import numpy as np

import otdist
from benchmarks import sinkhorn_peers as peers
from benchmarks.datasets import mnist
from benchmarks.harness import (
    Table,
    cpu_time,
    duration,
    is_comparing,
    require_close,
    time_and_speed_up,
)
from tests.reference import cost_matrix, unit

SETTINGS = ("cityblock", 1), ("cityblock", 0.2), ("sqeuclidean", 4), ("sqeuclidean", 1)
TOL = 1e-6
FLOOR = 1e-6  # added to each pixel of an image of mass 1


def run(quick):
    raw = mnist(4 if quick else 12).astype(float)
    floored = raw / raw.sum(axis=(1, 2), keepdims=True) + FLOOR
    with_floor, without = [], []
    for cost, reg in SETTINGS:
        ours, (full,) = measure(floored, cost, reg, [peers.pot_full])
        with_floor.append([cost, reg, duration(ours), *time_and_speed_up(full, ours)])
        ours, (pruned, ott) = measure(raw, cost, reg, [peers.pot_pruned, peers.ott_grid])
        without.append(
            [
                cost,
                reg,
                duration(ours),
                *time_and_speed_up(pruned, ours),
                *time_and_speed_up(ott, ours),
            ]
        )
    return [
        Table(
            "Sinkhorn on MNIST with a floor",
            "`ot.sinkhorn2` fails on empty pixels when it is given the full cost matrix. So for "
            f"both solvers, each image is scaled to mass 1 and a floor of {FLOOR:g} is added to "
            f"each pixel. Times are process time per pair, over {(len(raw) // 2) ** 2} pairs, with "
            "otdist called through `otdist.pairwise`. A peer runs exactly as many iterations as "
            f"it needs to reach an ℓ1 marginal error of {TOL:g}, and that number is found "
            "beforehand. The values agree to 1e-4.",
            ["Cost", "`reg`", "otdist", "POT as called", "Speed-up"],
            with_floor,
        ),
        Table(
            "Sinkhorn on raw MNIST",
            "This is the same measurement without the floor, so empty pixels stay empty.",
            [
                "Cost",
                "`reg`",
                "otdist",
                "POT pruned",
                "Speed-up over POT pruned",
                "OTT",
                "Speed-up over OTT",
            ],
            without,
        ),
    ]


def measure(images, cost, reg, others):
    """Seconds a pair for otdist, and for each peer or None."""
    X, Y = np.split(images, 2)

    def work():
        return otdist.pairwise(X, Y, cost, "sinkhorn", reg=reg, tol=TOL).ravel()

    work()  # compiles
    seconds, values = cpu_time(work, repeats=9)
    if is_comparing():
        return seconds / len(values), [None] * len(others)
    pairs, matrix = [(unit(a), unit(b)) for a in X for b in Y], cost_matrix(X.shape[1:], cost)
    times = []
    for prepare in others:
        solve = prepare(peers.Work(pairs, X.shape[1:], cost, matrix, reg, TOL))
        if solve is not None:
            spent, theirs = cpu_time(solve, repeats=3)
            require_close(values, theirs, rtol=1e-4)
        times.append(solve and spent / len(pairs))
    return seconds / len(pairs), times
