"""Free memory under the limits of a queue or a container, laid out as the kernel shows them."""

import pytest

from otdist import memory
from otdist.errors import InputError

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
