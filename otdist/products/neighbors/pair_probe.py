"""A lower bound for a pair of small sets of points, at a small part of the cost of a solve.

Sinkhorn steps give rough potentials, and two c-transforms make them feasible. Only the transforms
decide whether the bound holds, so the steps may be as inexact as is quick. All work is in float32,
in units in which no cost is above 1 and the two masses add up to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import Compiled, jit_entry, jit_inline, jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    add_lanes,
    at_least,
    at_most,
    doubles,
    fill,
    first_lane,
    fma,
    load,
    load_repeated,
    singles,
    square_root,
    store,
)

MOST_POINTS = 512  # in a set that is probed
# The blur of each stage, as a share of the cost for a unit of mass that the bound has to exceed.
_BLURS = 0.4, 0.16, 0.08, 0.04, 0.04, 0.02
_STEPS = 4  # in a stage
_SQUARINGS = 6
_POWER = 2.0**_SQUARINGS
# These keep every product within the normal numbers of float32, outside which it is slow.
_LARGEST_EXPONENT, _LARGEST_SCALING, _LEAST_MASS = 24.0, 1e6, 1e-12
_FLOAT32_ERROR = 2.0**-22

float32: Compiled = np.float32


class ProbedSets(NamedTuple):
    """The points that have mass, of many sets. A set that is too large to probe has none."""

    spans: np.ndarray  # (sets, 2): where each starts and stops in the other two arrays
    points: np.ndarray  # (all points, dimensions)
    masses: np.ndarray


class Rule(NamedTuple):
    """The cost of a move, and what becomes of mass that does not move."""

    order: float  # of the norm
    squared: bool
    price: float  # of a unit of mass that appears or vanishes; infinite if none can
    free_share: float  # of each set's mass, which may stay behind for nothing
    totals_differ: bool  # by more than rounding, so that the price is paid for the difference


class _ProbeSide(NamedTuple):
    """Room for the sources or for the targets. A matrix has a column for each of its points."""

    given: np.ndarray  # (points, 1 + dimensions): the mass and the position, in float64
    points: np.ndarray  # one axis after another
    masses: np.ndarray
    potentials: np.ndarray
    feasible: np.ndarray  # the potentials after a c-transform
    scalings: np.ndarray  # what a stage's steps have changed, as factors
    caps: np.ndarray  # the scalings at which the potentials reach the price
    weighted: np.ndarray  # the masses times the scalings
    costs: np.ndarray
    kernel: np.ndarray


def probe(
    rule: Rule, rows: ProbedSets, columns: ProbedSets, pairs: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """A lower bound on the cost of each pair. Work on a pair stops once it is above its limit."""
    most = sum(int(np.diff(sets.spans).max()) for sets in (rows, columns)) + LANES
    dimensions, bounds = rows.points.shape[1], np.empty(len(pairs))
    sizes = dimensions * most, *[most] * 6, most**2, most**2
    sources, targets = (
        _ProbeSide(
            np.empty((most, 1 + dimensions)), *(np.empty(size, np.float32) for size in sizes)
        )
        for _ in range(2)
    )
    _probe_pairs(rule, rows, columns, pairs, limits, sources, targets, bounds)
    return bounds


@jit_entry
def _probe_pairs(
    rule: Rule,
    rows: ProbedSets,
    columns: ProbedSets,
    pairs: np.ndarray,
    limits: np.ndarray,
    sources: _ProbeSide,
    targets: _ProbeSide,
    bounds: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        row, column = rows.spans[pairs[pair, 0]], columns.spans[pairs[pair, 1]]
        bounds[pair] = 0.0
        if row[0] < row[1] and column[0] < column[1]:
            n = _gather(rows, row, columns, column, sources.given)
            m = _gather(columns, column, rows, row, targets.given)
            if n and m:
                bounds[pair] = _bound(rule, sources, n, targets, m, limits[pair])


@jit_inner
def _gather(
    own: ProbedSets, span: np.ndarray, other: ProbedSets, other_span: np.ndarray, out: np.ndarray
) -> int:
    """List one set's positive and the other's negative masses. Returns the length of the list.

    It is padded to whole vectors with copies of its last point that have no mass.
    """
    count = 0
    for sets, within, sign in (own, span, 1.0), (other, other_span, -1.0):
        for point in range(within[0], within[1]):
            if sign * sets.masses[point] > 0:
                out[count, 0] = sign * sets.masses[point]
                for axis in range(sets.points.shape[1]):
                    out[count, 1 + axis] = sets.points[point, axis]
                count += 1
    while count % LANES:
        out[count, 0] = 0.0
        for axis in range(1, out.shape[1]):
            out[count, axis] = out[count - 1, axis]
        count += 1
    return count


@jit_inner
def _bound(
    rule: Rule, sources: _ProbeSide, n: int, targets: _ProbeSide, m: int, limit: float
) -> float:
    supply, demand = sources.given[:n, 0].sum(), targets.given[:m, 0].sum()
    mass, length = supply + demand, _diagonal(rule.order, sources.given[:n], targets.given[:m])
    longest = length * length if rule.squared else length
    if not 0 < longest * mass < math.inf:
        return 0.0
    _rescale(sources, n, sources.given[0], mass, length)
    _rescale(targets, m, sources.given[0], mass, length)
    _fill_costs(rule, sources, n, targets, m)
    # What the price has above the longest move is paid at least on the difference of the totals.
    price = min(rule.price, longest)
    known = (rule.price - price) * abs(supply - demand) if rule.totals_differ else 0.0
    known -= (sources.given.shape[1] + 16) * _FLOAT32_ERROR * longest * mass
    needed = (limit - known) / (longest * mass)
    found = _ascend(sources, n, targets, m, price / longest, rule.free_share, needed)
    return known + found * longest * mass


@jit_inner
def _diagonal(order: float, sources: np.ndarray, targets: np.ndarray) -> float:
    """The length of the diagonal of the box around all points."""
    total = 0.0
    for axis in range(1, sources.shape[1]):
        low = high = sources[0, axis]
        for points in sources, targets:
            for point in range(len(points)):
                low, high = min(low, points[point, axis]), max(high, points[point, axis])
        side = high - low
        total = max(total, side) if order > 2 else total + (side * side if order == 2 else side)
    return math.sqrt(total) if order == 2 else total


@jit_inner
def _rescale(side: _ProbeSide, count: int, origin: np.ndarray, mass: float, length: float) -> None:
    for point in range(count):
        side.masses[point] = max(side.given[point, 0] / mass, _LEAST_MASS)
        side.potentials[point] = 0.0
        for axis in range(1, len(origin)):
            place = (side.given[point, axis] - origin[axis]) / length
            side.points[(axis - 1) * count + point] = place


@jit_inner
def _fill_costs(rule: Rule, sources: _ProbeSide, n: int, targets: _ProbeSide, m: int) -> None:
    for i in range(n):
        for j in range(0, m, LANES):
            cost = singles(0.0)
            for axis in range(sources.given.shape[1] - 1):
                source = load_repeated(sources.points, axis * n + i)
                gap = absolute(load(targets.points, axis * m + j) - source)
                if rule.order == 2:
                    cost = fma(gap, gap, cost)
                else:
                    cost = cost + gap if rule.order == 1 else at_least(cost, gap)
            if rule.order == 2 and not rule.squared:
                cost = square_root(cost)
            store(targets.costs, i * m + j, cost)
    _transpose(targets.costs, n, m, sources.costs)


@jit_inner
def _transpose(matrix: np.ndarray, n: int, m: int, out: np.ndarray) -> None:
    for i in range(n):
        for j in range(m):
            out[np.uint64(j * n + i)] = matrix[np.uint64(i * m + j)]


@jit_inner
def _ascend(
    sources: _ProbeSide,
    n: int,
    targets: _ProbeSide,
    m: int,
    price: float,
    free_share: float,
    needed: float,
) -> float:
    """The best bound of some stages, each with less blur than the last.

    A free share is bounded by charging any price for it, and then paying that back.
    """
    usual, best = min(max(2 * needed / (1 - free_share), 1e-6), price), 0.0
    if free_share:
        price = usual
    for share in _BLURS:
        blur, moved = share * usual, 0.0
        _start_stage(sources, n, targets, m, price, blur)
        _start_stage(targets, m, sources, n, price, blur)
        for _ in range(_STEPS):
            _step(targets, m, sources, n)
            moved = 2 * _step(sources, n, targets, m)
        _end_stage(sources, n, price, blur)
        _end_stage(targets, m, price, blur)
        value = _transform(targets, m, sources.potentials, n, price)
        value += _transform(sources, n, targets.feasible, m, price)
        best = max(best, value - price * free_share)
        if best > needed:
            break
        if free_share:  # The best price is the one at which just the free share stays behind.
            price = min(price * math.sqrt(min(max((1 - moved) / free_share, 0.5), 2.0)), 1.0)
    return best


@jit_inner
def _start_stage(
    side: _ProbeSide, n: int, other: _ProbeSide, m: int, price: float, blur: float
) -> None:
    sharpness = singles(1 / blur)
    fill(side.scalings, 0, n, float32(1.0))
    for i in range(0, n, LANES):
        own = load(side.potentials, i)
        store(side.weighted, i, load(side.masses, i))
        store(side.caps, i, at_most(_exp((price - own) * sharpness), _LARGEST_SCALING))
        for j in range(m):
            gain = own + load_repeated(other.potentials, j) - load(side.costs, j * n + i)
            store(side.kernel, j * n + i, _exp(gain * sharpness))


@jit_inner
def _step(side: _ProbeSide, n: int, other: _ProbeSide, m: int) -> float:
    """Scale one side towards its masses, and half as far again. Returns the mass that moves."""
    moved, kernel, weighted = singles(0.0), side.kernel, other.weighted
    for i in range(0, n, LANES):
        even = odd = singles(0.0)  # two sums, so that neither waits for the other
        for j in range(0, m, 2):
            even = fma(load(kernel, j * n + i), load_repeated(weighted, j), even)
            odd = fma(load(kernel, j * n + n + i), load_repeated(weighted, j + 1), odd)
        caps, masses = load(side.caps, i), load(side.masses, i)
        fitting = at_most(1.0 / (even + odd), caps)
        moved = fma(masses * fitting, even + odd, moved)
        further = fitting * square_root(fitting / load(side.scalings, i))
        scalings = at_least(at_most(further, caps), 1 / _LARGEST_SCALING)
        store(side.scalings, i, scalings)
        store(side.weighted, i, masses * scalings)
    return first_lane(add_lanes(moved))


@jit_inner
def _end_stage(side: _ProbeSide, n: int, price: float, blur: float) -> None:
    for i in range(0, n, LANES):
        changed = fma(_log(load(side.scalings, i)), blur, load(side.potentials, i))
        store(side.potentials, i, at_most(changed, price))


@jit_inner
def _transform(side: _ProbeSide, n: int, others: np.ndarray, m: int, price: float) -> float:
    """Give a side the highest potentials that `others` allow. Returns its part of the bound."""
    value = doubles(0.0)
    for i in range(0, n, LANES):
        even = odd = singles(price)
        for j in range(0, m, 2):
            even = at_most(load(side.costs, j * n + i) - load_repeated(others, j), even)
            odd = at_most(load(side.costs, j * n + n + i) - load_repeated(others, j + 1), odd)
        store(side.feasible, i, at_most(even, odd))
        value = fma(doubles(at_most(even, odd)), doubles(load(side.masses, i)), value)
    return first_lane(add_lanes(value))


@jit_inline
def _exp(x: Simd) -> Simd:
    """Roughly the exponential, as (1 + x / p) to the power p."""
    power = fma(at_most(at_least(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT), 1 / _POWER, 1.0)
    for _ in range(_SQUARINGS):
        power = power * power
    return power


@jit_inline
def _log(power: Simd) -> Simd:
    """The inverse of `_exp`."""
    for _ in range(_SQUARINGS):
        power = square_root(power)
    return (power - 1.0) * _POWER
