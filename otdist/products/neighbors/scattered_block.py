"""The search among candidates that lie on different supports."""

import numpy as np

from otdist.distance.bounds import offered_bounds
from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.products.neighbors.candidate_block import LARGEST_GROUP, Queries
from otdist.products.neighbors.frontier import TopK
from otdist.products.neighbors.projections import Projections
from otdist.solvers.blocks import BlockSide, BlockSolver, diagonal_pairs
from otdist.util.errors import naming_images
from otdist.util.interruption import checkpoint

_BOUNDS_AT_ONCE = 2**20


class ScatteredBlock:
    """Each query solves its candidates in the order of their bounds, until none can be listed.

    An instance serves one thread. Under `within`, no image is its own neighbour.
    """

    def __init__(
        self, distance: Distance, indices: np.ndarray, images: Images, *, within: bool
    ) -> None:
        self._indices, self._images, self._within = indices, list(images), within
        self._solver, cost = BlockSolver(distance), offered_bounds(distance).projected
        assert cost is not None  # the product refuses a distance without bounds
        self._projections = Projections.of(distance, cost, images)
        self._description = self._projections.describe(images)
        self.group_size = int(np.clip(_BOUNDS_AT_ONCE // len(images), 1, LARGEST_GROUP))

    def search(self, queries: Queries) -> int:
        """Improve the queries' `best` in place. Returns how many pairs were solved."""
        bounds, best, singles = self._bounds(queries), queries.best, list(queries.images)
        active, solves = np.arange(len(singles)), 0
        # The sort is stable, so that candidates with equal bounds come by their index.
        for in_turn in bounds.argsort(axis=1, kind="stable").T:
            checkpoint()
            chosen = in_turn[active]
            hopeful = _comes_before(best, active, bounds[active, chosen], self._indices[chosen])
            active, chosen = active[hopeful], chosen[hopeful]
            if not len(active):
                break
            rows = BlockSide(Images.joined([singles[query] for query in active]))
            columns = BlockSide(Images.joined([self._images[each] for each in chosen]))
            with naming_images(queries.indices[active].item, self._indices[chosen].item):
                solved = self._solver.solve_pairs(rows, columns, diagonal_pairs(len(active)))
            _record(best, active, solved.value, self._indices[chosen])
            solves += len(active)
        return solves

    def _bounds(self, queries: Queries) -> np.ndarray:
        """(queries, candidates). It is infinite for the query itself, and for what it lists."""
        described = self._projections.describe(queries.images)
        bounds = self._projections.bounds(described, self._description)
        for row, own, listed in zip(bounds, queries.indices, queries.best.indices, strict=True):
            row[np.isin(self._indices, [own, *listed] if self._within else listed)] = np.inf
        return bounds


def _comes_before(
    best: TopK, queries: np.ndarray, values: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """Whether candidates at these values would come before the last that each query lists."""
    worst, worst_index = best.value[queries, -1], best.indices[queries, -1]
    return (values < worst) | ((values == worst) & (indices < worst_index) & (values < np.inf))


def _record(best: TopK, queries: np.ndarray, values: np.ndarray, indices: np.ndarray) -> None:
    indices = np.column_stack([best.indices[queries], indices])
    values = np.column_stack([best.value[queries], values])
    order = np.lexsort((indices, values))[:, :-1]
    best.indices[queries] = np.take_along_axis(indices, order, axis=1)
    best.value[queries] = np.take_along_axis(values, order, axis=1)
