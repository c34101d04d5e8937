"""Any cost as a table that compiled code can look up."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.cost import Cost
from otdist.solvers.jit import jit_entry

_SAMPLED_TRIANGLES = 4096


class Table(NamedTuple):
    """The cost from pixel i to pixel j is `costs[row_keys[i] + column_keys[j]]`."""

    costs: np.ndarray
    row_keys: np.ndarray
    column_keys: np.ndarray


def tabulate(cost: Cost) -> Table:
    if cost.matrix is not None:
        rows, columns = (np.arange(size, dtype=np.uint64) for size in cost.sizes)
        return Table(
            np.require(cost.matrix, float, ["C", "W"]).ravel(), rows * len(columns), columns
        )
    # On a grid the cost depends only on the offset between two pixels.
    corner = np.array(cost.shape)[:, None] - 1
    offsets_shape = tuple(2 * corner[:, 0] + 1)
    offsets = np.abs(np.indices(offsets_shape).reshape(len(corner), -1) - corner)
    costs = cost.between(np.array(0), np.ravel_multi_index(tuple(offsets), cost.shape))
    positions = np.indices(cost.shape).reshape(len(corner), -1)
    keys = np.array(np.ravel_multi_index(tuple(positions), offsets_shape), np.uint64)
    return Table(costs, keys, keys[-1] - keys)


def seems_metric(matrix: np.ndarray) -> bool:
    """Whether staying is free, and no detour in a fixed sample is a short cut."""
    if matrix.shape[0] != matrix.shape[1] or matrix.diagonal().any():
        return False
    start, via, end = np.random.default_rng(0).integers(len(matrix), size=(3, _SAMPLED_TRIANGLES))
    return bool(np.all(matrix[start, end] * (1 - 1e-14) - matrix[start, via] <= matrix[via, end]))


@jit_entry
def c_transform(
    costs: np.ndarray, keys: np.ndarray, duals: np.ndarray, other_keys: np.ndarray, out: np.ndarray
) -> None:
    """The greatest potentials of the other side's pixels that are feasible with `duals`."""
    for other in range(len(other_keys)):
        out[other] = np.inf
    for index in range(len(keys)):
        key, dual = keys[index], duals[index]
        for other in range(len(other_keys)):
            out[other] = min(out[other], costs[key + other_keys[other]] - dual)
