"""A killed job on a real S3 server."""

import pytest

import otdist
from tests import processes
from tests.cluster.watching import Job, local_workers
from tests.processes import OTDIST, is_alive, kill, started, wait_until, wait_until_gone

pytestmark = pytest.mark.s3


def test_a_job_resumes_after_its_workers_and_its_driver_are_killed(s3_bucket, forty_images):
    job = Job(*forty_images, store=f"{s3_bucket}/killed.zarr")

    def wait_for_tiles(count):
        wait_until(lambda: len(job.marks()) >= count or not is_alive(driver), f"{count} tiles")

    with started(*OTDIST, "run", *job.arguments, "--workers", 2) as driver:
        assert any("New 40 x 40 matrix" in line for line in driver.stderr)
        wait_for_tiles(3)
        kill(*local_workers(driver))
        wait_for_tiles(len(job.marks()) + 3)
        family = driver.children(recursive=True)
        driver.kill()
        wait_until_gone(family)
    finished = job.marks()
    assert not otdist.open(job.store).status().complete

    resumed = processes.otdist("run", *job.arguments, "--workers", 1)
    assert resumed.returncode == 0 and "Unclosed" not in resumed.stderr, resumed.stderr
    job.assert_finished(keeping=finished)
