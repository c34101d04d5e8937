"""Each option is declared once: the functions, the commands and the transformers follow."""

import inspect
import pickle

import numpy as np
import pytest
import typer.main

import otdist
from otdist.api import request as keywords
from otdist.cli.app import app
from otdist.distance import distance
from otdist.util.options import declared
from tests.reference import random_images

IMAGES = random_images(np.random.default_rng(0), 6, (3, 5))
TRANSFORMERS = otdist.DistanceTransformer, otdist.NeighborsTransformer


def parameters(function):
    return inspect.signature(function).parameters


def test_the_typed_keywords_are_the_declared_ones():
    assert keywords.OPTIONS.keys() <= {*parameters(otdist.run), *parameters(otdist.solve)}
    meaning = {*distance.GEOMETRY_OPTIONS, *distance.MASS_OPTIONS, *declared(distance.Distance)}
    assert keywords.DistanceKeywords.__annotations__.keys() == meaning
    assert {*keywords.SolverKeywords.__annotations__, "trace"} == distance.METHOD_OPTIONS.keys()


@pytest.mark.parametrize(
    "command, function",
    [("run", otdist.run), ("neighbors", otdist.neighbors), ("pair", otdist.solve)],
)
def test_a_commands_flags_are_its_functions_keywords(command, function):
    flags = {each.name for each in typer.main.get_command(app).commands[command].params}
    own_flags = {"source", "output", "dry_run", "plot"}
    python_only = {"X", "store", "client", "progress", "trace"}
    assert flags - own_flags == parameters(function).keys() - python_only


@pytest.mark.parametrize(
    "wrong, right", [("resise", "resize"), ("max_iters", "max_iter"), ("worker", "workers")]
)
def test_a_misspelt_keyword_gets_the_nearest(wrong, right, tmp_path):
    with pytest.raises(otdist.InputError, match=f"pairwise does not take {wrong}.*mean {right}"):
        otdist.pairwise(IMAGES, **{wrong: 2})
    with pytest.raises(otdist.InputError, match=f"Did you mean {right}"):
        otdist.run(IMAGES, tmp_path / "m.zarr", **{wrong: 2})


def test_what_is_left_off_counts_as_not_given():
    off = {"trace": False, "skip_bad": False, "labels": None, "reg": None, "resize": None}
    np.testing.assert_array_equal(otdist.pairwise(IMAGES, **off), otdist.pairwise(IMAGES))


@pytest.mark.parametrize("name", ["root", "invert", "skip_bad", "append", "overwrite"])
def test_text_is_no_switch(name, tmp_path):
    with pytest.raises(otdist.InputError, match=f"{name} is 'no'"):
        otdist.run(IMAGES, tmp_path / "m.zarr", progress=False, **{name: "no"})


@pytest.mark.parametrize("function", [otdist.pairwise, otdist.neighbors])
def test_true_is_no_number_of_workers(function):
    with pytest.raises(otdist.InputError, match="whole number"):
        function(IMAGES, workers=True)


def test_a_loop_over_solve_follows_its_arguments():
    spacing = [1, 1]
    unit = otdist.solve(*IMAGES[:2], spacing=spacing).value
    spacing[:] = 2, 2
    assert otdist.solve(*IMAGES[:2], spacing=spacing).value == pytest.approx(2 * unit)
    assert otdist.solve(*IMAGES[:2]).value == unit
    assert otdist.solve([1, 0, 0], [0, 0, 1]).value == 2
    otdist.solve(*IMAGES[:2], solver="sinkhorn", reg=1)
    with pytest.raises(otdist.InputError, match="reg is True"):
        otdist.solve(*IMAGES[:2], solver="sinkhorn", reg=True)


def test_neighbors_skips_bad_images_and_says_so():
    with_empty = np.insert(IMAGES, 2, 0, axis=0)
    with pytest.warns(otdist.InputWarning, match="empty"):
        found = otdist.neighbors(with_empty, 2, skip_bad=True, progress=False)
    np.testing.assert_array_equal(found, otdist.neighbors(IMAGES, 2, progress=False))


@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_a_transformer_takes_every_keyword_of_a_distance(kind):
    assert kind().get_params().keys() >= keywords.DistanceKeywords.__annotations__.keys()
    with pytest.raises(TypeError, match="Did you mean spacing"):
        kind(spaceing=2)


@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_a_pickle_from_before_a_keyword_gets_its_default(kind):
    fitted = kind().fit(IMAGES)
    expected = fitted.transform(IMAGES)
    del fitted.root
    assert abs(pickle.loads(pickle.dumps(fitted)).transform(IMAGES) - expected).max() == 0
