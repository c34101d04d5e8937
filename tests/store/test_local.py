"""Stores on file systems that count their room in their own ways."""

import os

import pytest

from otdist.store.address import open_files
from otdist.util.errors import InputError
from tests.stores import init, small_images


def pretend(monkeypatch, **counts):
    usual = {"blocks": 10**9, "bavail": 10**8, "files": 10**6, "favail": 10**5} | counts
    blocks, files = (
        (usual["blocks"], *[usual["bavail"]] * 2),
        (usual["files"], *[usual["favail"]] * 2),
    )
    disk = os.statvfs_result((4096, 4096, *blocks, *files, 0, 255))
    monkeypatch.setattr(os, "statvfs", lambda _: disk)


@pytest.mark.parametrize(
    "counts",
    [{"favail": -1}, {"files": 0, "favail": 0}, {"bavail": -1}, {"blocks": 0, "bavail": 0}],
)
def test_a_disk_that_keeps_no_count_takes_a_store(tmp_path, monkeypatch, counts):
    pretend(monkeypatch, **counts)
    assert init(small_images(3), tmp_path / "out.zarr").shape == (3, 3)


@pytest.mark.parametrize("counts", [{"favail": 2}, {"bavail": 0}])
def test_a_disk_that_counts_too_little_does_not(tmp_path, monkeypatch, counts):
    pretend(monkeypatch, **counts)
    with pytest.raises(InputError, match="another disk"):
        init(small_images(3), tmp_path / "out.zarr")


def test_a_forked_child_does_not_keep_the_lock(tmp_path):
    files, (waiting, releasing) = open_files(str(tmp_path)), os.pipe()
    with files.lock("lock"):
        if (child := os.fork()) == 0:
            os.read(waiting, 1)
            os._exit(0)
    try:
        with files.lock("lock"):
            assert os.waitpid(child, os.WNOHANG) == (0, 0)  # it is still alive
    finally:
        os.write(releasing, b".")
        os.waitpid(child, 0)
