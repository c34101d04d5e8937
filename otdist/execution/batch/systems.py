"""The batch systems that `--cluster` knows, and talking to them."""

import getpass
import re
import shlex
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from otdist.errors import RunError
from otdist.extras import require

_ANSWER_SECONDS = 120
_CANCEL_SECONDS = 20
_LISTED_JOB = re.compile(r"^\s*(\d+)\S*[ \t]*(.*)$", re.MULTILINE)


@dataclass(frozen=True)
class BatchSystem:
    title: str
    job_class_path: str  # in dask-jobqueue, which writes the job scripts
    listing: str  # prints a line that starts with its number for each of the user's live jobs

    @property
    def job_class(self) -> Any:
        module, _, name = self.job_class_path.rpartition(".")
        return getattr(require(module, extra="cluster", purpose="--cluster"), name)

    def submit(self, job: Any) -> str:
        """Submit a dask-jobqueue job, and return its number."""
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
        return match["job_id"]

    def cancel(self, numbers: list[str]) -> None:
        # It fails for jobs that have just ended. A job that it misses finds no scheduler, and ends.
        with suppress(_CommandFailed):
            if numbers:
                command = [*shlex.split(self.job_class.cancel_command), *numbers]
                _call(command, seconds=_CANCEL_SECONDS)

    def live_jobs(self) -> dict[str, str] | None:
        """What the queue says of each of the user's jobs, or None if it does not answer."""
        try:
            user = getpass.getuser()
            answer = _call([word.format(user=user) for word in shlex.split(self.listing)])
        except (_CommandFailed, KeyError, OSError):
            return None
        return {number: " ".join(rest.split()) for number, rest in _LISTED_JOB.findall(answer)}


SYSTEMS = {
    "slurm": BatchSystem(
        "Slurm",
        "dask_jobqueue.slurm.SLURMJob",
        "squeue --all --noheader --user={user} '--format=%i %T %R'",
    ),
    "pbs": BatchSystem("PBS", "dask_jobqueue.pbs.PBSJob", "qstat -u {user}"),
    "sge": BatchSystem("SGE", "dask_jobqueue.sge.SGEJob", "qstat -u {user}"),
    "lsf": BatchSystem("LSF", "dask_jobqueue.lsf.LSFJob", "bjobs -w"),
}


class _CommandFailed(Exception):
    pass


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
