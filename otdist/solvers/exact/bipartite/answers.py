"""From the compiled solvers' output to results."""

from abc import abstractmethod
from functools import partial

import numpy as np

from otdist.solvers.exact.solver import ExactSolver
from otdist.solvers.jit import jit_inner
from otdist.solvers.result import PairValues, Result

Moves = tuple[np.ndarray, np.ndarray, np.ndarray]  # from which pixel, to which, how much

# The columns of a compiled solver's answers. ORDER is what `compare` gave, or AS_GIVEN.
VALUE, LOWER, PIVOTS, ORDER = range(4)
AS_GIVEN, EQUAL, SWAPPED = -1, 0, 1

_EPSILON = float(np.finfo(float).eps)
_ONE_PAIR = np.zeros((1, 2), np.int64)


@jit_inner
def compare(a: np.ndarray, b: np.ndarray) -> int:
    """Both orders of a pair are solved as the same problem, so that they round alike."""
    for pixel in range(len(a)):
        if a[pixel] != b[pixel]:
            return SWAPPED if a[pixel] > b[pixel] else AS_GIVEN
    return EQUAL


class BipartiteSolver(ExactSolver):
    @abstractmethod
    def _run(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, answers: np.ndarray
    ) -> None:
        """Fill a row of `answers`, which come as zeros, for each pair."""

    @abstractmethod
    def _moves(self, a: np.ndarray, b: np.ndarray) -> Moves:
        """The plan of the pair that was solved last, in the order in which it was solved."""

    @abstractmethod
    def _duals(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The potentials of that pair, in that order."""

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        answers = np.zeros((len(pairs), 4))
        self._run(rows, columns, pairs, answers)
        return PairValues(answers[:, VALUE].copy(), np.ones(len(pairs), bool))

    def potentials(self, a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, _, _, order = self._answer(a, b)
        return value, *self._duals_as_given(a, b, order)

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        value, lower, pivots, order = self._answer(a, b)
        sources, targets, amounts = self._moves_as_given(a, b, order)
        error = sum(
            np.abs(np.bincount(pixels, amounts, len(masses)) - masses).sum()
            for pixels, masses in ((sources, a), (targets, b))
        )
        # Each mass was rounded when its image was scaled, and the value is a long sum.
        f, g = self._duals_as_given(a, b, order)
        centre = f @ a
        sensitivity = np.abs(f - centre) @ a + np.abs(g + centre) @ b
        rounding = float(_EPSILON * (4 * sensitivity + len(amounts) * value))
        return Result(
            value=value,
            converged=True,
            iterations=int(pivots),
            marginal_error=float(error),
            lower=max(min(lower, value) - rounding, 0.0),
            upper=value + rounding,
            _build_plan=partial(_sparse_plan, (sources, targets, amounts), (len(a), len(b))),
        )

    def _moves_as_given(self, a: np.ndarray, b: np.ndarray, order: float) -> Moves:
        if order != SWAPPED:
            return staying(a) if order == EQUAL else self._moves(a, b)
        targets, sources, amounts = self._moves(b, a)
        return sources, targets, amounts

    def _duals_as_given(
        self, a: np.ndarray, b: np.ndarray, order: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if order == EQUAL:
            return np.zeros(len(a)), np.zeros(len(b))
        f, g = self._duals(a if order == SWAPPED else b)
        return (g, f) if order == SWAPPED else (f, g)

    def _answer(self, a: np.ndarray, b: np.ndarray) -> list[float]:
        answers = np.zeros((1, 4))
        self._run(a[None], b[None], _ONE_PAIR, answers)
        return answers[0].tolist()


def _sparse_plan(moves: Moves, shape: tuple[int, int]) -> object:
    from scipy.sparse import csr_array

    sources, targets, amounts = moves
    return csr_array((amounts, (sources, targets)), shape)


def staying(masses: np.ndarray) -> Moves:
    pixels = np.flatnonzero(masses)
    return pixels, pixels, masses[pixels]


def used_arcs(parent: np.ndarray, moved: np.ndarray, nodes: np.ndarray) -> Moves:
    """Source node, target node and mass of the arcs above `nodes` that carry any."""
    nodes = nodes[moved[nodes] > 0]
    return np.minimum(nodes, parent[nodes]), np.maximum(nodes, parent[nodes]), moved[nodes]
