"""A matrix of 70,000 images, and an append."""

import tempfile
import time
from pathlib import Path

import numpy as np

import otdist
from benchmarks.commands import run_command
from benchmarks.datasets import mnist
from benchmarks.harness import Table, duration, megabytes
from otdist.store.marks import Mark, all_marks
from otdist.store.store import Store

SHIFTS = (0, 0), (0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, -1)


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        return [
            large_matrix(Path(folder), 100 if quick else 10_000),
            append(Path(folder), 200 if quick else 2000),
        ]


def large_matrix(folder, digits):
    images, store = folder / "images.npy", folder / "large.zarr"
    np.save(images, np.concatenate([np.roll(mnist(digits), shift, (1, 2)) for shift in SHIFTS]))

    def finished_tiles():
        return sum(1 for _ in store.glob("internal/ledger/marks/*/*/*"))

    def until_one_more_tile():
        time.sleep(0.5)  # for the workers of a killed driver to end
        before = finished_tiles()
        return run_command("run", images, "-o", store, until=lambda: finished_tiles() > before)

    steps = [
        ("`init`", run_command("init", images, "-o", folder / "staged.zarr")),
        ("`run`, from nothing to its first tile", until_one_more_tile()),
        ("The same after SIGKILL, to its next tile", until_one_more_tile()),
        ("`status`", run_command("status", store)),
    ]
    opened = Store.open(str(store))
    mark_every_tile(opened)
    steps.append(("`status`, with every tile marked", run_command("status", store)))
    rows = [[title, duration(done.seconds), megabytes(done.driver_bytes)] for title, done in steps]
    tiling = opened.tiling
    return Table(
        "A matrix of 70,000 images",
        f"The images are the MNIST test digits, each at {len(SHIFTS)} positions. They make "
        f"{tiling.pair_count:,} pairs, in {tiling.tile_count:,} tiles of side {opened.tile}. "
        "Times are the wall time of whole commands. For the last row the marks are written "
        "without solving the tiles, because `status` reads nothing but the marks.",
        ["Command", "Time", "Driver's peak memory"],
        rows,
    )


def mark_every_tile(store):
    for tile in store.tiling.tiles():
        mark = Mark(tile, store.tiling.extent(tile), 0, 0, store.tiling.pairs(tile), 0, 1)
        store.files.write(mark.key(store.manifest), b"")
    assert store.status().complete


def append(folder, count):
    images, store = mnist(count + count // 100), folder / "growing.zarr"
    rows, works = [], []
    for title, size in ("The first run", count), ("`--append`", len(images)):
        began = time.time()
        otdist.run(images[:size], store, append=True, workers=1, progress=False)
        seconds = time.time() - began
        opened = Store.open(str(store))
        marks = all_marks(opened.files, opened.manifest)
        marks = [mark for mark in marks if mark.began >= 1000 * began]
        pairs = sum(mark.solved for mark in marks)
        works.append(sum(mark.ended - mark.began for mark in marks) / 1000)
        share = f"{works[-1] / works[0]:.1%}"
        rows.append([title, f"{pairs:,}", duration(works[-1]), share, duration(seconds)])
    np.testing.assert_array_equal(otdist.open(store)[-1], otdist.pairwise(images[-1:], images)[0])
    return Table(
        "Appending 1%",
        f"`otdist.run` solves {count:,} MNIST digits with one worker, and then appends "
        f"{len(images) - count} more. The solving time is the time spent within tile tasks, "
        "including their reading and writing.",
        ["Run", "Pairs", "Solving time", "Share of the first run's solving time", "Whole call"],
        rows,
    )
