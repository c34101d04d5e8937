"""The user's own cluster: a real scheduler and real workers, started by Dask's commands."""

import os
import threading

import pytest
from distributed import Client

from otdist import __version__
from otdist.execution import external
from otdist.execution.keys import new_key
from otdist.execution.stopping import StopSignal
from otdist.util.errors import InputError, RunError, RunStopped
from tests.execution import tasks
from tests.execution.tasks import executor_for, values
from tests.processes import kill, wait_until
from tests.servers.daemons import free_port
from tests.servers.dask import dask_cluster, dask_settings


@pytest.fixture
def cluster(tmp_path):
    with dask_cluster(tmp_path) as started:
        yield started
        kill(*started.workers, started.scheduler)  # a polite end would take seconds


def test_a_client_is_left_as_it_was_found(cluster):
    worker = cluster.add_worker()
    with Client(cluster.address, set_as_default=False) as client:
        own = client.submit(abs, -7)
        with executor_for(client=client) as executor:
            assert values(executor.map(lambda _: os.getpid(), range(20))) == [worker.pid] * 20
        assert own.result() == 7
        wait_until(lambda: list(client.who_has()) == [own.key], "our tasks to be forgotten")
    with pytest.raises(InputError, match="client is closed"):
        executor_for(client=client).__enter__()


def test_workers_may_come_late_leave_and_return(cluster, tmp_path, capsys):
    def come_twice():
        wait_until(lambda: "Waiting for workers" in capsys.readouterr().err, "the message")
        first = cluster.add_worker()
        wait_until((tmp_path / "attempts").exists, "the first attempt")
        first.wait()
        cluster.add_worker()

    with executor_for(scheduler=cluster.address) as executor:
        helper = threading.Thread(target=come_twice)
        helper.start()
        assert values(executor.map(tasks.die_at_first, [(tmp_path / "attempts", 1)])) == [1]
        helper.join()


def test_the_wait_for_workers_ends(cluster, tmp_path, monkeypatch):
    with (
        executor_for(StopSignal(time_limit=0.1), scheduler=cluster.address) as executor,
        pytest.raises(RunStopped, match="time limit"),
    ):
        list(executor.map(abs, [1]))
    monkeypatch.setenv("OTDIST_WORKER_WAIT", "0.5s")
    cluster.add_worker()
    with (
        executor_for(scheduler=cluster.address) as executor,
        pytest.raises(RunError, match=r"has had no worker for 0\.5 s"),
    ):
        list(executor.map(tasks.die_at_first, [(tmp_path / "attempts", 1)]))
    assert tasks.attempts(tmp_path / "attempts") == 1


def test_a_scheduler_that_dies_ends_the_run_and_its_running_task(cluster, tmp_path, monkeypatch):
    def work(state):
        if state is None:
            return wait_until((tmp_path / "state").exists, "the other task")
        return tasks.work_until_abandoned(state)

    monkeypatch.setattr(external, "_CONNECT_SECONDS", 3)
    cluster.add_worker(threads=2)
    with (
        executor_for(scheduler=cluster.address) as executor,
        pytest.raises(RunError, match="scheduler went away"),
    ):
        for _ in executor.map(work, [None, tmp_path / "state"]):
            kill(cluster.scheduler)
    wait_until(lambda: (tmp_path / "state").read_text() == "gave up", "the task's end", seconds=20)


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("__version__ = '0.0.1'", f"runs otdist 0.0.1, not {__version__}"),
        ("raise ImportError('not here')", "cannot import otdist: not here"),
    ],
)
def test_a_worker_with_another_otdist_gives_one_error(cluster, tmp_path, source, complaint):
    (tmp_path / "otdist.py").write_text(source)
    cluster.add_worker(PYTHONPATH=str(tmp_path))
    with executor_for(scheduler=cluster.address) as executor, pytest.raises(RunError) as raised:
        list(executor.map(abs, range(20)))
    assert str(raised.value).count(complaint) == 1


def tls_files(path):
    """Dask's settings for a cluster whose members all have a new key, which is saved at `path`."""
    path.write_text(new_key())
    names = ["ca-file", "client.cert", "scheduler.cert", "worker.cert"]
    files = {f"distributed.comm.tls.{name}": str(path) for name in names}
    return {**files, "distributed.comm.require-encryption": True}


def test_a_tls_scheduler_is_reached_with_the_keys_in_the_settings_of_dask(tmp_path):
    with dask_settings(tls_files(tmp_path / "key")), dask_cluster(tmp_path, "tls") as cluster:
        cluster.add_worker()
        with executor_for(scheduler=cluster.address) as executor:
            assert values(executor.map(abs, [-7])) == [7]
        with (
            dask_settings(tls_files(tmp_path / "another key")),
            pytest.raises(RunError, match="must accept the keys"),
        ):
            executor_for(scheduler=cluster.address).__enter__()


@pytest.mark.parametrize(
    ("scheme", "settings", "complaint"),
    [
        ("tls", {}, "needs keys"),
        ("tls", {"tls.ca-file": "/absent", "tls.client.cert": "/absent"}, "cannot load the keys"),
        ("tcp", {"require-encryption": True}, "require-encryption forbids"),
    ],
)
def test_tls_settings_that_cannot_work_are_named(scheme, settings, complaint):
    settings = {f"distributed.comm.{name}": value for name, value in settings.items()}
    with dask_settings(settings), pytest.raises(InputError, match=complaint):
        executor_for(scheduler=f"{scheme}://127.0.0.1:{free_port()}").__enter__()


def test_addresses_without_a_scheduler(monkeypatch):
    monkeypatch.setattr(external, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(RunError, match="reach a Dask scheduler"):
        executor_for(scheduler=f"tcp://127.0.0.1:{free_port()}").__enter__()
    for address in "127.0.0.1", "http://127.0.0.1:1", "tcp://127.0.0.1:port":
        with pytest.raises(InputError, match="tcp://host:8786"):
            executor_for(scheduler=address).__enter__()
