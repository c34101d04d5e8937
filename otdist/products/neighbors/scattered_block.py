"""The search among candidates that lie on different supports."""

from typing import NamedTuple

import numpy as np

from otdist.distance.bounds import offered_bounds
from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.distance.pairing import own_masses
from otdist.products.neighbors.candidate_block import LARGEST_GROUP, Queries, plane_tolerance
from otdist.products.neighbors.frontier import TopK
from otdist.products.neighbors.projections import Projections
from otdist.solvers.blocks import BlockSide, BlockSolver, diagonal_pairs
from otdist.util.errors import naming_images
from otdist.util.interruption import checkpoint

_BOUNDS_AT_ONCE = 2**20
_FEWEST_PEERS = 16  # potentials take time, which pays only if they bound enough other candidates


class _Peers(NamedTuple):
    """Candidates on one support. The potentials of a pair with one of them bound all the others."""

    places: np.ndarray  # in the block
    masses: np.ndarray
    sizes: np.ndarray  # the sums of the absolute masses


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
        self._distance, self._peers = distance, _peers_of_each(distance, images)
        self.group_size = int(np.clip(_BOUNDS_AT_ONCE // len(images), 1, LARGEST_GROUP))

    def search(self, queries: Queries) -> int:
        """Improve the queries' `best` in place. Returns how many pairs were solved."""
        bounds, best, singles = self._bounds(queries), queries.best, list(queries.images)
        masses = [own_masses(self._distance, it.support, it.values)[0] for it in singles]
        active, solves = np.arange(len(singles)), 0
        while True:
            checkpoint()
            # Of candidates with equal bounds, this takes the one with the lowest index.
            chosen = np.array([bounds[query].argmin() for query in active])
            hopeful = _comes_before(best, active, bounds[active, chosen], self._indices[chosen])
            active, chosen = active[hopeful], chosen[hopeful]
            if not len(active):
                return solves
            bounds[active, chosen], solves = np.inf, solves + len(active)
            has_peers = np.array([self._peers[each] is not None for each in chosen])
            for part, with_planes in (~has_peers, False), (has_peers, True):
                if not part.any():
                    continue
                asking, asked = active[part], chosen[part]
                rows = Images.joined([singles[query] for query in asking])
                with naming_images(queries.indices[asking].item, self._indices[asked].item):
                    if with_planes:
                        states = [(masses[query], bounds[query]) for query in asking]
                        values = self._solve_and_bound(rows, asked, states)
                    else:
                        values = self._solve(rows, asked)
                _record(best, asking, values, self._indices[asked])

    def _solve(self, rows: Images, chosen: np.ndarray) -> np.ndarray:
        sides = BlockSide(rows), BlockSide(self._candidates(chosen))
        return self._solver.solve_pairs(*sides, diagonal_pairs(len(chosen))).value

    def _solve_and_bound(
        self, rows: Images, chosen: np.ndarray, queries: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """Solve, and let each pair's potentials raise the bounds of the candidate's peers.

        `queries` has the masses and the bounds of each row.
        """
        values, pairs = np.empty(len(chosen)), diagonal_pairs(len(chosen))
        solved = self._solver.potentials_of_pairs(rows, self._candidates(chosen), pairs)
        for place, value, f, g in solved:
            values[place], (masses, bounds), peers = (
                value,
                queries[place],
                self._peers[chosen[place]],
            )
            assert peers is not None
            spread = (abs(f).max() + abs(g).max()) * (abs(masses).sum() + peers.sizes)
            least = f @ masses + peers.masses @ g - plane_tolerance(self._distance) * spread
            if self._distance.root:
                least = np.sqrt(np.fmax(least, 0.0))
            bounds[peers.places] = np.fmax(bounds[peers.places], least)
        return values

    def _candidates(self, chosen: np.ndarray) -> Images:
        return Images.joined([self._images[each] for each in chosen])

    def _bounds(self, queries: Queries) -> np.ndarray:
        """(queries, candidates). It is infinite for the query itself, and for what it lists."""
        described = self._projections.describe(queries.images)
        bounds = self._projections.bounds(described, self._description)
        for row, own, listed in zip(bounds, queries.indices, queries.best.indices, strict=True):
            row[np.isin(self._indices, [own, *listed] if self._within else listed)] = np.inf
        return bounds


def _peers_of_each(distance: Distance, images: Images) -> list[_Peers | None]:
    """None where there are too few. Under `center` each pair has its own cost, so none has any."""
    found: list[_Peers | None] = []
    for support, values, places in images.groups:
        if len(places) < _FEWEST_PEERS or distance.center:
            found.append(None)
        else:
            masses = own_masses(distance, support, values)
            found.append(_Peers(places, masses, abs(masses).sum(axis=1)))
    return [found[group] for group in images.groups_and_places()[:, 0].tolist()]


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
