"""Other exact solvers, each at its best setting. Each takes two flat images of mass 1."""

import numpy as np
import ot

from tests.reference import cost_matrix

_WHOLE_MASS = 2**44  # pylmcf takes whole numbers; this keeps its value right to 1e-9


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


def pylmcf(shape, penalty=None):
    """LEMON's network simplex on the graph of neighbouring pixels: the cityblock cost.

    With a penalty, the images hold whole numbers, and their totals may differ.
    """
    from pylmcf import Graph

    count = int(np.prod(shape))
    pixels, outside = np.arange(count).reshape(shape), np.full(count, count)
    edges = [(pixels[:-1], pixels[1:]), (pixels[:, :-1], pixels[:, 1:])]
    edges += [(pixels, outside)] if penalty else []
    behind, ahead = (
        np.concatenate([end.ravel() for end in ends]) for ends in zip(*edges, strict=True)
    )
    arcs = np.unique(np.r_[np.c_[behind, ahead], np.c_[ahead, behind]], axis=0)
    starts, ends = np.ascontiguousarray(arcs.T, np.int32)
    lengths = np.where(arcs.max(axis=1) == count, penalty or 0, 1)
    capacities, scale = np.full(len(arcs), np.iinfo(np.int64).max), 1 if penalty else _WHOLE_MASS

    def solve(a, b):
        # Rounding the running sum moves each rounding error no further than to the next pixel.
        sums = np.rint(np.cumsum((a - b) * scale)[: None if penalty else -1]).astype(np.int64)
        supplies = np.diff(sums, prepend=0, append=0)
        graph = Graph(len(supplies), edge_starts=starts, edge_ends=ends)
        graph.set_edge_costs(lengths)
        graph.set_edge_capacities(capacities)
        graph.set_node_supply(supplies)
        graph.solve()
        return graph.total_cost() / scale

    return solve
