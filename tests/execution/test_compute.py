import pytest

from otdist.execution.compute import Compute, usable_cores
from otdist.execution.executor import workers_worth_starting
from otdist.util.errors import InputError


@pytest.mark.parametrize(
    ("choice", "complaint"),
    [
        ({"workers": 0}, "1 or more"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": True}, "whole number"),
        ({"workers": 10**6}, "too many"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "workers and scheduler exclude"),
        ({"scheduler": ""}, "an address such as"),
        ({"client": "tcp://127.0.0.1:1"}, "or an address as scheduler="),
    ],
)
def test_bad_choices_are_refused(choice, complaint):
    with pytest.raises(InputError, match=complaint):
        Compute(**choice)


@pytest.fixture
def node_of_64_cores(monkeypatch):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    for name in "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "PBS_JOBID", "JOB_ID", "LSB_JOBID":
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 64),
        ({"SLURM_CPUS_ON_NODE": "8"}, 8),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_CPUS_PER_TASK": "2"}, 2),
        ({"SLURM_CPUS_ON_NODE": "128"}, 64),
        ({"PBS_JOBID": "1.head", "NCPUS": "3"}, 3),
        ({"NCPUS": "3"}, 64),
        ({"JOB_ID": "1", "NSLOTS": "4"}, 4),
        ({"LSB_JOBID": "1", "LSB_DJOB_NUMPROC": "5"}, 5),
    ],
)
def test_a_batch_job_uses_only_its_own_cores(node_of_64_cores, monkeypatch, variables, cores):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert usable_cores() == cores


def test_workers_are_started_only_where_they_repay_it(node_of_64_cores):
    assert [workers_worth_starting(seconds) for seconds in (0, 1, 2.5)] == [1, 1, 1]
    assert 1 < workers_worth_starting(10) < workers_worth_starting(3600) == 64
