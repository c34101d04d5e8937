"""A real Slurm of one node, on loopback. Tests that use it are marked `slurm`."""

import getpass
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.processes import listen_on_loopback_only, listening_hosts, wait_until
from tests.servers.daemons import TOOLS, daemon, find_program, free_port

UNPACKED = TOOLS / "slurm"

# The node may claim more cores than it has. Slurm looks at its queue every second, and holds a
# requeued job back for `cred_expire` seconds.
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MaxArraySize=2
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
PartitionName=closed Nodes=ALL State=DOWN
"""


def slurm_command(*command):
    words = list(map(str, command))
    return subprocess.run(words, capture_output=True, text=True, timeout=60, check=True).stdout


def jobs(states="PD,CF,R,CG", fields="%i"):
    """A line for each job in one of these states, in the order of submission."""
    listing = ["squeue", "--noheader", "--array", "--sort=i"]
    return slurm_command(*listing, f"--states={states}", f"--format={fields}").splitlines()


def wait_for_empty_queue():
    wait_until(lambda: not jobs(), "Slurm's queue to empty", pause=0.2)


@pytest.fixture(scope="session")
def slurm_daemons():
    """While they run, Slurm's commands in this process and its children reach only them."""
    with ExitStack() as stack:
        # Not under pytest's folder: a socket's path must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        _configure(folder, patch)

        def start(name, *arguments):
            command = [_program(name), *arguments]
            process = stack.enter_context(daemon(command, folder / f"{name}.log", {}))
            return psutil.Process(process.pid)

        slurm_command(_program("mungekey"), "--create", f"--keyfile={folder}/munge.key")
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        start("munged", "-F", *(f"--{flag}={folder}/munge.{end}" for flag, end in files.items()))
        wait_until((folder / "munge.socket").exists, "munged to start", seconds=30)
        controller = start("slurmctld", "-D")
        wait_until(lambda: listening_hosts(controller), "slurmctld to start", seconds=30)
        node = start("slurmd", "-D", "-d", _program("slurmstepd"))
        wait_until(lambda: "idle\n" in slurm_command("sinfo", "-o", "%T"), "the node", pause=0.2)
        assert listen_on_loopback_only(controller, node)
        yield


@pytest.fixture
def slurm(slurm_daemons, tmp_path, monkeypatch):
    """An empty queue, and an empty working folder for the jobs' logs."""
    monkeypatch.chdir(tmp_path)
    yield
    if left := jobs():
        slurm_command("scancel", *left)
        wait_for_empty_queue()


def _program(name):
    return find_program(name, ["/usr/sbin"], "test-slurm")


def _configure(folder, patch):
    host = socket.gethostname().partition(".")[0]
    if socket.gethostbyname(host) != "127.0.0.1":
        pytest.skip(f"Slurm would listen beyond 127.0.0.1, as the name {host} points elsewhere")
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        patch.delenv(name)
    ports = {"controller_port": free_port(), "node_port": free_port()}
    text = CONFIGURATION.format(host=host, user=getpass.getuser(), folder=folder, **ports)
    if plugins := next(UNPACKED.glob("usr/lib/*/slurm-wlm"), None):
        text += f"PluginDir={plugins}\n"
        patch.setenv("PATH", f"{UNPACKED}/usr/bin:{UNPACKED}/usr/sbin", prepend=":")
        patch.setenv("LD_LIBRARY_PATH", f"{plugins}:{plugins.parent}", prepend=":")
    (folder / "slurm.conf").write_text(text)
    patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    for name in "state", "spool":
        (folder / name).mkdir()
