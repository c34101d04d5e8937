"""The memory that this process may still take, and the refusal of work that needs more."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from otdist.util.errors import InputError

# Asking the system for its free memory takes longer than solving a pair that needs less than this.
_NEGLIGIBLE_BYTES = 2**25
_PROCESS = Path("/proc/self")
# For each version of cgroups: the files of the limit and of the use, and the prefix of the
# statistics that count the groups below too.
_CGROUP_FILES = {
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": ("memory.max", "memory.current", ""),
}


def require_memory(size: float, purpose: str, way_out: str) -> None:
    """Refuse work that needs `size` bytes, more than is free."""
    if size < _NEGLIGIBLE_BYTES or size <= (free := free_memory()):
        return
    limited = min(_left_by_limits(), default=size) <= free
    where = " under the limit of this job or container, which you could raise" if limited else ""
    raise InputError(
        f"{purpose} needs {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free"
        f"{where}. {way_out}"
    )


def free_memory() -> int:
    """Bytes, within the machine and within the limits that a queue or a container sets."""
    return max(min([psutil.virtual_memory().available, *_left_by_limits()]), 0)


def _left_by_limits() -> Iterator[int]:
    for version, group in _memory_cgroups():
        limit_file, usage_file, prefix = _CGROUP_FILES[version]
        with suppress(OSError, ValueError):  # no such controller, or the limit is "max"
            left = int((group / limit_file).read_text()) - int((group / usage_file).read_text())
            statistics = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
            # Cached files count as used, but give way.
            cached = (statistics.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
            yield left + sum(map(int, cached))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        taken = process.memory_info()
        # `ulimit -v` and `ulimit -d`, which is how SGE enforces h_vmem and h_data.
        for kind, used in (psutil.RLIMIT_AS, taken.vms), (psutil.RLIMIT_DATA, taken.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - used


def _memory_cgroups() -> Iterator[tuple[str, Path]]:
    """This process's group and those above it: Slurm limits the job, and not each task in it."""
    try:
        memberships = (_PROCESS / "cgroup").read_text().splitlines()
        mounts = (_PROCESS / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return
    paths = {}
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    for fields in map(str.split, mounts):
        root, mount_point, version = fields[3], Path(fields[4]), fields[fields.index("-") + 1]
        # A container sees only its own part of the tree, from `root` down.
        if version in paths and paths[version].is_relative_to(root):
            below = paths[version].relative_to(root)
            yield from ((version, mount_point / each) for each in (below, *below.parents))
