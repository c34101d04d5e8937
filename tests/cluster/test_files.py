"""The commands in the files of cluster/, run without the systems that they are written for."""

import configparser
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import platformdirs
import pytest
import yaml
from PIL import Image

import otdist
from tests import processes
from tests.data import ROOT
from tests.servers.dask import dask_cluster

NIGHTLY = ROOT / "cluster" / "nightly"


@pytest.fixture
def home(tmp_path):
    """Laid out as the nightly files expect."""
    (tmp_path / "images").mkdir()
    (tmp_path / "otdist").mkdir()
    (tmp_path / "otdist" / ".venv").symlink_to(Path(sys.executable).parents[1])
    return tmp_path


def add_images(home, numbers):
    for number in numbers:
        pixels = np.random.default_rng(number).integers(1, 255, (5, 7), dtype=np.uint8)
        Image.fromarray(pixels).save(home / "images" / f"{number}.png")


def test_the_service_and_the_cron_line_grow_one_matrix(home):
    service = configparser.ConfigParser(interpolation=None)
    service.read(NIGHTLY / "otdist-nightly.service")
    words = shlex.split(service["Service"]["ExecStart"])
    add_images(home, [2, 4, 6])
    subprocess.run([word.replace("%h", str(home)) for word in words], check=True, timeout=300)

    add_images(home, [1, 5])
    line = (NIGHTLY / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[-1]
    assert "%" not in line  # which cron reads as the end of the command
    moved = {"HOME": str(home), "XDG_CACHE_HOME": platformdirs.user_cache_dir()}
    mailed = subprocess.check_output(line, shell=True, env=os.environ | moved)
    assert not mailed, (home / "otdist.log").read_text()
    matrix = otdist.open(home / "images.zarr")
    assert matrix.names == [f"{number}.png" for number in (2, 4, 6, 1, 5)]
    assert matrix.status().complete


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is absent")
def test_systemd_accepts_the_units(home):
    units = [home / path.name for path in NIGHTLY.glob("otdist-nightly.*")]
    for unit in units:
        unit.write_text((NIGHTLY / unit.name).read_text().replace("%h", str(home)))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert done.returncode == 0 and "otdist" not in done.stderr, done.stderr


def test_the_driver_of_the_kubernetes_job_runs_on_a_dask_cluster(tmp_path):
    manifest = yaml.safe_load((ROOT / "cluster" / "kubernetes.yaml").read_text())
    (driver,) = manifest["spec"]["job"]["spec"]["containers"]
    with dask_cluster(tmp_path) as cluster:
        cluster.add_worker()
        here = {"$(DASK_SCHEDULER_ADDRESS)": cluster.address, driver["args"][-1]: tmp_path / "out"}
        words = [here.get(word, word) for word in driver["command"][1:] + driver["args"]]
        done = processes.otdist(*words, "--limit", 30)
    assert done.returncode == 0, done.stderr
    assert otdist.open(tmp_path / "out").status().complete
