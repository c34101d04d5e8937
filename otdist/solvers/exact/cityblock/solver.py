"""The exact solver for the cityblock cost."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.memory import require_memory
from otdist.solvers.exact.cityblock.duals import solve_with_potentials, write_potential
from otdist.solvers.exact.cityblock.lattice import make_lattice
from otdist.solvers.exact.cityblock.plan import find_moves
from otdist.solvers.exact.cityblock.simplex import new_workspace, solve_each
from otdist.solvers.exact.solver import ExactSolver
from otdist.solvers.result import PairValues, Result

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BYTES_PER_PIXEL = 160
_EPSILON = float(np.finfo(float).eps)
_ONE_PAIR = np.zeros((1, 2), np.int64)


class CityblockSolver(ExactSolver):
    """A network simplex on the graph of neighbouring pixels. Time is about linear in the pixels."""

    def __init__(self, cost: EvenAxes) -> None:
        self._cost = cost
        self._lattice = make_lattice(cost)
        require_memory(
            _BYTES_PER_PIXEL * cost.sizes[0],
            f"A pair of images of {cost.sizes[0]:,} pixels",
            "Make them smaller (resize).",
        )
        self._space = new_workspace(self._lattice)

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        values = np.empty(len(pairs))
        solve_each(rows, columns, pairs, self._lattice, self._space, values)
        return PairValues(values, np.ones(len(pairs), bool))

    def potentials(self, a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, _ = self._solve_pair(a, b)
        f = self._potential(a, b)
        return value, f, -f

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, f = np.empty(len(pairs)), np.empty((len(pairs), rows.shape[1]))
        solve_with_potentials(rows, columns, pairs, self._lattice, self._space, values, f)
        return values, f, -f

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        value, pivots = self._solve_pair(a, b)
        difference = a - b
        dual = float((self._potential(a, b) * difference).sum())
        imbalance, moved = abs(float(difference.sum())), float(np.abs(difference).sum())
        rounding = self._rounding_error(imbalance, moved)
        return Result(
            value=value,
            converged=True,
            iterations=pivots,
            marginal_error=imbalance,
            lower=max(min(dual, value) - rounding, 0.0),
            upper=value + rounding,
            _build_plan=functools.partial(_solve_for_plan, self._cost, a, b),
        )

    def plan(self, a: np.ndarray, b: np.ndarray) -> csr_array:
        from scipy.sparse import csr_array

        self._solve_pair(a, b)
        source, target, mass = find_moves(a, b, self._lattice, self._space)
        common = np.minimum(a, b)
        stays = np.flatnonzero(common)
        places = np.concatenate([source, stays]), np.concatenate([target, stays])
        return csr_array((np.concatenate([mass, common[stays]]), places), shape=(len(a), len(b)))

    def _solve_pair(self, a: np.ndarray, b: np.ndarray) -> tuple[float, int]:
        value = np.empty(1)
        pivots = solve_each(a[None], b[None], _ONE_PAIR, self._lattice, self._space, value)
        return float(value[0]), pivots

    def _potential(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        f = np.empty(len(a))
        write_potential(a, b, self._lattice, self._space, f)
        return f

    def _rounding_error(self, imbalance: float, moved: float) -> float:
        """From scaling the images to mass 1, from cutting the supplies, and from the sums."""
        if moved == 0:
            return 0.0
        size = self._lattice.size
        roundings = sum(size) + math.prod(size) / 256
        diameter = sum((n - 1) * gap for n, gap in zip(size, self._lattice.spacing, strict=True))
        return diameter * (imbalance + _EPSILON * (4 + roundings * moved))


def _solve_for_plan(cost: EvenAxes, a: np.ndarray, b: np.ndarray) -> csr_array:
    """Solving again is cheaper than having every result keep a tree."""
    return CityblockSolver(cost).plan(a, b)
