"""The whole graph of neighbours in a store: with a kill, an append and a sync, and its memory."""

import tempfile
from pathlib import Path

import numpy as np

import otdist
from benchmarks.commands import run_command
from benchmarks.datasets import mnist, turned_and_shifted
from benchmarks.harness import Table, duration, megabytes
from otdist.store.marks import all_marks
from otdist.store.store import Store

K = 10


def run(quick):
    digits = mnist(10_000)
    with tempfile.TemporaryDirectory() as folder:
        return [
            whole_graph(Path(folder), digits, 1000 if quick else 70_000),
            synced_matrix(Path(folder), digits, 200 if quick else 1000),
            memory(Path(folder), digits, 20_000 if quick else 1_000_000),
        ]


def changed(images, spare):
    """1% changes: half of them deletions, which rename all later images, and half replacements."""
    images = images.copy()
    images[50::200] = spare[: len(images[50::200])]
    return np.delete(images, np.s_[150::200], axis=0)


def finished_tiles(store):
    return sum(1 for _ in store.glob("internal/ledger/marks/*/*/*"))


def whole_graph(folder, digits, count):
    path, store, tile = folder / "images.npy", folder / "graph.zarr", min(count // 8, 1024)
    images, spare = np.split(
        turned_and_shifted(digits, count + count // 50), [count + count // 100]
    )
    otdist.neighbors(images[:50], K, workers=1, progress=False)  # which compiles

    def command(today, *flags, until=None):
        np.save(path, today)
        flags = "-k", K, "-o", store, "--tile", tile, "--workers", 1, *flags
        return run_command("neighbors", path, *flags, until=until).seconds

    def require_brute_force(today):
        rows, index = [0, len(today) - 1], otdist.open(store).index
        matrix = otdist.pairwise(today[rows], today)
        matrix[[0, 1], rows] = np.inf
        np.testing.assert_array_equal(index[rows], np.argsort(matrix, kind="stable")[:, :K])

    first = command(images[:count], until=lambda: 2 * tile * finished_tiles(store) >= count)
    first += command(images[:count])
    appended = command(images, "--append")
    require_brute_force(images)
    synced = command(today := changed(images, spare), "--sync")
    require_brute_force(today)
    steps = {
        "The first run, killed halfway and started again": first,
        "`--append`, 1% more images": appended,
        "`--sync`, 0.5% deleted and 0.5% replaced": synced,
    }
    return Table(
        "The whole graph",
        f"The task is to store the {K} neighbours of each of {count:,} rotated and shifted MNIST "
        "digits, under `cityblock`. Times are the wall time of whole commands on one core. After "
        "each change, two rows are checked against brute force.",
        ["Command", "Time", "Share of the first run's time"],
        [[title, duration(seconds), f"{seconds / first:.1%}"] for title, seconds in steps.items()],
    )


def synced_matrix(folder, digits, count):
    path, address = folder / "images.npy", folder / "matrix.zarr"
    rows, seen = [], set()
    for title, today in {
        "The first run": digits[:count],
        "`--sync`": changed(digits[:count], digits[count:]),
    }.items():
        np.save(path, today)
        seconds = run_command("run", path, "-o", address, "--workers", 1, "--sync").seconds
        store, digests = Store.open(str(address)), {image.tobytes() for image in today}
        solved = sum(mark.solved for mark in all_marks(store.files, store.manifest))
        old = len(digests & seen)
        needed, seen = store.tiling.pair_count - old * (old + 1) // 2, digests
        rows.append([title, duration(seconds), f"{solved:,}", f"{needed:,}"])
    return Table(
        "Syncing a matrix",
        f"The first run solves the matrix of {count:,} MNIST digits. Then 0.5% of them are "
        "deleted and 0.5% are replaced. Times are the wall time of whole commands on one core. "
        "The number of pairs solved is read from the store's marks.",
        ["Command", "Time", "Pairs solved", "Pairs with a new image"],
        rows,
    )


def memory(folder, digits, count):
    path, store = folder / "images.npy", folder / "large.zarr"
    np.save(path, turned_and_shifted(digits, count))
    flags = "-k", K, "-o", store, "--workers", 2
    done = run_command("neighbors", path, *flags, until=lambda: finished_tiles(store) >= 3)
    return Table(
        "The memory of a search",
        f"Two workers search for the {K} neighbours of each of {count:,} rotated and shifted "
        "MNIST digits, and write them to a store. The table gives the peak resident memory from "
        "the start until three tiles are finished.",
        ["Driver", "Largest worker", "Time until then"],
        [[megabytes(done.driver_bytes), megabytes(done.worker_bytes), duration(done.seconds)]],
    )
