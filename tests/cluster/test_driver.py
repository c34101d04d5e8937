"""The whole program with real workers: how it is started, stopped and killed."""

import signal
import subprocess
import sys

import pytest

import otdist
from tests import processes
from tests.cluster.watching import local_workers
from tests.processes import OTDIST, is_alive, kill, started, wait_until, wait_until_gone
from tests.servers.dask import dask_cluster

CALL = "otdist.run(sys.argv[1], sys.argv[2], tile=4, workers=2)"
# A notebook has no file, and runs its cells inside an event loop.
NOTEBOOK = f"""
import asyncio, sys, otdist
async def cell():
    {CALL}
asyncio.run(cell())
print("once")
"""


@pytest.mark.parametrize("way", ["a script without a main guard", "a notebook on standard input"])
def test_python_needs_no_ceremony(job, tmp_path, way):
    script = tmp_path / "script.py"
    script.write_text(f"import sys, otdist\nprint('once')\n{CALL}")
    program = script if "script" in way else "-"
    command = [sys.executable, program, job.images, job.store]
    done = subprocess.run(command, input=NOTEBOOK, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr
    assert "Warning" not in done.stderr and "distributed" not in done.stderr
    job.assert_finished()


def test_workers_that_expire(job, gate):
    with started(*OTDIST, "run", *job.arguments, "--workers", 2) as driver:
        for _ in range(4):
            gate.let_through(6, driver)
            workers = local_workers(driver)
            kill(*workers)
            wait_until_gone(workers)
        gate.let_through(6, driver)
        family = driver.children(recursive=True)
        driver.kill()
        wait_until_gone(family)
        assert "Giving up" not in driver.communicate()[1]
    finished = job.marks()
    assert 20 <= len(finished) <= 30
    otdist.run(job.images, job.store, tile=4, workers=1)
    job.assert_finished(keeping=finished)


@pytest.mark.parametrize(
    ("workers", "sent", "code"),
    [(1, signal.SIGTERM, 75), (2, signal.SIGTERM, 75), (2, signal.SIGINT, 130)],
)
def test_a_signal_stops_a_run_in_the_middle_of_a_tile(job, gate, workers, sent, code):
    def hear_ctrl_c():  # which a test run in the background would inherit as ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [*OTDIST, "run", *job.arguments, "--workers", workers]
    with started(*command, preexec_fn=hear_ctrl_c) as driver:
        gate.let_through(5, driver)
        family = driver.children(recursive=True)
        driver.send_signal(sent)
        said = driver.communicate(timeout=60)[1]
        assert driver.returncode == code, said
    assert not any(map(is_alive, family))
    assert "Traceback" not in said
    assert 3 <= otdist.open(job.store).status().tiles_done <= 5


def test_the_shortest_time_limit_still_finishes_a_tile(job, gate):
    gate.allow(1)
    done = processes.otdist("run", *job.arguments, "--workers", 2, "--time-limit", "0.001s")
    assert done.returncode == 75
    assert "time limit" in done.stderr
    assert len(job.marks()) == 1


def test_a_worker_that_cannot_see_the_store_gives_one_error(job, tmp_path):
    with (
        dask_cluster(tmp_path) as cluster,
        started(*OTDIST, "run", *job.arguments, "--scheduler", cluster.address) as driver,
    ):
        wait_until(lambda: "Waiting for workers" in driver.stderr.readline(), "the message")
        job.store.rename(tmp_path / "elsewhere")
        cluster.add_worker()
        (said,) = driver.stderr.read().splitlines()
        assert driver.wait() == 1
    assert f"cannot see the store {job.store}" in said
