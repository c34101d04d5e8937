import os
import sys
from pathlib import Path

import numpy as np
import pytest

import otdist
from tests.cluster.watching import Gate, Job


@pytest.fixture(scope="session")
def forty_images(tmp_path_factory):
    """Their file, and the matrix of an unbroken run in 55 tiles."""
    folder = tmp_path_factory.mktemp("forty")
    k, i, j = np.ogrid[:40, :8, :8]
    np.save(folder / "images.npy", 1 + (k * (i + 1) + j**2) % 11)
    clean = otdist.run(folder / "images.npy", folder / "clean.zarr", tile=4, workers=1)
    return folder / "images.npy", clean.to_numpy()


@pytest.fixture
def job(forty_images, tmp_path):
    # A name that no script on the way may split or expand.
    return Job(*forty_images, store=tmp_path / "it's a $(store) *.zarr")


@pytest.fixture
def gate(tmp_path, monkeypatch):
    gate = Gate(tmp_path / "gate")
    monkeypatch.setenv("PYTHONPATH", str(gate.folder), prepend=os.pathsep)
    return gate


@pytest.fixture
def otdist_on_path(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
