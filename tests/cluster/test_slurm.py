"""`--cluster` and the scripts of cluster/ on a real Slurm."""

import shlex
import shutil
import subprocess

import psutil
import pytest
import yaml

from tests.cli.test_stage_commands import expect
from tests.data import ROOT
from tests.execution.callers import assert_only_the_key_opens, listening
from tests.processes import OTDIST, started, wait_until
from tests.servers.slurm import jobs, slurm_command, wait_for_empty_queue

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("slurm", "otdist_on_path")]

SCRIPTS = ROOT / "cluster"


@pytest.fixture
def run_on_cluster(job, tmp_path):
    """The arguments of a run with cluster/slurm.yaml, cut down to one node and changed so."""

    def arguments(**changes):
        settings = yaml.load((SCRIPTS / "slurm.yaml").read_text(), yaml.BaseLoader) | {
            "jobs": 2,
            "cores": 1,
            "log_directory": str(tmp_path / "the logs"),
            "local_directory": str(tmp_path / "the scratch"),
            "scheduler_options": {"host": "127.0.0.1"},
        }
        (tmp_path / "slurm.yaml").write_text(yaml.dump(settings | changes))
        return ["run", *job.arguments, "--cluster", tmp_path / "slurm.yaml"]

    return arguments


def submit_array(*arguments):
    command = [SCRIPTS / "submit-array.sh", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def log_of(folder, pattern):
    (log,) = folder.glob(pattern)
    return log.read_text()


def test_cancelled_jobs_are_replaced(job, gate, run_on_cluster):
    with started(*OTDIST, *run_on_cluster()) as driver:
        gate.let_through(10, driver)
        finished, cancelled = job.marks(), jobs()
        assert len(cancelled) == 2
        slurm_command("scancel", *cancelled)
        wait_until(lambda: not set(jobs()) & set(cancelled), "the jobs to end", pause=0.2)
        gate.open()
        summary, said = driver.communicate(timeout=120)
        assert driver.returncode == 0, said
    assert "Waiting for workers from Slurm job" in said and "Traceback" not in said
    assert "Medoid" in summary
    job.assert_finished(keeping=finished)
    assert not jobs("PD,R")


def test_a_caller_without_the_key_is_turned_away(job, gate, run_on_cluster, tmp_path):
    def processes_of_the_job():
        lines = slurm_command("scontrol", "listpids", number).splitlines()[1:]
        return [psutil.Process(int(line.split()[0])) for line in lines]

    logs = tmp_path / "the logs"
    with started(*OTDIST, *run_on_cluster(jobs=1, cores=2)) as driver:
        gate.let_through(3, driver)
        (number,), (key_file,) = jobs(), logs.glob(".otdist-key-*")
        key = key_file.read_text()
        assert key_file.stat().st_mode & 0o777 == 0o600
        # The scheduler, two nannies and two workers. An HTTP port would be one more.
        wait_until(lambda: len(listening(*processes_of_the_job())) >= 4, "both workers")
        addresses = listening(driver, *processes_of_the_job())
        assert len(addresses) == 5
        for address in addresses:
            assert_only_the_key_opens(address, key)
        shown = [slurm_command("scontrol", "write", "batch_script", number, "-")]
        shown += [f"{each.cmdline()} {each.environ()}" for each in processes_of_the_job()]
        gate.open()
        shown += driver.communicate(timeout=120)
        assert driver.returncode == 0, shown[-1]
    job.assert_finished()
    assert not key_file.exists()
    shown += [log.read_text() for log in logs.iterdir()]
    assert not any(key.splitlines()[-2] in text for text in shown)


def test_adaptive_jobs_of_two_workers_end_when_their_driver_is_killed(job, gate, run_on_cluster):
    with started(*OTDIST, *run_on_cluster(jobs={"max": 1}, cores=2)) as driver:
        gate.let_through(5, driver)
        assert jobs(fields="%C") == ["2"]
        driver.kill()
    gate.open()
    wait_for_empty_queue()


def test_check_tries_one_job_of_those_in_the_file(job, run_on_cluster):
    before = len(jobs("all"))
    said = expect(0, "check", job.store, *run_on_cluster(jobs=3)[-2:]).stdout
    assert "A worker: ok" in said and "Memory: ok" in said
    assert len(jobs("all")) == before + 1 and not jobs("PD,R")


def test_a_wait_is_explained_and_sigterm_withdraws_the_jobs(run_on_cluster):
    with started(*OTDIST, *run_on_cluster(queue="closed")) as driver:
        wait_until(lambda: "PENDING (PartitionDown)" in driver.stderr.readline(), "the reason")
        driver.terminate()
        assert driver.wait(60) == 75
    assert not jobs()


@pytest.mark.parametrize(
    ("change", "complaints"),
    [
        ({"queue": "absent"}, ["Slurm refused a worker job", "invalid partition"]),
        ({"python": "/no/python", "jobs": 3}, ["keep ending", "/no/python: No such file"]),
    ],
)
def test_jobs_that_cannot_work_are_an_error_and_not_a_wait(run_on_cluster, change, complaints):
    done = expect(1, *run_on_cluster(**change))
    assert all(complaint in done.stderr for complaint in complaints), done.stderr
    assert not jobs("PD,R")


def test_the_array_script_finishes_a_matrix_in_more_shards_than_an_array_holds(job, tmp_path):
    assert submit_array(3, job.store, job.images, "--tile", 4).returncode == 0
    wait_for_empty_queue()
    job.assert_finished()
    assert len(list(tmp_path.glob("otdist-work-*.log"))) == 3
    assert "Medoid" in log_of(tmp_path, "otdist-aggregate-*.log")


def test_the_array_script_leaves_nothing_pending_when_init_fails(job, tmp_path):
    assert submit_array(3, job.store, "absent.npy").returncode == 0
    wait_for_empty_queue()
    assert "absent.npy" in log_of(tmp_path, "otdist-*.log")


def test_the_array_script_says_what_a_lost_shard_left(job, gate, tmp_path):
    assert submit_array(1, job.store, job.images, "--tile", 4).returncode == 0
    gate.let_through(5)
    slurm_command("scancel", "--name=otdist-work")
    wait_for_empty_queue()
    assert "of 55 tiles missing" in log_of(tmp_path, "otdist-aggregate-*.log")


def test_the_array_script_withdraws_init_when_the_array_is_refused(job, add_command):
    sbatch = shlex.quote(shutil.which("sbatch"))
    add_command("sbatch", f'case "$*" in *--array*) set -- --array=9 "$0";; esac; {sbatch} "$@"')
    done = submit_array(3, job.store, job.images)
    assert done.returncode != 0 and "Invalid job array" in done.stderr
    assert not jobs("PD,R")


def test_the_requeueing_job_comes_back_when_warned_but_not_when_cancelled(job, gate):
    def submit():
        script = [SCRIPTS / "requeue.sbatch", *job.arguments]
        return slurm_command("sbatch", "--parsable", "--cpus-per-task=1", *script).strip()

    number = submit()
    gate.let_through(5)
    slurm_command("scancel", number)
    wait_for_empty_queue()

    number = submit()
    gate.let_through(5)
    slurm_command("scancel", "--batch", "--signal=USR1", number)
    wait_until(lambda: jobs("PD") == [number], "the job to be requeued", pause=0.2)
    finished = job.marks()
    gate.open()
    wait_for_empty_queue()
    assert jobs("CD")[-1] == number
    job.assert_finished(keeping=finished)
