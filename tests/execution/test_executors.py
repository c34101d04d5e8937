"""What every kind of executor promises."""

import itertools
from contextlib import closing

import pytest

from otdist.execution.dask_executor import window_for
from otdist.execution.stopping import StopSignal
from otdist.execution.task import ATTEMPTS
from otdist.util.errors import InputError, RunError, RunStopped
from tests.execution import tasks
from tests.execution.tasks import executor_for, values
from tests.processes import kill, wait_until
from tests.servers.dask import dask_cluster


class Switch(StopSignal):
    """Stops a run for as long as `condition()` holds."""

    condition = bool

    def check(self):
        if self.condition():
            raise RunStopped("on request")


@pytest.fixture(scope="module")
def switch():
    return Switch()


@pytest.fixture(scope="module", params=["one process", "local workers", "scheduler"])
def executor(request, switch, tmp_path_factory):
    if request.param != "scheduler":
        with executor_for(switch, workers=1 if request.param == "one process" else 2) as opened:
            yield opened
        return
    with dask_cluster(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.add_worker(threads=2)
        with executor_for(switch, scheduler=cluster.address) as opened:
            yield opened
        kill(*cluster.workers, cluster.scheduler)  # a polite end would take seconds


def test_each_argument_has_one_outcome(executor):
    outcomes = list(executor.map(lambda number: number**2, [*range(40), 7]))
    found = sorted((outcome.argument, outcome.value) for outcome in outcomes)
    assert found == sorted((number, number**2) for number in [*range(40), 7])


def test_no_arguments_give_no_outcomes(executor):
    assert list(executor.map(abs, [])) == []


def test_arguments_that_look_like_dask_graphs_arrive_unchanged(executor):
    arguments = [(abs, -1), ["a", ("b", 0)], {"key": (len, "ab")}, None]
    for outcome in executor.map(lambda argument: argument, arguments):
        assert outcome.value == outcome.argument


def test_only_a_window_of_arguments_is_drawn_ahead(executor):
    endless = itertools.count()
    with closing(executor.map(abs, endless)) as outcomes:
        assert len(list(itertools.islice(outcomes, 50))) == 50
    assert next(endless) <= 50 + window_for(executor.workers)


def test_a_task_that_raises_is_retried_and_then_reported_while_the_others_finish(
    executor, tmp_path
):
    arguments = [(tmp_path / str(failures), failures) for failures in (99, 0, ATTEMPTS - 1)]
    outcomes = {each.argument[1]: each for each in executor.map(tasks.raise_at_first, arguments)}
    assert values([outcomes[0], outcomes[ATTEMPTS - 1]]) == [0, ATTEMPTS - 1]
    assert str(outcomes[99].error) == "KeyError: 'planned'"
    assert [tasks.attempts(path) for path, _ in arguments] == [ATTEMPTS, 1, ATTEMPTS]


@pytest.mark.parametrize("error", [InputError("bad"), RunStopped("busy"), OSError(28, "full")])
def test_known_errors_keep_their_kind(executor, error):
    def fail(_):
        raise error

    (outcome,) = executor.map(fail, [0])
    assert (type(outcome.error), outcome.error.args) == (type(error), error.args)


def test_a_stopped_run_makes_its_running_task_give_up(executor, switch, tmp_path, monkeypatch):
    state = tmp_path / "state"
    monkeypatch.setattr(switch, "condition", state.exists)
    with pytest.raises(RunStopped):
        list(executor.map(tasks.work_until_abandoned, [state]))
    wait_until(lambda: state.read_text() == "gave up", "the task to give up", seconds=30)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_unfit_worker_ends_the_run_before_any_task(workers, tmp_path):
    def check(what):
        raise RunError(f"cannot see {what}")

    with executor_for(workers=workers) as executor, pytest.raises(RunError, match="see the store"):
        executor.require_on_workers(check, "the store")
        list(executor.map(tasks.note_attempt, [tmp_path / "ran"] * 5))
    assert not (tmp_path / "ran").exists()
