"""Redraw Figures 1 to 3 of Lin, Ho and Jordan (2022), and measure the paper's claims.

python workflows/reproduce_paper.py t10k-images-idx3-ubyte.gz -o figures
"""

import argparse
import gzip
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import otdist

Pair = tuple[np.ndarray, np.ndarray]

REGS = {"1": 1.0, "1/5": 1 / 5, "1/9": 1 / 9}
ITERATIONS = np.arange(1, 6)  # of Figures 1 and 2
NEVER = 1e-300  # a tolerance that stops no solver
METHODS: dict[str, dict[str, Any]] = {
    "Sinkhorn": {"solver": "sinkhorn", "extrapolate": False},
    "Greenkhorn": {"solver": "greenkhorn"},
    "accelerated": {"solver": "accelerated-sinkhorn"},
    "APDAGD": {"solver": "apdagd"},
    "APDAMD": {"solver": "apdamd"},
    "GCPB": {"solver": "sag"},
}
# The paper says that the second of each does better.
CONTESTS = [("Sinkhorn", "Greenkhorn"), ("APDAGD", "APDAMD"), ("Sinkhorn", "accelerated")]
AGAINST_GCPB = "GCPB", "APDAMD"


class Effort(NamedTuple):
    pairs: int
    tol: float
    most_iterations: int


FULL, QUICK = Effort(10, 1e-3, 3000), Effort(2, 1e-1, 100)


def squares(count: int) -> np.ndarray:
    """A bright square on a tenth of a dim background, at a random place."""
    rng = np.random.default_rng(0)
    images = rng.uniform(0, 1, (count, 20, 20))
    for image in images:
        top, left = rng.integers(15, size=2)
        image[top : top + 6, left : left + 6] = rng.uniform(0, 50, (6, 6))
    return images


def digits(path: Path, count: int) -> np.ndarray:
    """Of mass 1, and then with the paper's 1e-6 in each empty pixel."""
    raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    if raw[:4] != b"\0\0\x08\x03":
        raise ValueError("it is no IDX file of images")
    images = np.frombuffer(raw, np.uint8, offset=16).reshape(np.frombuffer(raw, ">u4", 3, 4))
    if len(images) < count:
        raise ValueError(f"it holds fewer than {count} images")
    images = images[:count]
    return np.where(images > 0, images / images.sum(axis=(1, 2), keepdims=True), 1e-6)


def steps_in_an_iteration(method: str, pair: Pair) -> int:
    """n updates of single lines count as one iteration."""
    return pair[0].size if method in ("Greenkhorn", "GCPB") else 1


def solve(method: str, pair: Pair, iterations: int, **options: Any) -> otdist.Result:
    max_iter = iterations * steps_in_an_iteration(method, pair)
    with warnings.catch_warnings(action="ignore", category=otdist.ConvergenceWarning):
        return otdist.solve(*pair, max_iter=max_iter, **METHODS[method], **options)


def timed(method: str, pair: Pair, iterations: int, **options: Any) -> tuple[float, otdist.Result]:
    """Without a trace, whose pauses would slow the methods with short steps most."""
    solve(method, pair, 1, **options)  # compiles
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.1:  # a short solve's time is noisy
        began = time.process_time()
        result = solve(method, pair, iterations, **options)
        times.append(time.process_time() - began)
    return min(times), result


def updates_of(method: str, pair: Pair, result: otdist.Result, **options: Any) -> int:
    """The rows and columns that were changed on the way to `result`."""
    if steps_in_an_iteration(method, pair) > 1:
        return result.iterations
    return solve(method, pair, result.iterations, trace=True, **options).trace.updates[-1]


def first_iterations(method: str, pairs: list[Pair], reg: float) -> np.recarray:
    """A record for each pair and iteration."""

    def record(pair: Pair, iterations: int) -> tuple[int, float, float]:
        result = solve(method, pair, iterations, reg=reg, tol=NEVER)
        updates = updates_of(method, pair, result, reg=reg, tol=NEVER)
        return updates, result.marginal_error, result.upper

    records = [[record(pair, iterations) for iterations in ITERATIONS] for pair in pairs]
    return np.rec.fromrecords(records, names="updates,marginal_error,upper")


class Experiment:
    """Figure 1 or 2."""

    def __init__(self, name: str, pairs: list[Pair]) -> None:
        self.name, self.pairs = name, pairs
        self.optimum = np.mean([otdist.solve(*pair).value for pair in pairs])
        self.traces = {
            (method, eta): first_iterations(method, pairs, reg)
            for method in {method for contest in CONTESTS for method in contest}
            for eta, reg in REGS.items()
        }

    def log_ratios(self, first: str, second: str, eta: str) -> np.ndarray:
        errors = (self.traces[method, eta].marginal_error for method in (first, second))
        return np.log(np.divide(*errors))

    def figure(self) -> Figure:
        figure = Figure((12, 8.5), layout="constrained")
        figure.suptitle(f"{self.name}, {len(self.pairs)} pairs")
        for (left, middle, right), contest in zip(figure.subplots(3, 3), CONTESTS, strict=True):
            self.draw_errors(left, contest)
            self.draw_ratios(middle, contest)
            self.draw_values(right, contest)
        return figure

    def draw_errors(self, axes: Axes, contest: tuple[str, str]) -> None:
        for method, style in zip(contest, ("ko--", "ks-"), strict=True):
            trace = self.traces[method, "1"]
            axes.plot(trace.updates.mean(0), trace.marginal_error.mean(0), style, label=method)
        axes.set(xlabel="row or column updates", ylabel="mean error E, η = 1")
        axes.legend(fontsize=8)

    def draw_ratios(self, axes: Axes, contest: tuple[str, str]) -> None:
        ratios = self.log_ratios(*contest, "1")
        for label, share, style in ("max", 1, "k^:"), ("median", 0.5, "ko-"), ("min", 0, "kv:"):
            axes.plot(ITERATIONS, np.quantile(ratios, share, axis=0), style, label=label)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(xlabel="iterations", xticks=ITERATIONS)
        axes.set(ylabel="ln(E₁/E₂), η = 1", title="1: {}, 2: {}".format(*contest))
        axes.legend(fontsize=8)

    def draw_values(self, axes: Axes, contest: tuple[str, str]) -> None:
        for colour, eta in enumerate(REGS):
            for method, style in zip(contest, ("o--", "s-"), strict=True):
                costs = self.traces[method, eta].upper.mean(axis=0)
                axes.plot(ITERATIONS, costs, f"C{colour}{style}", label=f"{method}, η = {eta}")
        axes.axhline(self.optimum, color="black", label="optimum")
        axes.set(xlabel="iterations", xticks=ITERATIONS, ylabel="mean rounded cost")
        axes.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5))


def value_against_time(pair: Pair, effort: Effort) -> Figure:
    """Figure 3."""
    figure = Figure((11, 3.4), layout="constrained")
    budgets = np.unique(np.geomspace(1, effort.most_iterations // 3, 16).astype(int))
    for axes, (eta, reg) in zip(figure.subplots(1, 3, sharey=True), REGS.items(), strict=True):
        for method in "GCPB", "APDAGD", "APDAMD":
            runs = [timed(method, pair, budget, reg=reg, tol=NEVER) for budget in budgets]
            points = [(seconds, result.value) for seconds, result in runs]
            axes.semilogx(*np.transpose(points), ".-", label=method)
        axes.axhline(otdist.solve(*pair).value, color="black", label="optimum")
        axes.set(title=f"MNIST, η = {eta}", xlabel="seconds")
    figure.axes[0].set_ylabel("value")
    figure.axes[0].legend(fontsize=8)
    return figure


class Work(NamedTuple):
    """Medians over the pairs, of what it takes to reach the tolerance."""

    iterations: float
    updates: float
    seconds: float
    missed: int  # pairs that ran out of iterations first


def work_of(method: str, pairs: list[Pair], reg: float, effort: Effort) -> Work:
    rows, missed, options = [], 0, {"reg": reg, "tol": effort.tol}
    for pair in pairs:
        seconds, result = timed(method, pair, effort.most_iterations, **options)
        iterations = result.iterations / steps_in_an_iteration(method, pair)
        rows.append((iterations, updates_of(method, pair, result, **options), seconds))
        missed += not result.converged
    return Work(*np.median(rows, axis=0), missed)


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.2g}"


def describe(work: Work) -> str:
    text = f"{work.iterations:,.0f}; {work.updates:,.0f}; {number(1e3 * work.seconds)} ms"
    return text + (f" ({work.missed} cut short)" if work.missed else "")


def compare(first: Work, second: Work) -> str:
    ratios = "; ".join(f"{number(ratio)}×" for ratio in np.divide(second[:3], first[:3]))
    return ratios + (" (some cut short)" if first.missed or second.missed else "")


def table(title: str, note: str, subject: str, rows: Iterable[list[str]]) -> str:
    columns = [subject, "Data", *(f"η = {eta}" for eta in REGS)]
    lines = ("| " + " | ".join(line) + " |\n" for line in (columns, ["---"] * len(columns), *rows))
    return f"### {title}\n\n{note}\n\n{''.join(lines)}"


def tables(experiments: list[Experiment], effort: Effort) -> Iterator[str]:
    yield table(
        "After five iterations",
        "The median over the pairs of ln(E₁/E₂). Above 0, the second method has the smaller error.",
        "Methods",
        (
            [", ".join(contest), each.name]
            + [f"{np.median(each.log_ratios(*contest, eta)[:, -1]):.2f}" for eta in REGS]
            for contest in CONTESTS
            for each in experiments
        ),
    )
    work = {
        (method, each.name): [work_of(method, each.pairs, reg, effort) for reg in REGS.values()]
        for method in METHODS
        for each in experiments
        if method != "GCPB" or each.name == "MNIST"  # as in the paper
    }
    yield table(
        "Work to converge",
        f"Iterations; row or column updates; process time. Medians over {effort.pairs} pairs, to "
        f"reach E ≤ {effort.tol:g}. A pair is cut short at {effort.most_iterations:,} iterations.",
        "Method",
        ([*key, *map(describe, by_reg)] for key, by_reg in work.items()),
    )
    yield table(
        "The favoured method against its rival",
        "Its iterations; updates; time, each over the rival's. Below 1×, the claim holds.",
        "Methods",
        (
            [f"{second} against {first}", name, *map(compare, by_reg, work[second, name])]
            for first, second in (*CONTESTS, AGAINST_GCPB)
            for (method, name), by_reg in work.items()
            if method == first
        ),
    )


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    figure.savefig(path, dpi=90)
    Image.open(path).quantize(64).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mnist", nargs="?", type=Path, help="IDX images, for Figures 2 and 3")
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), help="a folder")
    parser.add_argument("--quick", action="store_true", help="two pairs and a loose tolerance")
    arguments = parser.parse_args()

    effort = QUICK if arguments.quick else FULL
    images = {"synthetic": squares(2 * effort.pairs)}
    if arguments.mnist is None:
        print("No MNIST file is given, so only Figure 1 is drawn.", file=sys.stderr)
    else:
        try:
            images["MNIST"] = digits(arguments.mnist, 2 * effort.pairs)
        except (OSError, EOFError, ValueError) as error:
            parser.error(f"cannot read {arguments.mnist}: {error}")
    arguments.output.mkdir(parents=True, exist_ok=True)

    experiments = [
        Experiment(name, list(zip(each[::2], each[1::2], strict=True)))
        for name, each in images.items()
    ]
    figures = [each.figure() for each in experiments]
    if arguments.mnist is not None:
        figures.append(value_against_time(experiments[1].pairs[0], effort))
    for index, figure in enumerate(figures, 1):
        save(figure, arguments.output / f"figure-{index}.png")
    for text in tables(experiments, effort):
        print(text, flush=True)


if __name__ == "__main__":
    main()
