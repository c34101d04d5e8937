"""How many workers one driver, with its scheduler, keeps busy."""

import asyncio
import gc
import subprocess
import sys
import time
from contextlib import ExitStack

import dask

from benchmarks.harness import Table, duration, figure
from otdist.execution.base import Pool
from otdist.execution.dask_executor import DaskExecutor
from otdist.execution.keys import new_key, security_from
from otdist.execution.scheduler import FRUGAL, LOOPBACK, own_scheduler
from otdist.execution.stopping import StopSignal
from otdist.execution.worker import PrivateWorker
from tests.data import ROOT
from tests.processes import started, wait_until

TILE_SECONDS = 4.0  # the least that a default tile takes when it is cut for 1,000 workers
ROUNDS = 7
WORKERS_A_PROCESS = 250


class Crowd(Pool):
    def __init__(self, connected):
        self.connected = connected

    @property
    def size(self):
        return len(self.connected)

    def maintain(self, tasks):
        if not self.connected:
            raise RuntimeError("The workers are gone")


def run(quick):
    workers, seconds = (10, 0.1) if quick else (1000, TILE_SECONDS)
    key = new_key()
    options = {**LOOPBACK, "security": security_from(key)}
    with own_scheduler(options) as (scheduler, client), StopSignal() as stop, ExitStack() as held:
        for first in range(0, workers, WORKERS_A_PROCESS):
            count = min(WORKERS_A_PROCESS, workers - first)
            command = sys.executable, "-m", __name__, scheduler.address, count
            pipes = {"stdin": subprocess.PIPE, "stdout": None, "stderr": None}
            with held.enter_context(started(*command, cwd=ROOT, **pipes)).stdin as pipe:
                pipe.write(key)
        wait_until(lambda: len(scheduler.workers) == workers, "the workers", seconds=600)
        executor, clocks = DaskExecutor(client, Crowd(scheduler.workers), stop), []
        for outcome in executor.map(time.sleep, [seconds] * (ROUNDS * workers)):
            assert outcome.error is None, outcome.error
            clocks.append((time.perf_counter(), time.process_time()))
    # Without the first and the last rounds, in which the workers are not all at work.
    steady = clocks[2 * workers : -2 * workers + 1]
    wall, cpu = (end - start for start, end in zip(steady[0], steady[-1], strict=True))
    tasks = len(steady) - 1
    row = [figure(tasks / wall), duration(cpu / tasks), figure(tasks / cpu)]
    return [
        Table(
            "Feeding 1,000 workers",
            f"The test starts {workers:,} real Dask workers on the loopback interface, packed "
            f"into a few processes. Each task sleeps for {seconds:g} s instead of solving a tile. "
            "The driver's time includes that of its scheduler and of handling the workers' "
            "heartbeats. The last column is the inverse of that time: the rate that the driver "
            "could sustain with a core to itself. In this test the workers compete for its core.",
            ["Tasks per second", "Driver's time per task", "Most tasks per second on one core"],
            [row],
        )
    ]


async def serve(address, count, key):
    dask.config.set({**FRUGAL, "distributed.worker.http.routes": []})
    options = {"nthreads": 1, "memory_limit": 0, "security": security_from(key), "silence_logs": 50}
    gc.disable()
    crowd = [await PrivateWorker(address, **options, **LOOPBACK) for _ in range(count)]
    for worker in crowd:  # a thousand workers' own chores would fill this machine
        for name, chore in worker.periodic_callbacks.items():
            if name != "heartbeat":
                chore.stop()
    await crowd[0].finished()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), sys.stdin.read()))
