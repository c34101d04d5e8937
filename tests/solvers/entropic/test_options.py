"""Options that are refused, and the page that lists the solvers."""

import re

import numpy as np
import pytest

import otdist
from otdist.distance.methods import METHODS, Entropic
from otdist.util.options import declared
from tests.data import ROOT
from tests.reference import A, B
from tests.solvers.entropic.problems import ENTROPIC, TINY, each_solver

OWN = {"extrapolate": False, "seed": 1, "step_scale": 2}


@each_solver
@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "needs reg .* or epsilon"),
        ({"tol": 1e-3}, "needs reg"),
        ({"reg": 1, "epsilon": 1}, "Both epsilon and reg"),
        ({"tol": 1, "epsilon": 1}, "Both epsilon and tol"),
        ({"epsilon": 1, "debias": True}, "debias needs reg"),
        ({"reg": 1, "schedule": "paper"}, "With reg, leave it out"),
        ({"epsilon": 1, "schedule": "fast"}, "adaptive or paper"),
        ({"reg": 1, "numItermax": 5}, "Use max_iter"),
        ({"reg": 1, "verbose": True}, "No solver does"),
        ({"reg": 1, "debias": "yes"}, "True or False"),
        ({"reg": 1e-12}, "too small for float64"),
        ({"epsilon": 1e-9}, "too small to be proven"),
        ({"reg": 1e9, "debias": True}, "only rounding errors"),
    ],
)
def test_a_bad_combination_is_refused(solver, options, message):
    with pytest.raises(otdist.InputError, match=message):
        otdist.solve(A, B, solver=solver, **options)


@pytest.mark.parametrize("name", ["reg", "tol", "epsilon", "max_iter", "step_scale"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 10**400, "1", True, 1j, [1]], ids=type)
def test_a_bad_number_is_refused(name, value):
    options = {name: value} if name == "epsilon" else {"reg": 1, name: value}
    with pytest.raises(otdist.InputError, match=f"^{name} is"):
        otdist.solve(A, B, solver="accelerated-sinkhorn", **options)


@pytest.mark.parametrize("name, value", [("max_iter", 2.5), ("seed", -1), ("seed", 2**32)])
def test_a_count_must_be_whole_and_in_range(name, value):
    with pytest.raises(otdist.InputError, match="whole number"):
        otdist.solve(A, B, solver="sag", reg=1, **{name: value})


def test_numpy_numbers_are_taken():
    typed = {"reg": np.float32(1), "max_iter": 1e6, "seed": np.uint8(3), "trace": np.False_}
    assert TINY.solve("sag", **typed) == TINY.solve("sag", reg=1, seed=3)


@each_solver
def test_the_option_of_another_solver_is_refused(solver):
    for name in OWN.keys() - declared(METHODS[solver]).keys():
        with pytest.raises(otdist.InputError, match=f"does not take {name}.*choose the"):
            otdist.solve(A, B, solver=solver, reg=1, **{name: OWN[name]})


@pytest.mark.parametrize("name", ["reg", "tol", "epsilon", "max_iter", "debias", "trace"])
def test_exact_refuses_an_entropic_option(name):
    with pytest.raises(otdist.InputError, match=f"does not take {name}.*entropic"):
        otdist.solve(A, B, **{name: True if name in ("debias", "trace") else 1})


def test_debias_needs_a_symmetric_cost():
    with pytest.raises(otdist.InputError, match="symmetric"):
        TINY.solve("sinkhorn", reg=1, debias=True)


def test_epsilon_beside_a_huge_cost_names_the_entry():
    cost = np.array([[0, 1, 1], [1, 0, 1e18], [1, 1, 0]])
    with pytest.raises(otdist.InputError, match=r"1e\+18 at \[1, 2\]"):
        otdist.solve([1, 2, 3], [3, 2, 1], cost, "sinkhorn", epsilon=0.1)


@pytest.mark.parametrize("solver, cost", [("sag", "cityblock"), ("sinkhorn", "euclidean")])
def test_a_table_that_cannot_fit_is_refused(solver, cost):
    image = np.ones((1500, 1500))
    with pytest.raises(otdist.InputError, match="GB of memory"):
        otdist.solve(image, image, cost, solver, reg=1)


def test_a_matrix_has_no_trace_and_nothing_is_written(tmp_path):
    with pytest.raises(otdist.InputError, match="trace"):
        otdist.pairwise([A, B], solver="sinkhorn", reg=1, trace=True)
    for options in {"reg": 1, "trace": True}, {"reg": 1e-12}, {"reg": 1, "seed": 0}:
        with pytest.raises(otdist.InputError):
            otdist.run([A, B], tmp_path / "m.zarr", solver="apdamd", progress=False, **options)
    assert not list(tmp_path.iterdir())


def test_the_docs_list_the_registry():
    page = (ROOT / "docs/reference/solvers.md").read_text()
    section = page.split("\n## The solvers\n")[1].split("\n## ")[0]
    rows = [re.split(r"\s*\|\s*", line)[1:-1] for line in re.findall(r"^\| `.*", section, re.M)]
    assert [row[:2] for row in rows] == [[f"`{name}`", it.summary] for name, it in METHODS.items()]
    for name, row in zip(ENTROPIC, rows[1:], strict=True):
        own = [f"`{it}`" for it in declared(METHODS[name]) if it not in declared(Entropic)]
        assert row[-2:] == [f"{METHODS[name].default_max_iter:,}", ", ".join(own)]
