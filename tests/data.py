"""Public data sets, read without otdist. A test that needs one skips where it is absent."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("OTDIST_DATA", ROOT.parent / "shared" / "data"))


def data_path(relative):
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"public data set absent: {relative} (set OTDIST_DATA to its parent folder)")
    return path


def mnist(count):
    raw = gzip.decompress(data_path("mnist/t10k-images-idx3-ubyte.gz").read_bytes())
    return np.frombuffer(raw, np.uint8, offset=16).reshape(-1, 28, 28)[:count]


def dotmark_classes():
    return sorted(path.name for path in data_path("dotmark").iterdir())


def dotmark(image_class, size, count=10):
    paths = sorted(data_path(f"dotmark/{image_class}").glob(f"data{size}_*.csv"))[:count]
    return np.stack([np.loadtxt(path, delimiter=",") for path in paths])


def faces(count):
    """One portrait of each person, then a second of each, and so on."""
    paths = sorted(data_path("faces").glob("s*/*.pgm"), key=lambda path: (path.name, path))
    return np.stack([np.asarray(Image.open(path)) for path in paths[:count]])
