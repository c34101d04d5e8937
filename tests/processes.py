"""Running otdist as a user does, and watching its processes."""

import ipaddress
import multiprocessing
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil

OTDIST = [sys.executable, "-m", "otdist"]


def wait_until(condition, what, seconds=120, pause=0.05):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain for {what}"
        time.sleep(pause)
    return value


def otdist(*arguments, **options):
    command = [*OTDIST, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@contextmanager
def started(*command, **options):
    """A process in the background, killed at the end if it is still there."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(list(map(str, command)), **pipes | options) as process:
        try:
            yield process
        finally:
            kill(process)


def in_a_forked_child(function):
    """What `function()` returns there."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(function()))
    child.start()
    sender.close()
    try:
        assert receiver.poll(60), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


def kill(*processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until_gone(processes, seconds=30):
    wait_until(lambda: not any(map(is_alive, processes)), "processes to end", seconds)


def listening_hosts(*processes):
    return {
        connection.laddr.ip
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


def listen_on_loopback_only(*processes):
    hosts = listening_hosts(*processes)
    return bool(hosts) and all(ipaddress.ip_address(host).is_loopback for host in hosts)
