"""A cell is NaN or right, wherever a writer stops, and however late it comes back.

Python's audit hook sees each change to a file just before it happens. The tests use it to look at
the store as a kill at that moment would leave it, or to let another writer in.
"""

import itertools
import shutil
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import zarr

import otdist
from otdist.pipeline.tile_task import solve_tile
from otdist.store.checked_reads import read_block
from otdist.store.faults import Inaccessible
from otdist.store.inspection import derived_faults
from otdist.store.store import Store
from otdist.store.tiles import write_tile
from otdist.store.tiling import Tile
from otdist.util.errors import RunStopped
from tests.processes import otdist as otdist_command
from tests.stores import SINKHORN, cells, init, marks, run, small_images, snapshot, work

X, Y = small_images(5), small_images(5, seed=1)

_listeners = []


def _audit(event, arguments):
    changes = event in ("os.rename", "os.remove") or (event == "open" and arguments[1] == "w")
    if changes and _listeners:
        listener = _listeners.pop()  # so that it does not hear its own changes
        try:
            listener(str(arguments[0]))
        finally:
            _listeners.append(listener)


sys.addaudithook(_audit)


@contextmanager
def before_each_change(listener):
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.clear()


def states_on_the_way(path, action):
    """Copies of the store, as a kill before each change to its files would leave it."""
    copies = []

    def copy(file):
        # A half-written file shows in the state before its renaming, so its opening adds nothing.
        if Path(file).exists() or not file.endswith(".partial"):
            copies.append(shutil.copytree(path, path.with_name(f"killed-{len(copies)}")))

    with before_each_change(copy):
        action()
    assert len(copies) > 20
    return copies


def matrix_in(path):
    """As Zarr reads it; None before an init has finished."""
    if (path / "zarr.json").exists() and "id" in zarr.open_group(path, mode="r").attrs:
        return cells(path)
    return None


def is_nan_or_right(found, right):
    right = right[: len(found), : len(found)]
    return bool((np.isnan(found) | (found == right)).all())


def test_a_kill_anywhere_in_a_run(tmp_path):
    path, right = tmp_path / "out.zarr", otdist.pairwise(X)
    for state in states_on_the_way(path, lambda: run(X, path, tile=3)):
        found = matrix_in(state)
        assert found is None or is_nan_or_right(found, right)
        assert np.array_equal(run(X, state, tile=3).to_numpy(), right)


def test_a_kill_anywhere_in_an_append_loses_nothing(tmp_path):
    path, wider = tmp_path / "out.zarr", np.concatenate([X[:3], X[3:] + 0.5])
    other = np.concatenate([X[:3], Y[:1]])
    old = run(X[:3], path, tile=2).to_numpy()
    for state in states_on_the_way(path, lambda: run(wider, path, append=True)):
        found = cells(state)
        assert np.array_equal(found[:3, :3], old) and is_nan_or_right(found, otdist.pairwise(wider))
        # An append that was not committed has left no trace, so another may take its place.
        images = other if len(found) == 3 else wider
        assert np.array_equal(run(images, state, append=True).to_numpy(), otdist.pairwise(images))


def test_a_kill_anywhere_in_a_sync_leaves_the_old_store_or_the_new(tmp_path):
    path, today = tmp_path / "out.zarr", np.stack([X[1], Y[0], X[3]])
    old, new = run(X[:4], path, tile=2).to_numpy(), otdist.pairwise(today)
    states = states_on_the_way(path, lambda: init(today, path, sync=True))
    for number, state in enumerate(states):
        group = zarr.open_group(state, mode="r")
        found = group["distance"][:]
        assert len(found) == len(group["row"][:]) == len(group["column"][:])
        if len(found) == 4:
            assert np.array_equal(found, old)
        else:
            assert is_nan_or_right(found, new) and np.isnan(found).sum() == 5
        if number % 8 == 0:  # another sync may take the place of one that was not committed
            images = X[[3, 2, 0]] if len(found) == 4 else today
            assert np.array_equal(run(images, state, sync=True), otdist.pairwise(images))


def test_a_kill_while_a_tile_is_filled_keeps_what_a_sync_carried_over(tmp_path):
    path, today = tmp_path / "out.zarr", np.stack([X[0], Y[0], X[2], Y[1]])
    run(X[:4], path, tile=2, **SINKHORN)
    init(today, path, sync=True, solving=SINKHORN)
    for state in states_on_the_way(path, lambda: work(path)):
        carried = read_block(Store.open(str(state)), np.array([0, 2]), np.array([0, 2]))
        assert np.array_equal(carried["distance"], cells(path)[::2, ::2])
    assert len(marks(path)) == 3


def test_a_sync_of_an_embedding_keeps_its_rows_throughout_and_then_its_summary(tmp_path):
    path, today = tmp_path / "out.zarr", np.stack([X[0], Y[0], X[2]])
    options = {"method": "sliced", "store": path, "workers": 1, "progress": False}
    old = otdist.embed(X[:3], tile=3, **options)
    for state in states_on_the_way(path, lambda: otdist.embed(today, sync=True, **options)):
        rows = read_block(Store.open(str(state)), np.array([0, 2]), np.arange(old.shape[1]))
        assert np.array_equal(rows["embedding"], old[::2])
    otdist.embed(today, sync=True, **options)
    assert not list(derived_faults(Store.open(str(path))))


def test_a_kill_anywhere_in_an_overwrite_leaves_no_mixture(tmp_path):
    path, old, new = tmp_path / "out.zarr", otdist.pairwise(X), otdist.pairwise(Y)
    run(X, path, tile=3)
    for state in states_on_the_way(path, lambda: init(Y, path, tile=3, overwrite=True)):
        found = matrix_in(state)
        if found is None or not np.array_equal(found, old):
            assert found is None or np.isnan(found).all()
            assert np.array_equal(run(Y, state, tile=3).to_numpy(), new)


@pytest.mark.parametrize("change", [{"append": True}, {"overwrite": True}], ids=str)
def test_a_shard_from_before_a_change_stops_and_writes_nothing(tmp_path, change):
    stale = init(X[:3], tmp_path, tile=2)
    solve_tile(stale.handle, Tile(0, 0))
    run(X, tmp_path, **change)
    before = snapshot(tmp_path)
    with pytest.raises(RunStopped, match="appended to, overwritten or removed"):
        solve_tile(stale.handle, Tile(0, 1))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("moment", [0, 3, 4])
@pytest.mark.parametrize(
    ("images", "change"),
    [(X, {"append": True}), (Y, {"overwrite": True})],
    ids=["append", "overwrite"],
)
def test_a_writer_that_is_overtaken_in_mid_write_spoils_nothing(tmp_path, moment, images, change):
    init(X[:3], tmp_path, tile=2)
    stale, tile, changes = work(tmp_path), Tile(0, 1), itertools.count()
    values = stale.read_cells(tile)

    def overtake(_):
        if next(changes) == moment:
            overtaker = otdist_command("run", source, "-o", tmp_path, "--tile", 2, *flags)
            assert overtaker.returncode == 0, overtaker.stderr

    source, flags = tmp_path / "images.npy", [f"--{flag}" for flag in change]
    np.save(source, images)
    with before_each_change(overtake), suppress(RunStopped, Inaccessible):
        write_tile(stale, tile, values, 2, time.time())
    right = otdist.pairwise(images)
    assert cells(tmp_path).shape == (5, 5) and is_nan_or_right(cells(tmp_path), right)
    assert otdist.open(tmp_path).status().complete == (not np.isnan(cells(tmp_path)).any())
    assert np.array_equal(run(images, tmp_path, append=True).to_numpy(), right)
