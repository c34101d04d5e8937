"""Which candidate each query solves next: the admitted one with the least lower bound.

Candidates are admitted in bands of their profile bound, one band for each k solves, so that most
are first looked at when the k-th best value is close to final. A candidate is dropped once its
bound shows that it cannot come before the k-th best, by value and then by index.
"""

from typing import NamedTuple

import numpy as np

from otdist.products.neighbors.dual_bounds import Planes, plane_bound, set_plane
from otdist.products.neighbors.marginal_bounds import Profiles, least_cost, widest_gap
from otdist.solvers.jit import jit_entry, jit_inline, jit_inner

DONE = -1

# With a large k, planes drop few candidates. After the first ones, each solve pays for this many
# evaluations of a plane, which take about as long as the quickest solves do.
_FREE_PLANES = 64
_EVALUATIONS_PER_SOLVE = 1024
_ALMOST = 1 - 1e-2


class Candidates(NamedTuple):
    first: int  # the index of the first one in the whole data set
    pixels: np.ndarray  # (count, pixels), uint8 or float32: good enough for bounds
    totals: np.ndarray
    raw: np.ndarray  # (count, bytes): the true pixels, to tell copies


class TopK(NamedTuple):
    """(queries, k), nearest first. Places not yet filled have an infinite value."""

    indices: np.ndarray
    value: np.ndarray


class Frontier(NamedTuple):
    """Each array has a row for each query."""

    profiles: Profiles
    root: bool  # `best` holds the roots of the costs
    masses: np.ndarray
    best: TopK
    planes: Planes
    gaps: np.ndarray  # to each candidate's features; NaN for the query itself
    edges: np.ndarray  # the gaps between which the bands lie
    bands: np.ndarray  # how many are admitted
    waiting: np.ndarray  # the admitted candidates that are neither solved nor dropped
    bounds: np.ndarray  # of those
    counts: np.ndarray  # of those
    solves: np.ndarray
    chosen: np.ndarray  # the candidate to solve next, or DONE


@jit_entry
def advance(
    frontier: Frontier,
    candidates: Candidates,
    queries: np.ndarray,
    values: np.ndarray,
    f: np.ndarray,
    g: np.ndarray,
) -> None:
    """Take in what `queries` solved, if anything, and choose their next candidates."""
    for row in range(len(queries)):
        query = queries[row]
        if len(values):
            _record(frontier, query, candidates.first + frontier.chosen[query], values[row])
            plane = frontier.solves[query] % frontier.planes.scales.shape[1]
            set_plane(frontier.planes, query, plane, frontier.masses[query], f[row], g[row])
            frontier.solves[query] += 1
            _thin_out(frontier, candidates, query, plane, values[row])
        _choose(frontier, candidates, query)


@jit_inline
def _comes_before(frontier: Frontier, query: int, place: int, index: int, cost: float) -> bool:
    value, rival = np.sqrt(cost) if frontier.root else cost, frontier.best.value[query, place]
    return value < rival or (value == rival and index < frontier.best.indices[query, place])


@jit_inner
def _record(frontier: Frontier, query: int, index: int, cost: float) -> None:
    indices, values = frontier.best.indices[query], frontier.best.value[query]
    place = len(values)
    while place > 0 and _comes_before(frontier, query, place - 1, index, cost):
        if place < len(values):
            indices[place], values[place] = indices[place - 1], values[place - 1]
        place -= 1
    if place < len(values):
        indices[place], values[place] = index, np.sqrt(cost) if frontier.root else cost


@jit_inner
def _thin_out(
    frontier: Frontier, candidates: Candidates, query: int, plane: int, cost: float
) -> None:
    """Raise the waiting candidates' bounds by the new plane, and drop those that are now out."""
    waiting, bounds, count = frontier.waiting[query], frontier.bounds[query], frontier.counts[query]
    solves, solved, kept = frontier.solves[query], frontier.chosen[query], 0
    worthwhile = solves <= _FREE_PLANES or solves % (count // _EVALUATIONS_PER_SOLVE + 1) == 0
    for place in range(count):
        candidate, bound = waiting[place], bounds[place]
        if worthwhile:
            pixels, total = candidates.pixels[candidate], candidates.totals[candidate]
            bound = max(bound, plane_bound(frontier.planes, query, plane, pixels, total))
        # No bound can settle a tie, but a copy is known to cost the same.
        if bound >= _ALMOST * cost and _same(candidates.raw[candidate], candidates.raw[solved]):
            bound = cost
        waiting[kept], bounds[kept] = candidate, bound
        kept += _comes_before(frontier, query, -1, candidates.first + candidate, bound)
    frontier.counts[query] = kept


@jit_inline
def _same(first: np.ndarray, second: np.ndarray) -> bool:
    place = 0
    while place < len(first) and first[place] == second[place]:
        place += 1
    return place == len(first)


@jit_inner
def _choose(frontier: Frontier, candidates: Candidates, query: int) -> None:
    waiting, bounds, edges = frontier.waiting[query], frontier.bounds[query], frontier.edges[query]
    k = frontier.best.indices.shape[1]
    while True:
        count, band, place, least = frontier.counts[query], frontier.bands[query], DONE, np.inf
        for other in range(count):
            if bounds[other] < least:
                place, least = other, bounds[other]
        if band == len(edges) - 1 or (count and frontier.solves[query] < k * band):
            break
        _admit(frontier, candidates, query, edges[band], edges[band + 1])
        frontier.bands[query] += 1
    frontier.chosen[query] = DONE if place == DONE else waiting[place]
    if place != DONE:
        # The order is kept, so that of equal bounds the least index is solved first.
        for other in range(place, count - 1):
            waiting[other], bounds[other] = waiting[other + 1], bounds[other + 1]
        frontier.counts[query] -= 1


@jit_inner
def _admit(frontier: Frontier, candidates: Candidates, query: int, low: float, high: float) -> None:
    """Let in the candidates whose gap is above `low` and at most `high`, if no plane bars them."""
    waiting, bounds, gaps = frontier.waiting[query], frontier.bounds[query], frontier.gaps[query]
    worst = frontier.best.value[query, -1]
    high = min(high, widest_gap(frontier.profiles, worst * worst if frontier.root else worst))
    if high <= low:
        return
    kept = end = frontier.counts[query]
    for candidate in range(len(gaps)):
        waiting[end] = candidate
        end += (gaps[candidate] > low) & (gaps[candidate] <= high)
    planes = min(frontier.solves[query], frontier.planes.scales.shape[1])
    for place in range(kept, end):
        candidate, plane = waiting[place], planes
        pixels, total = candidates.pixels[candidate], candidates.totals[candidate]
        bound = least_cost(frontier.profiles, gaps[candidate])
        while _comes_before(frontier, query, -1, candidates.first + candidate, bound):
            if plane == 0:
                waiting[kept], bounds[kept] = candidate, bound
                kept += 1
                break
            plane -= 1
            bound = max(bound, plane_bound(frontier.planes, query, plane, pixels, total))
    frontier.counts[query] = kept
