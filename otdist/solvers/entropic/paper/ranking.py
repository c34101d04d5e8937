"""The sums of a plan's lines, and which of them is furthest from its mass.

Furthest means the largest ρ(mass, sum), with ρ(a, b) = b − a + a·ln(a/b). A logarithm for each
line in each iteration would be most of Greenkhorn's work. So a line has a key, a bound on its ρ in
single precision, and ρ itself is found only for those whose key could win.

Arrays have a slot for each line. Each side is padded to whole blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.layout import vectors
from otdist.solvers.entropic.kernels.powers import LN2, log2_ratio
from otdist.solvers.jit.decorators import jit_inline, jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    add_lanes,
    any_lane,
    at_least,
    at_most,
    doubles,
    first_lane,
    fma,
    least_lane,
    load,
    singles,
    store,
    where,
)

_VECTORS = 8  # in a block
_BLOCK = _VECTORS * LANES
_LEAST_SUM = 1e-300  # sums underflow at a small reg, and their updates can drift below 0
# The excess (b − a)/a is clipped to these limits. A key there still bounds the ρ of any sum beyond.
_LEAST_EXCESS, _MOST_EXCESS = -0.9996, 1e12
_LOOSE_EXCESS = -0.3  # below it, the quick bound is over 2% too high
_KEY_PRECISION = 2e-6
_LEAST_KEY = 1e-37


class Ranking(NamedTuple):
    starts: tuple[int, int]  # the first slot of each side
    stops: tuple[int, int]
    masses: np.ndarray
    sums: np.ndarray
    entries: np.ndarray  # of the line that is being fitted, at the slots of the other side
    inverses: np.ndarray  # of the masses; singles, like the keys
    keys: np.ndarray
    block_keys: np.ndarray  # a vector for each block: the largest key in each lane
    errors: np.ndarray  # of each side
    last_rho: np.ndarray  # one entry: that of the line that was taken last


def new_ranking(rows: int, mass: np.ndarray) -> Ranking:
    columns, start = len(mass) - rows, rows + -rows % _BLOCK
    size = start + columns + -columns % _BLOCK
    masses, sums, entries = (vectors(size + LANES, np.float64) for _ in range(3))
    inverses, keys = vectors(size, np.float32), vectors(size, np.float32)
    masses[:rows], masses[start : start + columns] = mass[:rows], mass[rows:]
    with np.errstate(over="ignore"):
        inverses[:rows], inverses[start : start + columns] = 1 / mass[:rows], 1 / mass[rows:]
    block_keys, sides = vectors(size // _VECTORS, np.float32), ((0, start), (rows, start + columns))
    errors, last_rho = np.empty(2), np.zeros(1)
    return Ranking(*sides, masses, sums, entries, inverses, keys, block_keys, errors, last_rho)


@jit_inner
def add_to_side(ranking: Ranking, side: int, factor: float) -> None:
    """Add a multiple of the entries to a side's sums, and find its keys and its error anew."""
    stop, error, contending = ranking.stops[side], doubles(0.0), singles(ranking.last_rho[0] / 2)
    for block in range(ranking.starts[side], stop, _BLOCK):
        top, part = singles(0.0), doubles(0.0)
        for slot in range(block, min(block + _BLOCK, stop), LANES):
            sums = fma(load(ranking.entries, slot), factor, load(ranking.sums, slot))
            gaps = sums - load(ranking.masses, slot)
            excess = singles(gaps) * load(ranking.inverses, slot)
            keys = singles(gaps) * _quick_bound(excess)
            if any_lane((excess < _LOOSE_EXCESS) & (keys > contending)):
                keys = _tightened(keys, singles(load(ranking.masses, slot)), singles(sums))
            store(ranking.sums, slot, sums)
            store(ranking.keys, slot, keys)
            top, part = at_least(keys, top), part + absolute(gaps)
        store(ranking.block_keys, block // _VECTORS, top)
        error += part
    ranking.errors[side] = first_lane(add_lanes(error))


@jit_inline
def _quick_bound(excess: Simd) -> Simd:
    """Bound ρ/(b − a) by Padé forms of the logarithm. It is loose only for very small sums."""
    excess = at_most(at_least(excess, _LEAST_EXCESS), _MOST_EXCESS)
    return excess * (excess + 3.0) / fma(excess, at_least(excess, 0.0) + 6.0, 6.0)


@jit_inline
def _tightened(keys: Simd, a: Simd, b: Simd) -> Simd:
    """Replace a key by ρ itself, rounded up, where the sum is far too small but fits a single."""
    rho = fma(a * LN2, log2_ratio(a, b, a - b), b - a)
    return where((b < a * (1 + _LOOSE_EXCESS)) & (b > _LEAST_KEY), rho * 1.0001, keys)


@jit_inline
def take_furthest(ranking: Ranking) -> int:
    """The slot of the furthest line, whose key becomes 0.

    Among equals, a column comes before a row, and then the first.
    """
    top = singles(0.0)
    for at in range(0, len(ranking.block_keys), LANES):
        top = at_least(load(ranking.block_keys, at), top)
    highest = -least_lane(0.0 - top)
    best = favourite = _next_with(ranking, 0, np.float64(highest))
    _set_key(ranking, favourite, 0.0)
    most, columns = _rho(ranking.masses[best], ranking.sums[best]), ranking.starts[1]
    rival = _next_with(ranking, 0, _key_to_reach(most))
    while rival < len(ranking.keys):
        rho = _rho(ranking.masses[rival], ranking.sums[rival])
        if rho > most or (rho == most and (rival < columns, rival) < (best < columns, best)):
            best, most = rival, rho
        rival = _next_with(ranking, rival + 1, _key_to_reach(most))
    if best != favourite:
        _set_key(ranking, favourite, highest)
        _set_key(ranking, best, 0.0)
    ranking.last_rho[0] = most
    return best


@jit_inline
def _key_to_reach(rho: float) -> float:
    return max(rho * (1 - _KEY_PRECISION), _LEAST_KEY)


@jit_inline
def _next_with(ranking: Ranking, start: int, least: float) -> int:
    """The first slot from `start` on whose key is at least `least`, or else the end."""
    keys, needed = ranking.keys, singles(least)
    for block in range(start & -_BLOCK, len(keys), _BLOCK):
        if any_lane(load(ranking.block_keys, block // _VECTORS) >= needed):
            for vector in range(max(block, start & -LANES), block + _BLOCK, LANES):
                if any_lane(load(keys, vector) >= needed):
                    for slot in range(max(vector, start), vector + LANES):
                        if keys[np.uint64(slot)] >= first_lane(needed):
                            return slot
    return len(keys)


@jit_inline
def _set_key(ranking: Ranking, slot: int, key: float) -> None:
    ranking.keys[slot] = key
    block, top = slot & -_BLOCK, singles(0.0)
    for vector in range(_VECTORS):
        top = at_least(load(ranking.keys, block + vector * LANES), top)
    store(ranking.block_keys, block // _VECTORS, top)


@jit_inner
def _rho(a: float, b: float) -> float:
    b = max(b, _LEAST_SUM)
    if a / 2 < b < 2 * a:  # where the plain form would be all rounding error
        excess = (b - a) / a
        return a * (excess - math.log1p(excess))
    return b - a + a * math.log(a / b)
