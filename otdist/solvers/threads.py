"""Work shared among threads, all of which end at the first error or at Ctrl-C."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from otdist.util.interruption import abandoned_when, checkpoint
from otdist.util.progress import Advance

Job = TypeVar("Job")


def share_among_threads(
    jobs: Iterator[Job],
    work: Callable[[Iterator[Job], Advance], None],
    workers: int,
    advance: Advance,
) -> None:
    """Each thread calls `work` once. Only one at a time draws from `jobs`, or reports progress."""
    if workers == 1:
        work(jobs, advance)
        return
    giving_up, taking, reporting = threading.Event(), threading.Lock(), threading.Lock()

    def take() -> Iterator[Job]:
        while True:
            with taking:
                job = next(jobs, None)
            if job is None:
                return
            yield job

    def report(count: int) -> None:
        checkpoint()
        with reporting:
            advance(count)

    def serve() -> None:
        with abandoned_when(giving_up.is_set):
            work(take(), report)

    with ThreadPoolExecutor(workers) as pool:
        try:
            threads = [pool.submit(serve) for _ in range(workers)]
            for thread in wait(threads, return_when=FIRST_EXCEPTION).done:
                thread.result()
        finally:
            giving_up.set()  # after Ctrl-C or an error, the others end too
