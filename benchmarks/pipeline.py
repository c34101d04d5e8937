"""What the store, Dask and start-up add to the solving: `otdist run` as a user runs it."""

import tempfile
import time
from pathlib import Path

import numpy as np

import otdist
from benchmarks.commands import run_command
from benchmarks.datasets import data_path, mnist
from benchmarks.harness import Table, duration, megabytes, ratio


def run(quick):
    count, rounds = (300, 1) if quick else (2000, 5)
    with tempfile.TemporaryDirectory() as folder:
        return [*main_job(Path(folder), count, rounds), start_up(Path(folder))]


def main_job(folder, count, rounds):
    images, fewer = mnist(count), round(count / 10**0.5)
    otdist.pairwise(images[:2])
    run_mnist(folder, 100, workers=2)  # compiles
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        expected = otdist.pairwise(images)
        in_memory = time.perf_counter() - began
        one, two = (run_mnist(folder, count, workers) for workers in (1, 2))
        times.append([in_memory, one.seconds, two.seconds])
    small = run_mnist(folder, fewer, workers=2)
    for matrix in map(otdist.open, folder.glob("*-*")):
        np.testing.assert_array_equal(matrix.to_numpy(), expected[: len(matrix), : len(matrix)])
    accuracy = otdist.open(folder / f"{count}-2").summary().accuracy
    medians = np.median(times, axis=0)
    extra, gain = medians[1] / medians[0] - 1, medians[1] / medians[2]
    cells = [
        (duration(median), duration(each.min()), duration(each.max()))
        for median, each in zip(medians, np.transpose(times), strict=True)
    ]
    speed = Table(
        "The pipeline",
        f"The job is the exact cityblock matrix of the first {count:,} MNIST test digits. Times "
        f"are wall time, over {rounds} rounds. For `run` they cover the whole command: imports, "
        "reading, copying the images into the store, solving, writing and aggregation. For "
        "`pairwise` they cover only the call, with its solver already loaded. The matrices are "
        f"equal to the bit, and their nearest-neighbour accuracy is {accuracy:.2%}.",
        ["Call", "Median", "Fastest round", "Slowest round", "Compared with the row above"],
        [
            ["`pairwise`", *cells[0], ""],
            ["`run --workers 1`", *cells[1], f"{extra:+.1%}"],
            ["`run --workers 2`", *cells[2], ratio(gain)],
        ],
    )
    memory = Table(
        "Memory at ten times the pairs",
        "Peak resident memory of `run --workers 2` on MNIST.",
        ["Process", f"{fewer:,} digits", f"{count:,} digits", "Growth"],
        [
            memory_row("Driver", small.driver_bytes, two.driver_bytes),
            memory_row("Worker", small.worker_bytes, two.worker_bytes),
        ],
    )
    return speed, memory


def start_up(folder):
    cache = {"OTDIST_CACHE_DIR": str(folder / "machine-code")}
    command, stores = ("run", "sample:digits", "--limit", 500), (folder / "first", folder / "later")
    first, later = (run_command(*command, "-o", store, environment=cache) for store in stores)
    np.testing.assert_array_equal(*(otdist.open(store).to_numpy() for store in stores))
    return Table(
        "Start-up",
        "Wall time of `otdist run sample:digits --limit 500`, first with an empty cache of "
        "machine code.",
        ["Run", "Time"],
        [
            ["The first, which compiles", duration(first.seconds)],
            ["A later one", duration(later.seconds)],
        ],
    )


def run_mnist(folder, count, workers):
    images = data_path("mnist/t10k-images-idx3-ubyte.gz")
    labels = data_path("mnist/t10k-labels-idx1-ubyte.gz")
    arguments = [images, "--labels", labels, "--limit", count, "--workers", workers]
    store = folder / f"{count}-{workers}"
    return run_command("run", *arguments, "--overwrite", "-o", store)


def memory_row(name, before, after):
    growth = after / before - 1
    sizes = map(megabytes, (before, after))
    return [name, *sizes, f"{growth:+.1%}"]
