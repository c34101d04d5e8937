"""How a task travels to a Dask worker, and what happens to it there.

Tasks and their results travel as bytes. So the scheduler needs no otdist, and a worker with
another version, or none, can say so before it unpickles anything of ours.
"""

import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
from distributed import get_worker
from distributed.worker import WORKER_ANY_RUNNING, thread_state

from otdist.execution.task import attempt
from otdist.util.errors import RunError
from otdist.version import __version__

# Why the worker cannot run the task, and the pickled cause of that; or None and the pickled result.
Reply = tuple[str | None, bytes]

_requirements_met: set[str] = set()


@dataclass(frozen=True)
class Requirement:
    check: Callable[..., Any]
    args: tuple[Any, ...]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


def pack_task(task: Callable[[Any], Any], requirements: list[Requirement]) -> Callable[..., Reply]:
    """The function to submit. It takes the result of `pack_argument`."""
    version, packed = __version__, cloudpickle.dumps((task, requirements))

    # Nested, and using no global, so that it is pickled whole and not by name.
    def otdist_task(argument):  # type: ignore[no-untyped-def]
        import socket
        import sys

        worker = f"the worker on {socket.gethostname()} ({sys.executable})"
        remedy = f"Install otdist {version} for every worker."
        try:
            import otdist

            if otdist.__version__ != version:
                found = f"runs otdist {otdist.__version__}, not {version}"
                return f"{worker} {found}. {remedy}", b""
            from otdist.execution.remote import serve
        except (ImportError, AttributeError) as error:
            return f"{worker} cannot import otdist: {error}. {remedy}", b""
        return serve(packed, argument, worker)

    return otdist_task


def pack_argument(argument: Any) -> bytes:
    return cloudpickle.dumps(argument)


def unpack_reply(reply: Reply) -> tuple[Any, Exception | None]:
    """The task's value and error. Raises RunError if the worker was unfit to run it."""
    unfit, result = reply
    if unfit is not None:
        raise RunError(unfit) from (pickle.loads(result) if result else None)
    return pickle.loads(result)


def serve(packed: bytes, argument: bytes, worker: str) -> Reply:
    try:
        task, requirements = pickle.loads(packed)
        for requirement in requirements:
            if requirement.token not in _requirements_met:
                requirement.check(*requirement.args)
                _requirements_met.add(requirement.token)
    except Exception as error:
        return f"{worker} cannot take part: {error}", cloudpickle.dumps(_portable(error))
    value, failure = attempt(task, pickle.loads(argument), _is_cancelled)
    return None, cloudpickle.dumps((value, failure and _portable(failure)))


def _is_cancelled() -> bool:
    worker = get_worker()
    task = worker.state.tasks.get(thread_state.key)
    # A worker closes when it has lost its scheduler, but first waits for its task.
    return task is None or task.state == "cancelled" or worker.status not in WORKER_ANY_RUNNING


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RunError(str(error))
