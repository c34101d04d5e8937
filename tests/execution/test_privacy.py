"""Only the owner can talk to a run. The same is tried on a real Slurm in tests/cluster."""

import os
import stat
import sys
from contextlib import chdir

import psutil
import pytest

from otdist.execution import keys
from otdist.execution.batch.key_file import key_file, read_key
from otdist.execution.scheduler import LOOPBACK, own_scheduler
from otdist.util.errors import RunError
from tests.execution import tasks
from tests.execution.callers import assert_only_the_key_opens, listening
from tests.execution.tasks import executor_for, values
from tests.processes import started, wait_until, wait_until_gone
from tests.servers.dask import dask_settings

# A site's own settings, which suit neither the run's key nor its version of TLS.
SITE = {
    "distributed.comm.require-encryption": True,
    "distributed.comm.tls.ca-file": "/absent/authority.pem",
    "distributed.comm.tls.max-version": 1.2,
    "distributed.comm.tls.ciphers": "ECDHE-RSA-AES128-GCM-SHA256",
}


@pytest.fixture
def key(monkeypatch):
    """The key of the next run."""
    key = keys.new_key()
    monkeypatch.setattr(keys, "new_key", lambda: key)
    return key


@pytest.mark.parametrize("settings", [{}, SITE])
def test_a_local_run_has_one_port_a_process_and_only_its_key_opens_them(key, settings, tmp_path):
    before = listening(psutil.Process())
    with dask_settings(settings), executor_for(workers=2) as executor:
        workers = list(map(psutil.Process, values(executor.map(tasks.meet, [(tmp_path, 2)] * 2))))
        addresses = listening(psutil.Process(), *workers) - before
        assert len(addresses) == 3
        for address in addresses:
            assert_only_the_key_opens(address, key)
        secret = key.splitlines()[-2]
        assert not any(secret in f"{each.cmdline()} {each.environ()}" for each in workers)


def test_a_queued_job_has_a_port_for_its_nanny_and_one_for_its_worker(tmp_path, add_command):
    pytest.importorskip("dask_jobqueue")
    add_command("sbatch", 'cp "$1" job.sh; sh job.sh >job.log 2>&1 &\necho $! | tee numbers')
    add_command("squeue", "cat numbers")
    add_command("scancel", "")
    file = tmp_path / "cluster.yaml"
    file.write_text(
        "type: slurm\ncores: 1\nmemory: 1GB\nshared_temp_directory: it's shared\n"
        "scheduler_options: {host: 'tcp://127.0.0.1'}"
    )
    before = listening(psutil.Process())
    with chdir(tmp_path), dask_settings(SITE), executor_for(cluster=file) as executor:
        (worker,) = map(psutil.Process, values(executor.map(lambda _: os.getpid(), [0])))
        nanny = worker.parent()
        (path,) = (tmp_path / "it's shared").iterdir()
        key = path.read_text()
        addresses = listening(psutil.Process(), nanny, worker) - before
        assert len(addresses) == 3
        for address in addresses:
            assert_only_the_key_opens(address, key)
    wait_until_gone([nanny, worker])
    assert not path.exists()
    assert not any(key.splitlines()[-2] in file.read_text() for file in tmp_path.glob("job.*"))


def test_the_dashboard_opens_a_port_when_it_is_asked_for(key):
    before = listening(psutil.Process())
    options = {**LOOPBACK, "dashboard_address": "127.0.0.1:0", "security": keys.security_from(key)}
    with own_scheduler(options) as (scheduler, _):
        ports = {scheduler.port, scheduler.http_server.port}
        assert listening(psutil.Process()) - before == {("127.0.0.1", port) for port in ports}


def test_the_key_file_is_private_under_any_umask_and_refused_once_it_is_not(tmp_path):
    umask = os.umask(0)
    try:
        with key_file("the key", tmp_path) as path:
            assert stat.S_IMODE(path.stat().st_mode) == 0o600
            assert read_key(path) == "the key"
            path.chmod(0o640)
            with pytest.raises(RunError, match="open to other users"):
                read_key(path)
    finally:
        os.umask(umask)
    with pytest.raises(RunError, match="Either the run is over"):
        read_key(path)


def test_a_key_file_of_another_user_is_refused_and_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    with pytest.raises(RunError, match="shared_temp_directory"), key_file("the key", tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_the_key_file_does_not_outlive_a_killed_driver(tmp_path):
    program = (
        "import pathlib, sys, time\n"
        "from otdist.execution.batch.key_file import key_file\n"
        "with key_file('the key', pathlib.Path(sys.argv[1])) as path:\n"
        "    print(path, flush=True)\n"
        "    time.sleep(60)"
    )
    with started(sys.executable, "-c", program, tmp_path) as driver:
        assert driver.stdout.readline() == f"{next(tmp_path.iterdir())}\n"
    wait_until(lambda: not list(tmp_path.iterdir()), "the key to be deleted", seconds=20)
