"""`otdist check`, on disks and workers with and without faults. S3 and Slurm are in cluster/."""

import errno
import fcntl
from pathlib import Path

import pytest

from otdist.execution import trial
from otdist.pipeline import preflight
from otdist.pipeline.stages import locked
from otdist.store.address import open_files
from otdist.store.trial import trial_folder
from tests.cli.test_stage_commands import expect
from tests.servers.dask import dask_cluster
from tests.stores import init, small_images, snapshot

X = small_images(3)


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, errno.errorcode[code])

    return refuse


def failures(store, *flags):
    lines = expect(1, "check", store, *flags).stdout.splitlines()
    return dict(line.split(": FAILED. ") for line in lines if "FAILED" in line)


def test_a_sound_place_passes_and_is_left_as_it_was(tmp_path):
    said = expect(0, "check", tmp_path / "new" / "out.zarr", "--workers", 1).stdout
    subjects = [line.partition(": ok.")[0] for line in said.splitlines()]
    assert subjects == ["Writes", "Renames", "Deletes", "The lock", "Room", "A worker", "Memory"]
    assert not list(tmp_path.iterdir())

    store = init(X, tmp_path / "out.zarr").address
    before = snapshot(store)
    with locked(store):
        expect(0, "check", store, "--workers", 1)
    assert snapshot(store) == before
    assert "other than an otdist store" in expect(2, "check", tmp_path).stderr


def test_a_check_under_way_or_killed_does_not_keep_a_store_from_being_made(tmp_path):
    with trial_folder(open_files(str(tmp_path))) as folder:
        folder.write("file", b"x")
        assert init(X, tmp_path).shape == (3, 3)


@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "subject", "words"),
    [
        (Path, "write_bytes", refusing(errno.EROFS), "Writes", "read-only"),
        (Path, "replace", refusing(errno.ENOSYS), "Renames", "ENOSYS"),
        (fcntl, "flock", refusing(errno.ENOSYS), "The lock", "has no locks"),
        (preflight, "_sees_lock", lambda _: False, "The lock from there", "within one machine"),
        (trial, "free_memory", lambda: 10**8, "Memory", "more memory"),
    ],
)
def test_a_fault_is_named(tmp_path, monkeypatch, owner, name, stand_in, subject, words):
    monkeypatch.setattr(owner, name, stand_in)
    assert words in failures(tmp_path / "out.zarr", "--workers", 1)[subject]


def test_a_cluster_without_a_worker_or_with_an_unfit_one(tmp_path):
    (tmp_path / "otdist.py").write_text('__version__ = "0.0"')
    with dask_cluster(tmp_path) as cluster:
        arguments = tmp_path / "out.zarr", "--scheduler", cluster.address
        assert "No worker answered" in expect(75, "check", *arguments, "--time-limit", 0.5).stderr
        cluster.add_worker(PYTHONPATH=str(tmp_path))
        assert "runs otdist 0.0" in failures(*arguments)["A worker"]
