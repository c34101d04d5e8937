"""Asking SGE for a job's cores and memory, which dask-jobqueue leaves out.

A request reserves memory only if the site has made that resource consumable, and sites choose
different ones. Any other request merely picks a node that has enough free at that moment.
"""

import math
import re
from contextlib import suppress
from typing import NamedTuple

from otdist.execution.batch.systems import CommandFailed, call

# In the order of preference. The last two limit a job's address space, so they come last.
_ADDRESS_SPACE = ("h_vmem", "h_data")
_MEMORY = ("mem_free", "m_mem_free", "virtual_free", "h_rss", *_ADDRESS_SPACE)
# Each process maps libraries and thread stacks that it hardly touches: a worker, about 450 MB.
_UNTOUCHED_BYTES = 1 << 30
_ANSWER_SECONDS = 10
_NOT_RESERVED = (
    "SGE will not reserve the jobs' memory, as far as `qconf -sc` shows, so other jobs on a node "
    "may take it. If your site has a resource for memory, ask for it with resource_spec."
)


class ResourceRequest(NamedTuple):
    directives: list[str]
    warning: str | None = None


def request(
    asked: str, environment: str, cores: int, processes: int, memory: int
) -> ResourceRequest:
    """Return what to add to the user's own requests, `asked`, so a job gets `memory` bytes."""
    slots = [f"-pe {environment} {cores}"] if cores > 1 and not _asks_for_slots(asked) else []
    if re.search(r"(mem\w*|rss|h_data|_free|\b[mv]f)=", asked):
        return ResourceRequest(slots)
    consumable = _consumable_resources()
    name = next((name for name in _MEMORY if name in (consumable or {})), None)
    if consumable is None or name is None:
        # SGE multiplies a consumable resource by the job's slots. If the site does not say which
        # those are, mem_free may be one, so it is asked for by the slot.
        share = memory / cores if consumable is None else memory
        return ResourceRequest([*slots, _limit("mem_free", share)], _NOT_RESERVED)
    if name in _ADDRESS_SPACE:
        memory += (processes + 1) * _UNTOUCHED_BYTES  # the workers, and their nannies' process
    is_for_each_slot = consumable[name] == "YES"  # and not JOB or HOST
    return ResourceRequest([*slots, _limit(name, memory / cores if is_for_each_slot else memory)])


def _asks_for_slots(asked: str) -> bool:
    return bool(re.search(r"(^|\s)-pe\s", asked))


def _limit(name: str, size: float) -> str:
    return f"-l {name}={math.ceil(size / 2**20)}M"


def _consumable_resources() -> dict[str, str] | None:
    """Return how the site counts each resource that a job may reserve, or None if unknown."""
    with suppress(CommandFailed):
        rows = map(str.split, call(["qconf", "-sc"], seconds=_ANSWER_SECONDS).splitlines())
        return {
            name: consumable
            for name, _, _, _, requestable, consumable, *_ in (row for row in rows if len(row) > 5)
            if requestable != "NO" and consumable != "NO"
        }
    return None
