"""`sinkhorn` against POT and OTT, all stopped at the same marginal error."""

import numpy as np

import otdist
from benchmarks import sinkhorn_peers as peers
from benchmarks.datasets import mnist
from benchmarks.harness import Table, cpu_time, duration, is_comparing, ratio, require_close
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
        with_floor.append([cost, reg, duration(ours), cell(full, ours)])
        ours, (pruned, ott) = measure(raw, cost, reg, [peers.pot_pruned, peers.ott_grid])
        without.append([cost, reg, duration(ours), cell(pruned, ours), cell(ott, ours)])
    note = (
        f"Process time a pair, over {(len(raw) // 2) ** 2} pairs through `otdist.pairwise`. A peer "
        f"is given just the iterations that bring its ℓ1 marginal error to {TOL:g}, found "
        "beforehand. Values agree to 1e-4."
    )
    return [
        Table(
            "Sinkhorn on MNIST with a floor",
            f"`ot.sinkhorn2` on the full cost fails on empty pixels, so both sides get images of "
            f"mass 1 with {FLOOR:g} added to each pixel. {note}",
            ["Cost", "`reg`", "otdist", "POT as called"],
            with_floor,
        ),
        Table(
            "Sinkhorn on raw MNIST",
            "The same, with the empty pixels left empty.",
            ["Cost", "`reg`", "otdist", "POT pruned", "OTT"],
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


def cell(seconds, ours):
    return f"{duration(seconds)}, {ratio(seconds / ours)}" if seconds else ""
