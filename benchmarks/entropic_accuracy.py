"""Time against accuracy, for docs/performance.md. A full run redraws that page's plot."""

import warnings
from typing import NamedTuple

import numpy as np
from PIL import Image

import otdist
from benchmarks.datasets import dotmark, mnist
from benchmarks.harness import Table, cpu_time, duration, is_comparing
from tests.data import ROOT

PLOT = ROOT / "docs/images/solvers.png"
ENTROPIC = "sinkhorn", "greenkhorn", "apdamd", "apdagd", "accelerated-sinkhorn", "aam", "sag"
SETTINGS = {"reg": (1, 0.5, 0.2), "epsilon": (2, 0.5, 0.1)}
TOL = 1e-3
SINKHORN_REGS = 4, 1, 0.25  # in pixels, or their squares
SINKHORN_EPSILON = 1


class Point(NamedTuple):
    seconds: float  # a pair
    error: float  # mean, relative to the optimum

    def cells(self):
        return duration(self.seconds), f"{100 * self.error:.{3 if self.error >= 1 else 2}g}%"


class Workload:
    def __init__(self, name, cost, groups):
        self.name, self.cost = name, cost
        self._rectangles = [np.split(group, 2) for group in groups]
        self.exact, self._optimum = self._timed()
        self.pairs = len(self._optimum)

    def measure(self, solver, **options):
        accuracy = {"tol": TOL} if "reg" in options else {}
        seconds, values = self._timed(solver=solver, **accuracy, **options)
        excess = values - self._optimum
        if "epsilon" in options:
            assert excess.min() > -1e-12 and excess.max() <= options["epsilon"]
        return Point(seconds, float(np.mean(np.abs(excess) / self._optimum)))

    def _timed(self, **options):
        def work():
            parts = [otdist.pairwise(X, Y, self.cost, **options) for X, Y in self._rectangles]
            return np.ravel(parts)

        with warnings.catch_warnings(action="error", category=otdist.ConvergenceWarning):
            first, _ = cpu_time(work)  # compiles
            seconds, values = cpu_time(work, repeats=5 if first < 0.2 else 1)
        return seconds / len(values), values


def workloads(quick):
    digits = [mnist(4 if quick else 32)]
    for cost in "cityblock", "sqeuclidean", "euclidean":
        yield Workload("MNIST", cost, digits)
    if quick:
        return
    for cost, size in ("cityblock", 128), ("sqeuclidean", 128), ("euclidean", 32):
        groups = [dotmark(each, size, 4) for each in ("ClassicImages", "GRFmoderate")]
        yield Workload(f"DOTmark {size}×{size}", cost, groups)


def draw(exact, by_solver, by_workload):
    from matplotlib.figure import Figure

    figure = Figure((12, 4.6), layout="constrained")
    *panels, last = figure.subplots(1, 3, sharey=True)
    for axes, option in zip(panels, SETTINGS, strict=True):
        for solver, points in by_solver.items():
            seconds, errors = np.transpose(points[option])
            axes.loglog(1e3 * seconds, 100 * errors, "o-", markersize=4, label=solver)
        axes.axvline(1e3 * exact, color="black", linestyle="--", label="exact (no error)")
        values = ", ".join(map(str, SETTINGS[option]))
        axes.set(title=f"MNIST, cityblock: {option} {values}", xlabel="milliseconds a pair")
    for (work, points), marker in zip(by_workload.items(), "osv^D*", strict=True):
        seconds, errors = np.transpose(points)
        label = f"{work.name}, {work.cost}"
        last.loglog(seconds / work.exact, 100 * errors, marker + "-", markersize=4, label=label)
    last.axvline(1, color="black", linestyle="--")
    values = ", ".join(map(str, SINKHORN_REGS))
    last.set(title=f"sinkhorn: reg {values}", xlabel="time over that of exact")
    panels[0].set_ylabel("mean error of the value, %")
    for axes in panels[0], last:
        axes.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=90)
    Image.open(PLOT).quantize(64).save(PLOT, optimize=True)


def run(quick):
    digits = Workload("MNIST", "cityblock", [mnist(2 if quick else 20)])
    by_solver = {
        solver: {
            option: [digits.measure(solver, **{option: value}) for value in values]
            for option, values in SETTINGS.items()
        }
        for solver in ENTROPIC
    }
    by_workload = {
        work: [work.measure("sinkhorn", reg=reg) for reg in SINKHORN_REGS]
        for work in workloads(quick)
    }
    proven = {work: work.measure("sinkhorn", epsilon=SINKHORN_EPSILON) for work in by_workload}
    if not (quick or is_comparing()):
        draw(digits.exact, by_solver, by_workload)
    settings = [*(f"reg {reg}" for reg in SINKHORN_REGS), f"epsilon {SINKHORN_EPSILON}"]
    return [
        Table(
            "Every solver on MNIST",
            f"The table covers {digits.pairs} pairs with the cityblock cost, on which `exact` "
            f"takes {duration(digits.exact)} per pair. Times are process time per pair. The error "
            "is the mean relative difference between the value and the optimum. Where `reg` is "
            f"given, `tol` is {TOL:g}.",
            ["Solver", "Setting", "Time", "Error"],
            [
                [f"`{solver}`", f"{option} {value}", *point.cells()]
                for solver, points in by_solver.items()
                for option, values in SETTINGS.items()
                for value, point in zip(values, points[option], strict=True)
            ],
        ),
        Table(
            "Sinkhorn against the exact solver",
            "Times are process time per pair. The error is the mean relative difference between "
            f"Sinkhorn's value and the optimum. Where `reg` is given, `tol` is {TOL:g}.",
            ["Data", "Cost", "Pairs", "Time of `exact`", "Setting", "Time of `sinkhorn`", "Error"],
            [
                [work.name, work.cost, work.pairs, duration(work.exact), setting, *point.cells()]
                for work, points in by_workload.items()
                for setting, point in zip(settings, [*points, proven[work]], strict=True)
            ],
        ),
    ]
