"""Resuming compares every setting."""

import numpy as np
import pytest

import otdist
from otdist.api.request import Request
from otdist.api.stores import make_job
from otdist.distance.distance import OPTIONS
from otdist.images.options import Preparation
from otdist.pipeline import planning, stages
from otdist.util.options import declared
from otdist.util.progress import SILENT
from tests.stores import run, small_images, snapshot

X = small_images(1, shape=(3, 4))
ENTROPIC = {"solver": "sinkhorn", "reg": 1.0}
EPSILON = {"solver": "sinkhorn", "epsilon": 1.0}

# By setting: a job that can take it, and a value that is not its default.
SETTINGS = {
    "cost": ({}, "chebyshev"),
    "spacing": ({}, 2),
    "coords": ({}, ([0, 1, 3], range(4))),
    "periodic": ({}, 1),
    "normalize": ({}, False),
    "signed": ({"normalize": False}, True),
    "penalty": ({"penalty": 1}, 2),
    "kl_penalty": (ENTROPIC | {"normalize": True}, 2),
    "fraction": ({}, 0.5),
    "root": ({"cost": "sqeuclidean"}, True),
    "center": ({"cost": "sqeuclidean"}, True),
    "density": ({}, True),
    "mask": ({}, np.eye(3, 4, dtype=bool)),
    "solver": (ENTROPIC, "greenkhorn"),
    "rtol": ({}, 0.1),
    "reg": (ENTROPIC, 2),
    "tol": (ENTROPIC, 0.1),
    "epsilon": (EPSILON, 2),
    "schedule": (EPSILON, "paper"),
    "max_iter": (ENTROPIC, 7),
    "debias": (ENTROPIC, True),
    "extrapolate": (ENTROPIC, False),
    "step_scale": ({"solver": "accelerated-sinkhorn", "reg": 1.0}, 0.5),
    "seed": ({"solver": "sag", "reg": 1.0}, 5),
    "resize": ({}, (2, 2)),
    "invert": ({}, True),
    "white": ({"invert": True}, 300),
    "channel": ({}, 0),
    "background": ({}, 0.5),
    "pad": ({}, (5, 6)),
    "align": ({}, "middle"),
    "missing": ({"mask": "nan"}, 9999),
    "regrid": ({}, 2),
    "histogram": ({}, "values"),
    "bins": ({"histogram": "values"}, 5),
    "channel_cost": ({"channel_cost": 1, "shape": (1, 4)}, 2),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", sorted({*OPTIONS, *declared(Preparation)} - {"trace"}))
def test_another_value_is_refused_by_name(name, tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "pair_seconds", lambda *_: 1.0)  # so that nothing is compiled
    job, value = SETTINGS[name]
    stages.init(make_job(X, tmp_path, Request(otdist.run, job)), SILENT)
    before = snapshot(tmp_path)
    with pytest.raises(otdist.InputError, match=f"other settings: .*{name} is"):
        run(X, tmp_path, **job | {name: value})
    assert snapshot(tmp_path) == before


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("change", ["append", "sync"])
def test_histograms_cannot_join_a_store_of_plain_images(change, tmp_path, monkeypatch):
    monkeypatch.setattr(planning, "pair_seconds", lambda *_: 1.0)
    stages.init(make_job(X, tmp_path, Request(otdist.run, {})), SILENT)
    before = snapshot(tmp_path)
    with pytest.raises(otdist.InputError, match=r"other settings: .*histogram is"):
        run(X, tmp_path, histogram="values", **{change: True})
    assert snapshot(tmp_path) == before
