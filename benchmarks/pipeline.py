"""What the store, Dask and start-up add to the solving: `otdist run` as a user runs it."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import otdist
from benchmarks.datasets import data_path, mnist
from benchmarks.harness import Table, duration, figure, ratio, verdict


class Run(NamedTuple):
    seconds: float  # from the command's start to its exit
    driver_bytes: int
    worker_bytes: int  # of the largest
    matrix: otdist.Matrix


def run(quick):
    count = 300 if quick else 2000
    with tempfile.TemporaryDirectory() as folder:
        return [*main_job(Path(folder), count), start_up(Path(folder))]


def main_job(folder, count):
    images, fewer = mnist(count), round(count / 10**0.5)
    otdist.pairwise(images[:2])
    began = time.perf_counter()
    expected = otdist.pairwise(images)
    in_memory = time.perf_counter() - began
    one, two = (run_mnist(folder, count, workers) for workers in (1, 2))
    small = run_mnist(folder, fewer, workers=2)
    for each in one, two, small:
        size = each.matrix.shape[0]
        np.testing.assert_array_equal(each.matrix.to_numpy(), expected[:size, :size])
    extra, gain = one.seconds / in_memory - 1, one.seconds / two.seconds
    speed = Table(
        "The pipeline",
        f"The first {count:,} MNIST test digits, exact, cityblock, in wall time. `run` is the "
        "whole command: imports, reading, staging, solving, writing and aggregation. `pairwise` "
        "is the call alone, with its solver loaded. The matrices are equal to the bit, and their "
        f"nearest-neighbour accuracy is {two.matrix.summary().accuracy:.2%}.",
        ["Way", "Time", "Against the row above", "Target"],
        [
            ["`pairwise`", duration(in_memory), "", ""],
            ["`run --workers 1`", duration(one.seconds), f"{extra:+.1%}", at_most(extra, 0.15)],
            ["`run --workers 2`", duration(two.seconds), ratio(gain), verdict(gain, 1.7)],
        ],
    )
    memory = Table(
        "Memory at ten times the pairs",
        "Peak resident memory of `run --workers 2` on MNIST.",
        ["Process", f"{fewer:,} digits", f"{count:,} digits", "Growth", "Target"],
        [
            memory_row("Driver", small.driver_bytes, two.driver_bytes),
            memory_row("Worker", small.worker_bytes, two.worker_bytes),
        ],
    )
    return speed, memory


def start_up(folder):
    cache = {"OTDIST_CACHE_DIR": str(folder / "machine-code")}
    arguments = ["sample:digits", "--limit", 500]
    first, later = (run_command(folder / name, arguments, cache) for name in ("first", "later"))
    np.testing.assert_array_equal(first.matrix.to_numpy(), later.matrix.to_numpy())
    return Table(
        "Start-up",
        "Wall time of `otdist run sample:digits --limit 500`, first with an empty cache of "
        "machine code.",
        ["Run", "Time", "Target"],
        [
            ["The first, which compiles", duration(first.seconds), "about 30 s"],
            ["A later one", duration(later.seconds), "about 5 s"],
        ],
    )


def run_mnist(folder, count, workers):
    images = data_path("mnist/t10k-images-idx3-ubyte.gz")
    labels = data_path("mnist/t10k-labels-idx1-ubyte.gz")
    arguments = [images, "--labels", labels, "--limit", count, "--workers", workers]
    return run_command(folder / f"{count}-{workers}", arguments, {})


def run_command(store, arguments, environment):
    command = [sys.executable, "-m", "otdist", "run", "-o", store, *map(str, arguments)]
    peaks, began = {}, time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, env=os.environ | environment, **quiet) as driver:
        while True:
            with suppress(psutil.Error, OSError):
                for process in driver, *driver.children(recursive=True):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), peak_bytes(process))
            with suppress(subprocess.TimeoutExpired):
                messages = driver.communicate(timeout=0.1)[1]
                break
    seconds = time.perf_counter() - began
    if driver.returncode:
        raise RuntimeError(messages)
    return Run(seconds, peaks.pop(driver.pid), max(peaks.values(), default=0), otdist.open(store))


def peak_bytes(process):
    """Linux keeps the peak. Elsewhere the caller's polling has to catch it."""
    status = Path(f"/proc/{process.pid}/status")
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return 1024 * int(peak[1])
    return process.memory_info().rss


def memory_row(name, before, after):
    growth = after / before - 1
    sizes = [f"{figure(size / 1e6)} MB" for size in (before, after)]
    return [name, *sizes, f"{growth:+.1%}", at_most(growth, 0.2)]


def at_most(measured, most):
    return f"at most {most:+.0%}, {'met' if measured <= most else 'MISSED'}"
