"""The second lower bound: the potentials of a solved pair, applied to another candidate.

Potentials f and g are feasible for every pair, so ⟨f, query⟩ + ⟨g, x⟩ is at most the cost from
the query to x. As a function of x it is a plane that touches the true cost at the solved candidate.
Its slopes are kept as whole numbers, and the plane is lowered by what that rounding could add.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.jit import Compiled, Record, jit_fast, jit_inline, uint64

# For bytes, so many products with slopes of this size fit 32 bits.
_RUN, _STEEPEST_FOR_BYTES = 512, 2**14 - 1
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
    """For candidates with these flat `pixels`."""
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
    below, exact = np.rint(reach / step), True
    for pixel in range(uint64(len(g))):
        steps = (g[pixel] - low) * (1 / step)
        slopes[pixel] = int32(np.rint(steps) - below)
        exact &= steps == np.rint(steps)
    terms.offset = height - planes.tolerance * spread
    terms.step, terms.middle = step, low + below * step
    terms.error = (0 if exact else step / 2) + _FLOAT32_ERROR * reach + planes.tolerance * largest


@jit_inline
def _range_of(values: np.ndarray) -> tuple[float, float]:
    low = high = values[0]
    for place in range(uint64(len(values))):
        low = values[place] if values[place] < low else low
        high = values[place] if values[place] > high else high
    return low, high


@jit_inline
def plane_bound(planes: Planes, query: int, plane: int, pixels: np.ndarray, of: Record) -> float:
    terms, height = planes.terms[query, plane], _dot(planes.slopes[query, plane], pixels)
    rest = terms.offset + terms.middle * of["total"] - terms.error * of["size"]
    return rest + terms.step * (height * of["factor"])


@jit_inline
def _dot(slopes: np.ndarray, pixels: np.ndarray) -> float:
    return _dot_of_bytes(slopes, pixels) if pixels.itemsize == 1 else _dot_of_floats(slopes, pixels)


@jit_inline
def _dot_of_bytes(slopes: np.ndarray, pixels: np.ndarray) -> float:
    total = 0.0
    for start in range(0, len(pixels), _RUN):
        part = int32(0)
        for pixel in range(uint64(start), uint64(min(start + _RUN, len(pixels)))):
            part = int32(part + int32(slopes[pixel]) * int32(pixels[pixel]))
        total += part
    return total


@jit_fast
def _dot_of_floats(slopes: np.ndarray, pixels: np.ndarray) -> float:
    total = 0.0
    for pixel in range(uint64(len(pixels))):
        total += np.float64(slopes[pixel]) * np.float64(pixels[pixel])
    return total
