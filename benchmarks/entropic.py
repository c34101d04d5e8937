"""The paper's solvers against POT and dense NumPy, and every solver's time against its accuracy."""

import itertools

import numpy as np
import ot

import otdist
from benchmarks import entropic_accuracy
from benchmarks.datasets import mnist
from benchmarks.harness import Table, cpu_time, duration, is_comparing, ratio, require_close
from tests.reference import cost_matrix
from tests.solvers.entropic import plain

TOL, EPSILON = 1e-3, 0.5
REGS = 1.0, 0.2
FLOOR = 1e-6  # added to each pixel of an image of mass 1
ACCELERATED = "apdamd", "apdagd", "accelerated-sinkhorn", "aam"
_COSTS = cost_matrix((28, 28))
_AGREEMENT = 1e-2  # of the values of two different plans within TOL


class StoredKernel(plain.Dense):
    """exp(−C/reg) is taken once. That is quicker, but it underflows at a small reg."""

    def __init__(self, *problem):
        super().__init__(*problem)
        self.kernel = np.exp(self.log_kernel)

    def plan(self, w):
        u, v = (w[lines] for lines in self.sides)
        rows, columns = np.exp(u - u.max()), np.exp(v - v.max())
        total = rows @ self.kernel @ columns
        plan = self.kernel * columns
        plan *= (rows / total)[:, None]
        return plan, u.max() + v.max() + np.log(total)

    def log_totals(self, w, side):
        across = w[self.sides[1 - side]]
        top, kernel = across.max(), self.kernel.T if side == plain.COLUMNS else self.kernel
        return top + np.log(kernel @ np.exp(across - top))


def time_ours(X, Y, **options):
    """Seconds a pair, and the values."""
    otdist.pairwise(X[:1], Y[:1], **options)  # compiles
    seconds, values = cpu_time(lambda: otdist.pairwise(X, Y, **options), repeats=5)
    return seconds / values.size, values.ravel()


def time_peer(runs, ours):
    """`runs` yields a function for each pair. Preparing those is not timed."""
    if is_comparing():
        return np.nan
    runs = list(runs)
    seconds, values = cpu_time(lambda: [run() for run in runs])
    require_close(ours, values, _AGREEMENT)
    return seconds / len(runs)


def pot_greenkhorn(a, b, reg, step=50):
    """POT stops on another measure, so it is told the fewest `step`s of updates that reach TOL."""
    dense = plain.Dense(a, b, _COSTS, reg)
    problem = dense.r, dense.c, -reg * dense.log_kernel, reg
    updates, start, error = 0, None, np.inf
    while error > TOL:
        plan, log = ot.bregman.greenkhorn(*problem, step, 0, log=True, warn=False, warmstart=start)
        start = np.log(log["u"]), np.log(log["v"])
        updates, error = updates + step, dense.error(plan)
    return lambda: dense.cost(ot.bregman.greenkhorn(*problem, updates, 0, warn=False))


def pot_sag(a, b, reg):
    dense = plain.Dense(a, b, _COSTS, reg)
    problem = dense.r, dense.c, -reg * dense.log_kernel, reg
    steps = otdist.solve(a, b, solver="sag", reg=reg, tol=TOL).iterations

    def run():
        beta = ot.stochastic.sag_entropic_transport(*problem, steps, random_state=0)
        w = np.log(dense.mass) + np.concatenate([np.zeros(len(dense.r)), beta / reg])
        return dense.cost(dense.unit_plan(dense.fitted(w, plain.ROWS)))

    return run


def in_numpy(solver, kind):
    def prepare(a, b, reg):
        def run():
            dense = kind(a, b, _COSTS, reg)
            plan = next(plan for plan, error in plain.METHODS[solver](dense) if error <= TOL)
            return dense.cost(plan())

        return run

    return prepare


def peer_rows(X, Y, regs):
    contests = {
        "greenkhorn": [("POT", pot_greenkhorn)],
        "sag": [("POT", pot_sag)],
    } | {
        solver: [
            ("NumPy", in_numpy(solver, plain.Dense)),
            ("NumPy, stored kernel", in_numpy(solver, StoredKernel)),
        ]
        for solver in ACCELERATED
    }
    for (solver, peers), reg in itertools.product(contests.items(), regs):
        rows = X if solver in ACCELERATED else X[:2]  # POT takes up to a second a pair
        ours, values = time_ours(rows, Y, solver=solver, reg=reg, tol=TOL)
        for peer, prepare in peers:
            theirs = time_peer((prepare(a, b, reg) for a in rows for b in Y), values)
            yield row(f"`{solver}`, reg {reg:g}", len(values), ours, peer, theirs)


def floored_rows(X, Y, regs):
    """With a floor, no line of the plan is empty."""
    X, Y = (images / images.sum(axis=(1, 2), keepdims=True) + FLOOR for images in (X[:2], Y[:2]))
    for reg in regs:
        ours, values = time_ours(X, Y, solver="greenkhorn", reg=reg, tol=TOL)
        theirs = time_peer((pot_greenkhorn(a, b, reg, 500) for a in X for b in Y), values)
        yield row(f"`greenkhorn` with a floor, reg {reg:g}", len(values), ours, "POT", theirs)


def epsilon_rows(X, Y):
    optimum = otdist.pairwise(X, Y).ravel()

    def timed(**options):
        seconds, values = time_ours(X, Y, solver="sinkhorn", epsilon=EPSILON, **options)
        np.testing.assert_allclose(values, optimum + EPSILON / 2, atol=EPSILON / 2 + 1e-12, rtol=0)
        return seconds

    ours, work = timed(), f"`sinkhorn`, epsilon {EPSILON}"
    yield row(work, len(optimum), ours, "the paper's schedule", timed(schedule="paper"))
    extrapolated = timed(schedule="paper", extrapolate=True)
    yield row(work, len(optimum), ours, "the paper's schedule, extrapolated", extrapolated)


def row(work, pairs, ours, peer, theirs):
    return [work, pairs, duration(ours), peer, duration(theirs), ratio(theirs / ours)]


def run(quick):
    X, Y = np.split(mnist(2 if quick else 14), 2)
    regs = REGS[: 1 if quick else None]
    rows = [*floored_rows(X, Y, regs), *peer_rows(X, Y, regs), *epsilon_rows(X, Y)]
    speed = Table(
        "The paper's solvers",
        "Times are process time per pair through `otdist.pairwise`, on MNIST with the cityblock "
        f"cost. At a given `reg`, both solvers run to a marginal error of {TOL:g}, except that "
        f"POT's SAG takes as many steps as otdist's. With a floor, {FLOOR:g} is added to each "
        "pixel of an image of mass 1. The peers are given only the pixels with mass.\n\nThe "
        "NumPy peer takes the same steps as otdist, and also works in the log domain. With a "
        "stored kernel it is quicker, but it underflows at a small `reg`.",
        ["Work", "Pairs", "otdist", "Peer", "Peer's time", "Speed-up"],
        rows,
    )
    return [speed, *entropic_accuracy.run(quick)]
