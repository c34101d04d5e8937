"""`trace=True`."""

import numpy as np
import pytest

from tests.solvers.entropic.problems import (
    TINY,
    each_cost,
    each_solver,
    stops_early,
    usual_pair,
)


def options_of(solver):
    return {"extrapolate": False} if solver == "sinkhorn" else {}


@each_solver
@each_cost
@pytest.mark.parametrize("accuracy", [{"reg": 0.5, "tol": 1e-3}, {"epsilon": 0.2}], ids=str)
def test_a_trace_ends_at_the_result(solver, cost, accuracy):
    pair = usual_pair(cost)
    result = pair.solve(solver, trace=True, **accuracy)
    trace = result.trace
    assert result.converged and trace.iterations[-1] == result.iterations
    assert (np.diff(trace.iterations) > 0).all() and (np.diff(trace.updates) > 0).all()
    assert (np.diff(trace.passes) >= 0).all() and (np.diff(trace.seconds) >= 0).all()
    assert trace.lower.max() <= pair.optimum <= trace.upper.min()
    if "reg" in accuracy:
        assert trace.objective[-1] == result.value
        assert trace.marginal_error[-1] == result.marginal_error
    else:
        assert (np.diff(trace.reg) <= 0).all()


@each_solver
@pytest.mark.parametrize("accuracy", [{"reg": 0.5, "tol": 1e-3}, {"epsilon": 0.05}], ids=str)
def test_tracing_changes_nothing(solver, accuracy):
    pair = usual_pair("matrix")
    traced, untraced = (pair.solve(solver, trace=trace, **accuracy) for trace in (True, False))
    assert traced == untraced and untraced.trace is None


@stops_early
@each_solver
def test_a_row_is_the_result_of_stopping_there(solver):
    pair, options = usual_pair("cityblock"), {"reg": 0.5, **options_of(solver)}
    trace = pair.solve(solver, max_iter=6, trace=True, **options).trace
    assert trace.iterations.tolist() == [1, 2, 3, 4, 5, 6]
    for row in trace:
        stopped = pair.solve(solver, max_iter=row.iterations, **options)
        expected = stopped.value, stopped.marginal_error, stopped.lower, stopped.upper
        assert (row.objective, row.marginal_error, row.lower, row.upper) == pytest.approx(expected)


@stops_early
@pytest.mark.parametrize(
    "solver, updates, passes",
    [
        ("sinkhorn", [3, 7, 10], [2, 3, 4]),
        ("greenkhorn", [1, 2, 3], [2, 2, 2]),
        ("sag", [1, 2, 3], [0, 0, 2]),
        ("accelerated-sinkhorn", [14, 28, 42], [4, 8, 12]),
    ],
)
def test_work_is_counted(solver, updates, passes):
    trace = TINY.solve(solver, reg=1, max_iter=3, trace=True, **options_of(solver)).trace
    assert (trace.updates.tolist(), trace.passes.tolist()) == (updates, passes)


@pytest.mark.parametrize("solver, passes", [("apdamd", 3), ("apdagd", 3), ("aam", 2)])
def test_rejected_steps_of_a_line_search_are_counted(solver, passes):
    last = TINY.solve(solver, reg=1, tol=1e-3, trace=True).trace[-1]
    # The guess of the smoothness is halved after each iteration, so it takes about two tries.
    assert last.passes == pytest.approx(2 * passes * last.iterations, rel=0.1)


def test_a_long_trace_is_thinned():
    result = TINY.solve("apdamd", reg=0.2, trace=True)
    assert result.iterations > 5000 and len(result.trace) < 1000
