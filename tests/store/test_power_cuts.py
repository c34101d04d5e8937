"""A power cut at any moment leaves the old store or the new one, whole.

The simulated disk knows only what fsync has told it: a file has the bytes, and a folder the names,
that it had when it was last flushed. A deletion or a renaming may still get there early.
"""

import os
import stat
import threading
from pathlib import Path

import numpy as np
import pytest

import otdist
from otdist.products.neighbors.product import NeighborsProduct
from otdist.store.address import open_files
from otdist.store.checked_reads import read_block
from otdist.store.inspection import input_faults
from otdist.store.manifest import read_manifest
from otdist.store.store import Store
from tests.stores import cells, init, nearest, run, search, small_images

X = small_images(7)


class Disk:
    def __init__(self, root, monkeypatch):
        self.root, self.states, self._flushed, self._held = root, [], {}, []
        for path in root, *root.rglob("*"):
            self._note(os.open(path, os.O_RDONLY), path)
        self._lock = threading.Lock()
        monkeypatch.setattr(os, "fsync", self._fsync)

    def _fsync(self, descriptor):
        with self._lock:
            self.cut()
            inode = os.fstat(descriptor).st_ino
            for path in self.root, *self.root.rglob("*"):
                if _inode(path) == inode:
                    self._note(os.open(path, os.O_RDONLY), path)

    def _note(self, descriptor, path):
        self._held.append(descriptor)  # so that no later file gets its inode
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            self._flushed[status.st_ino] = {it.name: it.inode() for it in os.scandir(path)}
        else:
            self._flushed[status.st_ino] = path.read_bytes()

    def cut(self):
        for eager in False, True:
            state = dict(self._survivors(_inode(self.root), Path(), eager))
            if state not in self.states:
                self.states.append(state)

    def _survivors(self, inode, path, eager):
        """An eager disk has also taken in every deletion, and every renaming over a file."""
        flushed = self._flushed.get(inode, {} if (self.root / path).is_dir() else b"")
        if isinstance(flushed, bytes):
            yield path, flushed
            return
        for name, child in flushed.items():
            child = _inode(self.root / path / name) if eager else child
            if child is not None and not name.endswith(".partial"):
                yield from self._survivors(child, path / name, eager)

    def after_each_cut(self, folder):
        """The last is the least that is sure to be on the disk now."""
        self.cut()
        self.states.append(dict(self._survivors(_inode(self.root), Path(), eager=False)))
        for descriptor in self._held:
            os.close(descriptor)
        for number, state in enumerate(self.states):
            for path, content in state.items():
                (folder / str(number) / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / str(number) / path).write_bytes(content)
            yield folder / str(number)


def _inode(path):
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def checked_cells(path):
    """The store's own reading, which raises on any damage."""
    store = Store.open(str(path))
    assert not list(input_faults(store))
    return read_block(store, *map(np.arange, store.tiling.array_shape))["distance"]


@pytest.mark.parametrize(
    "change, today", [("sync", [1, 5, 3]), ("append", [0, 1, 2, 3, 4])], ids=["sync", "append"]
)
def test_no_cell_that_stays_is_lost(tmp_path, monkeypatch, change, today):
    path, new = tmp_path / "out.zarr", otdist.pairwise(X[today])
    old, stays = run(X[:4], path, tile=3).to_numpy(), np.less(today, 4)
    disk = Disk(path, monkeypatch)
    run(X[today], path, **{change: True})
    monkeypatch.undo()
    for state in disk.after_each_cut(tmp_path):
        found = cells(state)
        if len(found) == 4:
            np.testing.assert_array_equal(found, old)
            np.testing.assert_array_equal(checked_cells(state), old)
        else:
            assert ((found == new) | (np.isnan(found) & ~np.outer(stays, stays))).all()
            assert ((checked_cells(state) == new) | ~np.outer(stays, stays)).all()
    assert len(disk.states) > 20
    np.testing.assert_array_equal(checked_cells(state), new)


def test_a_sync_of_neighbors(tmp_path, monkeypatch):
    path, today = tmp_path / "out.zarr", X[[0, 1, 2, 4, 5]]
    old, new = search(X[:6], 1, path)[1], nearest(today, 1)[1]
    disk = Disk(path, monkeypatch)
    init(today, path, product=NeighborsProduct(1), sync=True)
    monkeypatch.undo()
    carried = cells(path)
    assert ((carried == new) | np.isnan(carried)).all() and (carried == new).any()
    for state in disk.after_each_cut(tmp_path):
        assert not list(input_faults(Store.open(str(state))))
        np.testing.assert_array_equal(found := cells(state), old if len(found) == 6 else carried)


def test_an_overwrite_leaves_no_old_cell_among_new_images(tmp_path, monkeypatch):
    path = tmp_path / "out.zarr"
    old = run(X[:4], path, tile=3).to_numpy()
    disk = Disk(path, monkeypatch)
    init(X[4:], path, tile=3, overwrite=True)
    monkeypatch.undo()
    for state in disk.after_each_cut(tmp_path):
        if read_manifest(open_files(str(state))) is not None:
            found = checked_cells(state)
            assert np.array_equal(found, old) if len(found) == 4 else np.isnan(cells(state)).all()
    assert cells(state).shape == (3, 3)


def test_an_export_leaves_the_old_file_or_the_new(tmp_path, monkeypatch):
    matrix, file = run(X[:3], tmp_path / "out.zarr"), tmp_path / "exports/d.npy"
    file.parent.mkdir()
    file.write_bytes(b"old")
    disk = Disk(file.parent, monkeypatch)
    matrix.export(file)
    left = [(state / "d.npy").read_bytes() for state in disk.after_each_cut(tmp_path)]
    assert set(left) == {b"old", file.read_bytes()} and left[-1] != b"old"
