"""The batch systems that `--cluster` knows, and talking to them."""

import getpass
import re
import shlex
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from otdist.execution.batch import walltime
from otdist.util.errors import RunError
from otdist.util.extras import require

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

_ANSWER_SECONDS = 120
_CANCEL_SECONDS = 20
_LISTED_JOB = re.compile(r"^\s*(\d+)\S*[ \t]*(.*)$", re.MULTILINE)
_NEVER = r"(?!)"  # a regular expression that matches nothing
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
    no_jobs: str = _NEVER  # matches the complaint of a listing that fails for lack of jobs
    dead_job: str = _NEVER  # matches the line of a job that is still listed, and will never run

    @property
    def job_class(self) -> "type[Job]":
        module, _, name = self.job_class_path.rpartition(".")
        return getattr(require(module, extra="cluster", purpose="--cluster"), name)

    def submit(self, job: "Job") -> JobId:
        command = shlex.split(job.submit_command)
        try:
            if getattr(job, "use_stdin", False):
                answer = call(command, script=job.job_script())
            else:
                with job.job_file() as path:
                    answer = call([*command, path])
        except CommandFailed as failure:
            raise RunError(f"{self.title} refused a worker job: {failure}") from None
        if (match := re.search(job.job_id_regexp, answer)) is None:
            raise RunError(f"{self.title} gave no job number, but answered: {answer.strip()}")
        named = _NAMED_CLUSTER.search(answer)
        return JobId(match["job_id"], named[1] if named else None)

    def cancel(self, jobs: list[JobId]) -> None:
        command = shlex.split(self.job_class.cancel_command)
        for cluster in {job.cluster for job in jobs}:
            numbers = [job.number for job in jobs if job.cluster == cluster]
            # Cancelling fails for a job that has just ended. Any job that it misses will find no
            # scheduler, and then ends by itself.
            with suppress(CommandFailed):
                call([*command, *_on(cluster), *numbers], seconds=_CANCEL_SECONDS)

    def live_jobs(self, clusters: set[str | None]) -> dict[JobId, str] | None:
        """What the queue says of each of the user's jobs, or None if it does not answer."""
        try:
            command = [word.format(user=getpass.getuser()) for word in shlex.split(self.listing)]
            return {
                JobId(number, cluster): " ".join(rest.split())
                for cluster in clusters
                for number, rest in _LISTED_JOB.findall(self._list([*command, *_on(cluster)]))
                if not re.search(self.dead_job, rest)
            }
        except (CommandFailed, KeyError, OSError):
            return None

    def _list(self, command: list[str]) -> str:
        try:
            return call(command)
        except CommandFailed as failure:
            if re.search(self.no_jobs, str(failure)):
                return ""
            raise


SYSTEMS = {
    "slurm": BatchSystem(
        "Slurm",
        "dask_jobqueue.slurm.SLURMJob",
        "squeue --all --noheader --user={user} '--format=%i %T %R'",
        walltime.SLURM,
    ),
    "pbs": BatchSystem(
        "PBS",
        "dask_jobqueue.pbs.PBSJob",
        "qstat -u {user}",
        walltime.PBS,
        dead_job=r"\sC\s+\S+\s*$",  # Torque goes on listing a completed job
    ),
    "sge": BatchSystem(
        "SGE",
        "dask_jobqueue.sge.SGEJob",
        "qstat -u {user}",
        walltime.SGE,
        dead_job=r"\sE[hR]*qw(\s+\d|\s*$)",  # a job that could not start waits in an error state
    ),
    "lsf": BatchSystem(
        "LSF",
        "dask_jobqueue.lsf.LSFJob",
        "bjobs -w",
        walltime.LSF,
        # The exit code, 255 at some sites, is the same as when LSF is down.
        no_jobs=r"No (unfinished )?job found",
    ),
}


class CommandFailed(Exception):
    """A command of the batch system failed. The text is what the command printed."""


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def call(command: list[str], script: str = "", seconds: float = _ANSWER_SECONDS) -> str:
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
        raise CommandFailed(error) from error
    if done.returncode:
        said = f"{done.stdout.strip()}\n{done.stderr.strip()}".strip()
        raise CommandFailed(said or f"{command[0]} exited with code {done.returncode}")
    return done.stdout
