"""Running an otdist command as a user does, with its wall time and its peak memory."""

import os
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness import report_timing
from tests.processes import OTDIST


class Run(NamedTuple):
    seconds: float  # from the command's start to its end
    driver_bytes: int
    worker_bytes: int  # of the largest


def run_command(*arguments, environment=None, until=None):
    """The command is killed as soon as `until()` is true."""
    command, variables = [*OTDIST, *map(str, arguments)], os.environ | (environment or {})
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    peaks, began = {}, time.perf_counter()
    with psutil.Popen(command, env=variables, **quiet) as driver:
        while True:
            with suppress(psutil.Error, OSError):
                for process in driver, *driver.children(recursive=True):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), _peak_bytes(process))
            if until is not None and until():
                driver.kill()
                break
            with suppress(subprocess.TimeoutExpired):
                messages = driver.communicate(timeout=0.1)[1]
                if driver.returncode:
                    raise RuntimeError(messages)
                break
    seconds = time.perf_counter() - began
    report_timing(f"`otdist {' '.join(Path(str(each)).name for each in arguments)}`", seconds)
    return Run(seconds, peaks.pop(driver.pid), max(peaks.values(), default=0))


def _peak_bytes(process):
    """Linux keeps the peak. Elsewhere the caller's polling has to catch it."""
    status = Path(f"/proc/{process.pid}/status")
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return 1024 * int(peak[1])
    return process.memory_info().rss
