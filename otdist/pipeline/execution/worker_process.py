"""The program of a local worker: `python -m otdist.pipeline.execution.worker_process NAME`.

Standard input is a pipe from the driver. It brings the scheduler's address, and its end means that
the driver is gone, however that happened.
"""

import asyncio
import gc
import os
import queue
import sys
import threading


def main(name: str) -> None:
    addresses: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_follow_driver, args=(addresses,), daemon=True).start()
    asyncio.run(_serve(name, addresses))


def _follow_driver(addresses: queue.SimpleQueue[str]) -> None:
    while message := os.read(sys.stdin.fileno(), 4096):
        addresses.put(message.decode())
    os._exit(0)


async def _serve(name: str, addresses: queue.SimpleQueue[str]) -> None:
    gc.disable()  # importing makes many objects and no garbage
    import dask
    from distributed import Worker

    from otdist.pipeline.execution.scheduler import FRUGAL, LOOPBACK

    gc.freeze()
    gc.enable()
    dask.config.set({**FRUGAL, "distributed.worker.http.routes": []})
    worker = await Worker(
        addresses.get(),
        name=name,
        nthreads=1,
        memory_limit=0,  # Dask would pause a worker for memory that it has no way to free
        dashboard=False,
        silence_logs="ERROR",
        **LOOPBACK,
    )
    await worker.finished()
    os._exit(0)  # without waiting for a task that is still running


if __name__ == "__main__":
    main(sys.argv[1])
