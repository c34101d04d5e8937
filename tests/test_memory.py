"""Free memory under the limits of a queue or a container, laid out as the kernel shows them."""

import resource
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import otdist
from otdist.images.input_file import InputFile
from otdist.util import memory
from otdist.util.errors import InputError
from tests import processes
from tests.stores import image_folder, small_images

MB = 10**6


@pytest.mark.parametrize(
    ("kind", "membership", "root", "job", "files", "unlimited"),
    [
        ("cgroup2", "0::/slurm/job/task", "/", "slurm/job", ("max", "current", ""), "max"),
        ("cgroup2", "0::/task", "/", "", ("max", "current", ""), "max"),
        (
            "cgroup",
            "5:cpu:/other\n4:memory:/docker/abc/task\n0::/",
            "/docker/abc",
            "",
            ("limit_in_bytes", "usage_in_bytes", "total_"),
            2**63 - 4096,
        ),
    ],
)
def test_the_limit_of_a_group_above_counts_and_its_cached_files_give_way(
    tmp_path, monkeypatch, kind, membership, root, job, files, unlimited
):
    mount, (limit, usage, prefix) = tmp_path / "groups", files
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "mountinfo").write_text(f"30 1 0:26 {root} {mount} rw shared:4 - {kind} none rw")
    for group, most in (mount / job, 100 * MB), (mount / job / "task", unlimited):
        group.mkdir(parents=True)
        (group / f"memory.{limit}").write_text(f"{most}\n")
        (group / f"memory.{usage}").write_text(f"{90 * MB}\n")
        (group / "memory.stat").write_text(f"anon 1\n{prefix}inactive_file {50 * MB}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)

    assert memory.free_memory() == 60 * MB
    memory.require_memory(60 * MB, "This", "Use less.")
    with pytest.raises(InputError, match="under the limit of this job or container"):
        memory.require_memory(61 * MB, "This", "Use less.")


@pytest.mark.parametrize(
    ("limit", "option"), [(resource.RLIMIT_AS, "--resize"), (resource.RLIMIT_DATA, "--pad")]
)
def test_a_frame_too_large_for_a_ulimit_is_bad_input(tmp_path, limit, option):
    np.save(tmp_path / "x.npy", small_images(3))
    done = processes.otdist(
        *("run", "x.npy", "-o", "out.zarr", option, "11000x11000"),
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(limit, (3 * 2**30, 3 * 2**30)),
    )
    assert done.returncode == 2
    assert "121,000,000 pixels needs" in done.stderr and "under the limit" in done.stderr
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    "options", [{"resize": 2 * [5000]}, {"pad": 2 * [5000]}, {"pad": 2 * [5000], "resize": (4, 4)}]
)
def test_python_refuses_a_frame_too_large_before_it_makes_one(monkeypatch, options):
    monkeypatch.setattr(memory, "free_memory", lambda: 100 * MB)
    X = small_images(2)
    for call in (
        lambda: otdist.solve(*X, **options),
        lambda: otdist.pairwise(X, **options),
        lambda: otdist.paired(X, X, **options),
        lambda: otdist.neighbors(X, 1, **options),
        lambda: otdist.barycenter(X, **options),
    ):
        with pytest.raises(InputError, match=r"(5000x5000|25,000,000) pixels needs"):
            call()


def test_an_axis_too_long_to_resize(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 100 * MB)
    with pytest.raises(InputError, match="Resizing an axis of 3,000,000 pixels"):
        otdist.solve(*small_images(2), resize=(1, 3_000_000))


def test_frames_that_fit_in_pairs_but_not_all_together(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 35 * MB)
    with pytest.raises(InputError, match="Holding 40 images of 1000x1000 pixels"):
        otdist.pairwise(small_images(40), pad=(1000, 1000))


def test_frames_that_would_fill_the_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=35 * MB))
    X = small_images(40)
    for source in X, image_folder(tmp_path, {f"{n}.png": it for n, it in enumerate(X)}):
        with pytest.raises(InputError, match=r"40 images of 1000x1000 pixels need .* TMPDIR"):
            otdist.pairwise(source, pad=(1000, 1000))


def test_an_image_is_not_skipped_as_bad_for_a_lack_of_memory(tmp_path, monkeypatch, command):
    def fail(*_):
        raise MemoryError

    small, large = small_images(1)[0], small_images(1, shape=(500, 600))[0]
    image_folder(tmp_path / "in", {"large.png": large, "small.png": small})
    monkeypatch.setattr(InputFile, "read_bytes", fail)
    done = command("run in -o out.zarr --skip-bad --resize 5x6")
    assert done.code == 2 and "large.png" in done.err and "needs more memory" in done.err


def test_the_solver_refuses_a_frame_before_any_image_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 200 * MB)
    monkeypatch.setattr(
        "otdist.images.collecting.stack_reader.prepare", lambda *_: pytest.fail("made one")
    )
    with pytest.raises(InputError, match="4,000,000 pixels needs"):
        otdist.run(small_images(2), tmp_path / "out.zarr", resize=(2000, 2000), workers=1)
