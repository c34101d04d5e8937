"""The batch systems that `--cluster` knows, and talking to them."""

import getpass
import re
import shlex
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from otdist.errors import RunError
from otdist.execution.batch import walltime
from otdist.extras import require

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

_ANSWER_SECONDS = 120
_CANCEL_SECONDS = 20
_LISTED_JOB = re.compile(r"^\s*(\d+)\S*[ \t]*(.*)$", re.MULTILINE)
_NAMED_CLUSTER = re.compile(r" on cluster (\S+)")


class JobId(NamedTuple):
    number: str
    cluster: str | None = None  # under Slurm's --clusters; each numbers its own jobs


@dataclass(frozen=True)
class BatchSystem:
    title: str
    job_class_path: str  # in dask-jobqueue, which writes the job scripts
    listing: str  # prints a line that starts with its number for each of the user's live jobs
    walltime: walltime.WalltimeFormat

    @property
    def job_class(self) -> "type[Job]":
        module, _, name = self.job_class_path.rpartition(".")
        return getattr(require(module, extra="cluster", purpose="--cluster"), name)

    def submit(self, job: "Job") -> JobId:
        command = shlex.split(job.submit_command)
        try:
            if getattr(job, "use_stdin", False):
                answer = _call(command, script=job.job_script())
            else:
                with job.job_file() as path:
                    answer = _call([*command, path])
        except _CommandFailed as failure:
            raise RunError(f"{self.title} refused a worker job: {failure}") from None
        if (match := re.search(job.job_id_regexp, answer)) is None:
            raise RunError(f"{self.title} gave no job number, but answered: {answer.strip()}")
        named = _NAMED_CLUSTER.search(answer)
        return JobId(match["job_id"], named[1] if named else None)

    def cancel(self, jobs: list[JobId]) -> None:
        command = shlex.split(self.job_class.cancel_command)
        for cluster in {job.cluster for job in jobs}:
            numbers = [job.number for job in jobs if job.cluster == cluster]
            # It fails for jobs that just ended. One that it misses finds no scheduler, and ends.
            with suppress(_CommandFailed):
                _call([*command, *_on(cluster), *numbers], seconds=_CANCEL_SECONDS)

    def live_jobs(self, clusters: set[str | None]) -> dict[JobId, str] | None:
        """What the queue says of each of the user's jobs, or None if it does not answer."""
        try:
            command = [word.format(user=getpass.getuser()) for word in shlex.split(self.listing)]
            return {
                JobId(number, cluster): " ".join(rest.split())
                for cluster in clusters
                for number, rest in _LISTED_JOB.findall(_call([*command, *_on(cluster)]))
            }
        except (_CommandFailed, KeyError, OSError):
            return None


SYSTEMS = {
    "slurm": BatchSystem(
        "Slurm",
        "dask_jobqueue.slurm.SLURMJob",
        "squeue --all --noheader --user={user} '--format=%i %T %R'",
        walltime.SLURM,
    ),
    "pbs": BatchSystem("PBS", "dask_jobqueue.pbs.PBSJob", "qstat -u {user}", walltime.PBS),
    "sge": BatchSystem("SGE", "dask_jobqueue.sge.SGEJob", "qstat -u {user}", walltime.SGE),
    "lsf": BatchSystem("LSF", "dask_jobqueue.lsf.LSFJob", "bjobs -w", walltime.LSF),
}


class _CommandFailed(Exception):
    pass


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _call(command: list[str], script: str = "", seconds: float = _ANSWER_SECONDS) -> str:
    try:
        # In a session of its own: cut short by Ctrl-C, it could leave a job unknown to us.
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            errors="replace",
            timeout=seconds,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _CommandFailed(error) from error
    if done.returncode:
        said = (done.stderr or done.stdout).strip()
        raise _CommandFailed(said or f"{command[0]} exited with code {done.returncode}")
    return done.stdout
