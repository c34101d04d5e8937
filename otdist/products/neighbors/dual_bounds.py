"""The second lower bound: the potentials of a solved pair, applied to another candidate.

Potentials f and g are feasible for every pair, so ⟨f, query⟩ + ⟨g, x⟩ is at most the cost from
the query to x. As a function of x it is a plane that touches the true cost at the solved candidate.
Its slopes are kept as whole numbers, and the plane is lowered by what that rounding could add.
"""

from typing import NamedTuple

import numpy as np

from otdist.products.neighbors.instructions import PRODUCTS, dot_of_bytes
from otdist.solvers.jit.decorators import Compiled, Record, jit_fast, jit_inline, uint64
from otdist.solvers.jit.simd import LANES, at_most, doubles, least_lane, load

# An eighth of so many products of bytes with slopes of this size fit 32 bits.
_RUN, _STEEPEST_FOR_BYTES = 2048, 2**15 - 1
_STEEPEST_FOR_FLOATS = 2**22
_FLOAT32_ERROR = 2.0**-23
_TINY, _HUGE = 1e-300, 1e300

# How an image's pixels become its masses; the sum of those, and of their absolute values.
WEIGHTS = np.dtype([("factor", float), ("total", float), ("size", float)])
_TERMS = np.dtype([(name, float) for name in ("offset", "step", "middle", "error")])

int32: Compiled = np.int32


class Planes(NamedTuple):
    slopes: np.ndarray  # (queries, planes, pixels): g is about `middle` + `step` × these
    terms: np.ndarray  # (queries, planes)
    steepest: int
    tolerance: float  # the share of the potentials' size by which a value may fall below a plane


def new_planes(queries: int, planes: int, pixels: np.ndarray, tolerance: float) -> Planes:
    """Room for the planes of some queries, to bound candidates with these flat `pixels`."""
    as_bytes = pixels.dtype == np.uint8
    return Planes(
        np.empty((queries, planes, pixels.shape[1]), np.int16 if as_bytes else np.float32),
        np.empty((queries, planes), _TERMS),
        _STEEPEST_FOR_BYTES if as_bytes else _STEEPEST_FOR_FLOATS,
        tolerance,
    )


@jit_fast
def set_plane(
    planes: Planes, query: int, plane: int, masses: np.ndarray, f: np.ndarray, g: np.ndarray
) -> None:
    slopes, terms = planes.slopes[query, plane], planes.terms[query, plane]
    low, high = _range_of(g)
    largest, reach = max(abs(low), abs(high)), (high - low) / 2
    height, spread = 0.0, 0.0
    for pixel in range(uint64(len(f))):
        height += f[pixel] * masses[pixel]
        spread += (abs(f[pixel]) + largest) * abs(masses[pixel])
    if not spread + largest < _HUGE:  # a forbidden move's cost has overflowed
        slopes[:] = 0
        terms.offset = terms.step = terms.middle = terms.error = 0.0
        return
    # A power of two, so that whole potentials stay as they are.
    step = 2.0 ** np.ceil(np.log2(max(reach / (planes.steepest - 1), _TINY)))
    below, shrink, rounding = np.rint(reach / step), 1 / step, 0.0
    for pixel in range(uint64(len(g))):
        steps = (g[pixel] - low) * shrink
        slopes[pixel] = int32(np.rint(steps) - below)
        rounding += abs(steps - np.rint(steps))
    terms.offset = height - planes.tolerance * spread
    terms.step, terms.middle = step, low + below * step
    terms.error = step * min(rounding, 0.5) + _FLOAT32_ERROR * reach + planes.tolerance * largest


@jit_inline
def _range_of(values: np.ndarray) -> tuple[float, float]:
    lows, less_highs, whole = doubles(np.inf), doubles(np.inf), len(values) // LANES * LANES
    for place in range(0, whole, LANES):
        lows = at_most(load(values, place), lows)
        less_highs = at_most(0.0 - load(values, place), less_highs)
    low, high = least_lane(lows), -least_lane(less_highs)
    for value in values[whole:]:
        low, high = min(low, value), max(high, value)
    return low, high


@jit_inline
def plane_bound(planes: Planes, query: int, plane: int, pixels: np.ndarray, of: Record) -> float:
    terms, height = planes.terms[query, plane], _dot(planes.slopes[query, plane], pixels)
    rest = terms.offset + terms.middle * of["total"] - terms.error * of["size"]
    return rest + terms.step * (height * of["factor"])


@jit_inline
def _dot(slopes: np.ndarray, pixels: np.ndarray) -> float:
    whole, total = len(pixels) // PRODUCTS * PRODUCTS * (pixels.itemsize == 1), 0.0
    for start in range(0, whole, _RUN):
        total += dot_of_bytes(slopes, pixels, start, min(start + _RUN, whole))
    return total + _dot_of_floats(slopes[whole:], pixels[whole:])


@jit_fast
def _dot_of_floats(slopes: np.ndarray, pixels: np.ndarray) -> float:
    total = 0.0
    for pixel in range(uint64(len(pixels))):
        total += np.float64(slopes[pixel]) * np.float64(pixels[pixel])
    return total
