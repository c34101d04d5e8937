"""A tighter upper bound for a matrix in which huge costs forbid some moves.

Rounding leaves a trace of mass out of place, and the check charges the largest cost for it. But the
trace can go round forbidden moves, by taking the place of mass that the plan already moves.
"""

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.exact.proof.verdict import EPSILON, MASS_ERROR

Moves = tuple[np.ndarray, np.ndarray, np.ndarray]  # from which pixel, to which, how much

_MOST_DETOURS = 8


def repaired_upper(
    geometry: Geometry, a: np.ndarray, b: np.ndarray, moves: Moves, value: float, residual: float
) -> float:
    """Bound the optimum from a balanced plan with this cost and residual.

    The bound may be infinite.
    """
    rounding = EPSILON * (64 + 2 * len(moves[2]))
    trace = residual + (rounding + 2 * MASS_ERROR) * float(a.sum())
    sources, targets, heavy = np.flatnonzero(a), np.flatnonzero(b), moves[2] > 8 * trace
    if not heavy.any():
        return np.inf
    costs = geometry.between(sources[:, None], targets)
    givers, takers = sources.searchsorted(moves[0][heavy]), targets.searchsorted(moves[1][heavy])
    hub = int(moves[2][heavy].argmax())
    price = _farthest(costs, givers, takers, hub) + _farthest(costs.T, takers, givers, hub)
    return value * (1 + rounding) + 2 * trace * price


def _farthest(costs: np.ndarray, givers: np.ndarray, takers: np.ndarray, hub: int) -> float:
    """The most that it costs to reach a column from the row of the move `hub`.

    A column that a heavy move serves frees that move's row, at no cost.
    """
    to_rows = np.full(len(costs), np.inf)
    to_rows[givers[hub]] = 0.0
    for _ in range(_MOST_DETOURS):
        to_columns = (to_rows[:, None] + costs).min(axis=0)
        np.minimum.at(to_rows, givers, to_columns[takers])
    return float(to_columns.max())
