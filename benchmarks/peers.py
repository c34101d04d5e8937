"""Other exact solvers, each at its best setting. Each takes two flat images of mass 1."""

import importlib.util

import numpy as np
import ot

from tests.reference import cost_matrix

_WHOLE_MASS = 2**44  # OR-Tools takes whole numbers; this keeps its value right to 1e-9


def pot_full(shape, cost):
    """`ot.emd2` as users call it. The cost matrix is built once, outside the timing."""
    matrix = cost_matrix(shape, cost)
    return lambda a, b: ot.emd2(a, b, matrix, numItermax=10**9)


def pot_pruned(shape, cost):
    """`ot.emd2` without the empty pixels and, for a metric, without the common mass."""
    return pot_pruned_on(cost_matrix(shape, cost), metric=cost != "sqeuclidean")


def pot_pruned_on(matrix, *, metric):
    def solve(a, b):
        if metric:
            a, b = np.maximum(a - b, 0), np.maximum(b - a, 0)
        rows, columns = np.flatnonzero(a), np.flatnonzero(b)
        kept = matrix[rows][:, columns].copy(order="C")
        settings = {"numItermax": 10**9, "center_dual": False, "check_marginals": False}
        return ot.emd2(a[rows], b[columns], kept, **settings)

    return solve


def has_or_tools():
    return importlib.util.find_spec("ortools") is not None


def or_tools(shape):
    """OR-Tools' minimum-cost flow on the graph of neighbouring pixels: the cityblock cost."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    pixels = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    behind = np.concatenate([pixels[:-1].ravel(), pixels[:, :-1].ravel()])
    ahead = np.concatenate([pixels[1:].ravel(), pixels[:, 1:].ravel()])
    tails, heads = np.concatenate([behind, ahead]), np.concatenate([ahead, behind])
    capacities, lengths = np.full(len(tails), _WHOLE_MASS), np.ones(len(tails), np.int64)

    def solve(a, b):
        # Rounding the running sum moves each rounding error no further than to the next pixel.
        sums = np.rint(np.cumsum((a - b) * _WHOLE_MASS)[:-1]).astype(np.int64)
        supplies = np.diff(sums, prepend=0, append=0)
        flow = SimpleMinCostFlow()
        flow.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, lengths)
        flow.set_nodes_supplies(pixels.ravel(), supplies)
        if flow.solve() != flow.OPTIMAL:
            raise RuntimeError("OR-Tools found no optimum")
        return flow.optimal_cost() / _WHOLE_MASS

    return solve
