"""`sinkhorn` with `kl_penalty` against POT's `sinkhorn_unbalanced`."""

import warnings

import numpy as np
import ot
from scipy.special import kl_div

import otdist
from benchmarks.datasets import mnist
from benchmarks.harness import Table, cpu_time, duration, ratio, require_close
from tests.reference import cost_matrix

TOL = 1e-6
SETTINGS = [
    *(("cityblock", 1, penalty) for penalty in (1, 5, 20)),
    *(("sqeuclidean", 1, penalty) for penalty in (5, 20)),
    *(("sqeuclidean", 4, penalty) for penalty in (1, 20)),
]


def without_empty_pixels(a, b, matrix):
    rows, columns = np.flatnonzero(a), np.flatnonzero(b)
    return a.ravel()[rows], b.ravel()[columns], matrix[rows][:, columns]


def rounds_needed(a, b, matrix, reg, penalty):
    """Of POT's iteration, until a fit changes a marginal by TOL of the plan's mass."""
    kernel, power = np.exp(-matrix / reg) * np.outer(a, b), penalty / (penalty + reg)
    v, rounds = np.ones(len(b)), 0
    while True:
        image = (a / (kernel @ v)) ** power @ kernel
        v, former, rounds = (b / image) ** power, v, rounds + 1
        if np.abs(v - former) @ image <= TOL * (v @ image):
            return rounds


def measure(X, Y, cost, reg, penalty):
    def ours():
        return otdist.pairwise(X, Y, cost, "sinkhorn", reg=reg, kl_penalty=penalty, tol=TOL).ravel()

    matrix, pairs = cost_matrix(X.shape[1:], cost), [(a, b) for a in X for b in Y]
    rounds = [rounds_needed(*without_empty_pixels(*pair, matrix), reg, penalty) for pair in pairs]

    def theirs():
        return [
            ot.sinkhorn_unbalanced(
                *without_empty_pixels(*pair, matrix), reg, penalty, numItermax=count, stopThr=0
            )
            for pair, count in zip(pairs, rounds, strict=True)
        ]

    ours()  # compiles
    seconds, values = cpu_time(ours, repeats=5)
    with warnings.catch_warnings(action="ignore"):
        spent, plans = cpu_time(theirs)
    for value, pair, plan in zip(values, pairs, plans, strict=True):
        a, b, costs = without_empty_pixels(*pair, matrix)
        divergence = kl_div(plan.sum(axis=1), a).sum() + kl_div(plan.sum(axis=0), b).sum()
        require_close(value, (plan * costs).sum() + penalty * divergence, rtol=1e-4)
    return duration(seconds / len(pairs)), duration(spent / len(pairs)), ratio(spent / seconds)


def run(quick):
    digits = mnist(4 if quick else 40).astype(float)
    X, Y = np.split(digits / digits.sum(axis=(1, 2)).mean(), 2)
    rows = [[*setting, *measure(X, Y, *setting)] for setting in SETTINGS[: 1 if quick else None]]
    note = (
        f"Times are process time per pair, over {len(X) * len(Y)} pairs of MNIST digits, with "
        "otdist called through `otdist.pairwise`. All images are divided by their mean total. "
        "POT's `sinkhorn_unbalanced` is given only the pixels with mass. It runs just until one "
        f"more fit would change a marginal by {TOL:g} of the plan's mass, and that number of "
        "iterations is found beforehand. The values agree to 1e-4."
    )
    columns = ["Cost", "`reg`", "`kl_penalty`", "otdist", "POT pruned", "Ratio"]
    return [Table("Sinkhorn under a KL penalty", note, columns, rows)]
