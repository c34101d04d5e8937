"""A long solve hears a signal, and the end of its run, while it is in compiled code."""

import os
import signal
import threading

import numpy as np
import pytest

import otdist
from otdist.solvers.routes import build_solver
from otdist.util.interruption import Abandoned, abandoned_when
from tests.reference import A, B, cost_matrix, emd

# Each of these would take from many seconds to hours.
LONG = {
    "cityblock": ((96, 96, 96), {}),
    "sqeuclidean": ((64, 64, 64), {"cost": "sqeuclidean"}),
    "euclidean": ((140, 140), {"cost": "euclidean"}),
    "sinkhorn": ((256, 256), {"solver": "sinkhorn", "reg": 0.5, "tol": 1e-300}),
}


def noise(shape):
    return np.random.default_rng(0).random((2, *shape))


def after_checkpoints(count, action):
    """A condition that never holds, but acts at one checkpoint, which only a solve reaches."""
    passed = iter(range(10**9))
    return lambda: next(passed) == count and action() and False


@pytest.mark.parametrize("name", LONG)
def test_ctrl_c_ends_a_solve_and_the_next_one_is_right(name):
    shape, options = LONG[name]
    ctrl_c = threading.Thread(target=os.kill, args=(os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), abandoned_when(after_checkpoints(1, ctrl_c.start)):
            otdist.solve(*noise(shape), **options)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert otdist.solve(A, B).value == pytest.approx(emd(A, B))
    assert np.float64(1e-300) * 1e-10 > 0  # subnormal numbers are not flushed


def test_a_solver_that_was_interrupted_serves_again():
    from otdist.distance.distance import make_distance

    distance = make_distance((300, 300), (300, 300))
    solver, (a, b) = build_solver(distance), distance.masses(noise((300, 300)))
    with pytest.raises(Abandoned), abandoned_when(lambda: True):
        solver.solve(a, b)
    block = np.zeros((2, 300, 300))
    block[:, 100:106, 100:109] = A, B
    assert solver.solve(*distance.masses(block)).value == pytest.approx(emd(A, B))


def test_a_cost_matrix_polls_too():
    costs = cost_matrix((48, 48), "sqeuclidean")
    with pytest.raises(Abandoned), abandoned_when(lambda: True):
        otdist.solve(*noise((48, 48)), costs)
