"""Every method has a solver, and a solver is loaded only when it is needed."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from otdist.distance.distance import make_distance
from otdist.distance.methods import METHODS
from otdist.solvers.routes import ROUTES, build_solver
from tests.reference import random_images


def modules_after(program):
    listing = f"{program}\nimport sys\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", listing], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_each_method_has_one_route():
    assert sorted(route.method.name for route in ROUTES) == sorted(METHODS)


def test_importing_and_asking_for_help_load_neither_numba_nor_dask():
    loaded = modules_after(
        "import contextlib, sys, otdist.cli.app\n"
        "sys.argv = ['otdist', '--help']\n"
        "with contextlib.suppress(SystemExit): otdist.cli.app.main()"
    )
    assert "otdist.solvers.routes" in loaded
    assert not loaded & {"numba", "dask", "distributed"}


def test_a_first_solve_loads_only_its_own_solver():
    loaded = modules_after("import otdist; otdist.solve([[1, 2], [3, 4]], [[4, 1], [1, 1]])")
    assert "otdist.solvers.exact.solver" in loaded
    assert not loaded & {"dask", "otdist.solvers.entropic", "otdist.solvers.exact.line"}


@pytest.mark.parametrize("keywords", [{}, {"solver": "sinkhorn", "reg": 1, "tol": 1e-9}])
def test_any_solver_gives_the_plans_of_many_pairs(keywords):
    distance = make_distance((3, 4), (3, 4), **keywords)
    masses = distance.masses(random_images(np.random.default_rng(0), 3, (3, 4)))
    pairs = np.array([[0, 1], [2, 0]])
    plans = build_solver(distance).plans_of_pairs(masses, masses, pairs)
    for (row, column), (source, target, amount) in zip(pairs, plans, strict=True):
        plan = sparse.coo_array((amount, (source, target)), shape=(12, 12))
        np.testing.assert_allclose(plan.sum(axis=1), masses[row], atol=1e-8)
        np.testing.assert_allclose(plan.sum(axis=0), masses[column], atol=1e-8)
