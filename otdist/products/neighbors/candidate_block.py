"""As many candidates as one process keeps in memory, and the search among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from otdist.distance.distance import Distance
from otdist.errors import naming_images
from otdist.products.neighbors.dual_bounds import new_planes
from otdist.products.neighbors.frontier import DONE, Candidates, Frontier, TopK, advance
from otdist.products.neighbors.marginal_bounds import (
    describe,
    make_profiles,
    measure_gaps,
    new_scratch,
)
from otdist.solvers.exact.solver import ExactSolver

_PIECE_PIXELS = 2**18
# Queries advance side by side, one solve each a round, so that Python's share of the time is small.
_LARGEST_GROUP = 64
_GROUP_BYTES = 2**26
_PLANES = 32
_BYTES_PER_CANDIDATE = 20  # for each query of a group
_BAND_ENDS = (4, 16, 64)  # times k; the last band holds all other candidates


class Queries(NamedTuple):
    first: int  # the index of the first one in the whole data set
    pixels: np.ndarray
    best: TopK  # from the shelves that were searched before


@dataclass(frozen=True, eq=False)
class CandidateBlock:
    distance: Distance
    first: int  # the index of the first candidate in the whole data set
    pixels: np.ndarray
    within: bool  # queries and candidates are one data set, and no image is its own neighbour

    def search(self, queries: Queries, between_rounds: Callable[[], object]) -> tuple[TopK, int]:
        """The queries' neighbours with this shelf taken in, and how many pairs were solved."""
        solver = cast(ExactSolver, self.distance.build_solver())
        best, solves = TopK(queries.best.indices.copy(), queries.best.value.copy()), 0
        count, size = len(queries.pixels), self._group_size()
        size = math.ceil(count / math.ceil(count / size))
        for start in range(0, count, size):
            part = slice(start, start + size)
            group = Queries(
                queries.first + start,
                queries.pixels[part],
                TopK(best.indices[part], best.value[part]),
            )
            solves += self._search_group(solver, group, between_rounds)
        return best, solves

    def _search_group(
        self, solver: ExactSolver, queries: Queries, between_rounds: Callable[[], object]
    ) -> int:
        frontier = self._new_frontier(queries)
        active = np.arange(len(frontier.masses))
        solved = np.empty(0), np.empty((0, 0)), np.empty((0, 0))
        while True:
            advance(frontier, self._candidates, active, *solved)
            active = active[frontier.chosen[active] != DONE]
            if not len(active):
                return int(frontier.solves.sum())
            between_rounds()
            columns = self.distance.masses(self.pixels[chosen := frontier.chosen[active]])
            pairs = np.column_stack([active, np.arange(len(active))])
            with naming_images(lambda row: queries.first + row, (self.first + chosen).item):
                solved = solver.potentials_of_pairs(frontier.masses, columns, pairs)

    def _new_frontier(self, queries: Queries) -> Frontier:
        masses = self.distance.masses(queries.pixels)
        profiles = make_profiles(self.distance.marginal_bound)
        count, candidates = len(masses), len(self.pixels)
        gaps = np.empty((count, candidates), np.float32)
        features = describe(profiles, _for_bounds(self.distance, queries.pixels))
        measure_gaps(profiles, features, self._features, new_scratch(), gaps)
        if self.within:
            own = np.arange(count) + queries.first - self.first
            here = np.flatnonzero((own >= 0) & (own < candidates))
            gaps[here, own[here]] = np.nan
        return Frontier(
            profiles=profiles,
            root=self.distance.root,
            masses=masses,
            best=queries.best,
            planes=new_planes(count, _PLANES, self.pixels[0].size),
            gaps=gaps,
            edges=_band_edges(gaps, queries.best.indices.shape[1]),
            bands=np.zeros(count, np.int64),
            waiting=np.empty((count, candidates + 1), np.uint32),
            bounds=np.empty((count, candidates)),
            counts=np.zeros(count, np.int64),
            solves=np.zeros(count, np.int64),
            chosen=np.zeros(count, np.int64),
        )

    def _group_size(self) -> int:
        pixels = max(self.distance.geometry.sizes)
        each = _BYTES_PER_CANDIDATE * len(self.pixels) + (4 * _PLANES + 48) * pixels
        return max(1, min(_LARGEST_GROUP, _GROUP_BYTES // each))

    @cached_property
    def _candidates(self) -> Candidates:
        flat = np.require(self.pixels, requirements=["C", "W"]).reshape(len(self.pixels), -1)
        pixels = _for_bounds(self.distance, flat)
        totals = pixels.sum(axis=1, dtype=np.float64)
        return Candidates(self.first, pixels, totals, flat.view(np.uint8))

    @cached_property
    def _features(self) -> np.ndarray:
        return describe(make_profiles(self.distance.marginal_bound), self._candidates.pixels)


def _for_bounds(distance: Distance, images: np.ndarray) -> np.ndarray:
    """Flat images in few bytes: as they are if uint8, or else as float32 masses."""
    if images.dtype == np.uint8:
        return np.require(images, requirements=["C", "W"]).reshape(len(images), -1)
    narrow = np.empty((len(images), images[0].size), np.float32)
    piece = max(1, _PIECE_PIXELS // images[0].size)
    for start in range(0, len(images), piece):
        narrow[start : start + piece] = distance.masses(images[start : start + piece])
    return narrow


def _band_edges(gaps: np.ndarray, k: int) -> np.ndarray:
    ranks = [end * k for end in _BAND_ENDS if end * k < gaps.shape[1] - 1]
    edges = np.full((len(gaps), len(ranks) + 2), np.inf)
    edges[:, 0] = -1
    if ranks:
        edges[:, 1:-1] = np.sort(np.partition(gaps, ranks[-1])[:, : ranks[-1] + 1])[:, ranks]
    return edges
