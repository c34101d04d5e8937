"""The exact solver: it sends each pair down a path, and lets only proved values out."""

from collections.abc import Callable, Sequence

import numpy as np

from otdist.solvers.base import Solver
from otdist.solvers.exact.algorithm import Algorithm, Pairs, PlanBuilder, Route
from otdist.solvers.exact.proof.repair import Moves
from otdist.solvers.exact.proof.verdict import new_verdicts
from otdist.solvers.result import PairValues, Result
from otdist.util.errors import InputError, UnprovedPair


class ExactSolver(Solver):
    """Each method raises `UnprovedPair` rather than return a value that fails its check."""

    def __init__(self, routes: Sequence[Route], rtol: float = 0.0) -> None:
        """Under `rtol`, bounds that lie within that share of each other are proof enough."""
        self._routes, self._rtol = routes, rtol
        self._paths: dict[Route, Algorithm] = {}
        # Building the path of ordinary pairs refuses what cannot fit in memory.
        self._path(next(route for route in routes if route.takes is None))

    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        plans: list[PlanBuilder] = []

        def prove(path: Algorithm, pairs: Pairs, places: np.ndarray) -> np.ndarray:
            verdicts, plan = path.prove_with_plan(a, b)
            plans.append(plan)
            return verdicts

        value, lower, upper, residual, pivots, _ = self._prove(Pairs.one(a, b), prove).item()
        return Result(value, True, pivots, residual, lower, upper, plans[-1])

    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        verdicts = self._prove(Pairs(rows, columns, pairs), lambda path, part, _: path.prove(part))
        lower = verdicts["lower"].copy() if self._rtol else None
        return PairValues(verdicts["value"].copy(), np.ones(len(pairs), bool), lower)

    def potentials(self, a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, as `solve_pairs` gives it, and optimal dual potentials f and g.

        They are feasible on all pixels, empty ones too, so ⟨f, x⟩ + ⟨g, y⟩ is a lower bound for
        every other pair (x, y).
        """
        values, f, g = self.potentials_of_pairs(a[None], b[None], Pairs.one(a, b).indices)
        return float(values[0]), f[0], g[0]

    def potentials_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What `potentials` gives, with a row for each pair."""
        f, g = np.empty((len(pairs), rows.shape[1])), np.empty((len(pairs), columns.shape[1]))

        def prove(path: Algorithm, part: Pairs, places: np.ndarray) -> np.ndarray:
            verdicts, f[places], g[places] = path.prove_with_potentials(part)
            return verdicts

        return self._prove(Pairs(rows, columns, pairs), prove)["value"].copy(), f, g

    def moves_of_pairs(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray
    ) -> list[Moves]:
        """Each pair's plan, without the cost of a call of `solve` for each."""
        found: dict[int, Moves] = {}

        def prove(path: Algorithm, part: Pairs, places: np.ndarray) -> np.ndarray:
            verdicts, moves = path.prove_with_moves(part)
            found.update(zip(places.tolist(), moves, strict=True))
            return verdicts

        self._prove(Pairs(rows, columns, pairs), prove)
        return [found[place] for place in range(len(pairs))]

    def _prove(
        self, pairs: Pairs, prove: Callable[[Algorithm, Pairs, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        verdicts, waiting = new_verdicts(len(pairs)), np.arange(len(pairs))
        tried = np.zeros(len(pairs), bool)
        for route in self._routes:
            taken = waiting if route.takes is None else waiting[route.takes(pairs.part(waiting))]
            if not len(taken):
                continue
            try:
                path = self._path(route)
            except InputError:
                if not tried[taken].all():
                    raise
                continue  # the fault is the failed proof, and not that a slower path has no room
            del self._paths[route]  # an interrupted solve leaves its work arrays unfit for another
            found = prove(path, pairs.part(taken), taken)
            self._paths[route] = path
            if self._rtol:
                found["proved"] |= _within(found, self._rtol)
            verdicts[taken], tried[taken] = found, True
            waiting = waiting[~verdicts["proved"][waiting]]
            if not len(waiting):
                break
        if len(waiting):
            raise _unproved(pairs.indices[waiting[0]], verdicts[waiting[0]])
        return verdicts

    def _path(self, route: Route) -> Algorithm:
        if route not in self._paths:
            self._paths[route] = route.build()
        return self._paths[route]


def _within(verdicts: np.ndarray, rtol: float) -> np.ndarray:
    lower, value, upper = verdicts["lower"], verdicts["value"], verdicts["upper"]
    return (lower <= value) & (value <= upper) & (upper <= (1 + rtol) * lower) & (upper > 0)


def _unproved(pair: np.ndarray, verdict: np.void) -> UnprovedPair:
    finding = (
        f"its flow costs {verdict['value']:.12g} and misses a mass of {verdict['residual']:.2g}, "
        f"and the dual bound is {verdict['lower']:.12g}"
    )
    return UnprovedPair(int(pair[0]), int(pair[1]), finding)
