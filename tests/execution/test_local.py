"""Real worker processes on this machine, and their deaths."""

import os
import sys
from contextlib import ExitStack

import psutil
import pytest

from otdist.execution import local
from otdist.execution.compute import Compute
from otdist.execution.executor import head_start
from otdist.util.errors import RunError
from tests.execution import tasks
from tests.execution.tasks import executor_for, values
from tests.processes import is_alive, listen_on_loopback_only, wait_until_gone


def both_workers(executor, folder):
    folder.mkdir()
    return list(map(psutil.Process, values(executor.map(tasks.meet, [(folder, 2)] * 2))))


def launchers():
    children = [child for child in psutil.Process().children() if is_alive(child)]
    return [child for child in children if child.cmdline()[-1].endswith(".launcher")]


@pytest.mark.parametrize("can_fork", {local._CAN_FORK, False})
def test_workers_run_side_by_side_on_loopback_are_replaced_and_end(can_fork, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_CAN_FORK", can_fork)
    with executor_for(workers=2) as executor:
        first = both_workers(executor, tmp_path / "first")
        assert listen_on_loopback_only(psutil.Process(), *first)
        first[0].kill()
        second = both_workers(executor, tmp_path / "second")
        assert set(first) & set(second) == {first[1]}
    assert not any(map(is_alive, second))
    assert not launchers()


def test_the_early_launcher_is_used_and_if_killed_is_replaced_without_orphans(tmp_path):
    with head_start(Compute(workers=2)), ExitStack() as stack:
        (launcher,) = launchers()
        executor = stack.enter_context(executor_for(workers=2))
        first = both_workers(executor, tmp_path / "first")
        assert any(launcher in (worker, worker.parent()) for worker in first)
        launcher.kill()
        wait_until_gone([launcher])
        second = both_workers(executor, tmp_path / "second")
    wait_until_gone(first + second)


def test_a_task_outlives_four_workers_and_one_that_kills_them_all_is_named(tmp_path):
    arguments = [(tmp_path / str(n), deaths) for n, deaths in enumerate([99, 4, *[0] * 20])]
    with executor_for(workers=2) as executor:
        outcomes = list(executor.map(tasks.die_at_first, arguments))
    (failed,) = [outcome for outcome in outcomes if outcome.error]
    assert failed.argument == arguments[0]
    assert "its worker died 5 times while nothing else was running" in str(failed.error)
    assert len(outcomes) == len(arguments)


def test_the_run_ends_when_every_task_kills_its_worker(tmp_path):
    arguments = ((tmp_path / str(number), 99) for number in range(10**6))
    with executor_for(workers=2) as executor, pytest.raises(RunError, match="none finished a task"):
        list(executor.map(tasks.die_at_first, arguments))


def test_workers_that_cannot_start_are_an_error_that_gives_the_cause(tmp_path, monkeypatch):
    import distributed  # noqa: F401 (this process keeps the real one)

    (tmp_path / "dask.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with executor_for(workers=2) as executor, pytest.raises(RunError, match="broken installation"):
        list(executor.map(abs, [1]))


def test_a_small_job_stays_in_this_process_and_ends_the_early_launcher():
    with head_start(Compute(workers=2)):
        assert len(launchers()) == 1
        with executor_for(seconds=0.1) as executor:
            assert values(executor.map(lambda _: os.getpid(), [0])) == [os.getpid()]
    assert not launchers()
