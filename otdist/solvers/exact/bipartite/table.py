"""What the solver of any cost asks of its table."""

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.jit import jit_entry

_SAMPLED_TRIANGLES = 4096


def seems_metric(geometry: Geometry) -> bool:
    """Whether staying is free, and no detour in a fixed sample is a short cut."""
    (rows, columns), cost = geometry.sizes, geometry.between
    if rows != columns or cost(np.arange(rows), np.arange(rows)).any():
        return False
    start, via, end = np.random.default_rng(0).integers(rows, size=(3, _SAMPLED_TRIANGLES))
    return bool(np.all(cost(start, end) * (1 - 1e-14) - cost(start, via) <= cost(via, end)))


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
