"""The second lower bound: the potentials of a solved pair, applied to another candidate.

Potentials f and g are feasible for every pair, so ⟨f, query⟩ + ⟨g, x⟩ is at most the cost from
the query to x. As a function of x it is a plane that touches the true cost at the solved candidate.
"""

from typing import Any, NamedTuple

import numpy as np

from otdist.solvers.jit import jit_fast, jit_inline

# Sums of up to _RUN terms are taken in float32. Each slope is lowered by more than their rounding.
_RUN = 1024
_RELATIVE_SLACK = (_RUN + 16) * 2.0**-24
# Of the potentials' size, for the solver's own rounding and for underflow in float32.
_ABSOLUTE_SLACK = 1e-9
_TINY, _HUGE = 1e-300, 1e300


class Planes(NamedTuple):
    """For each query, its latest planes."""

    slopes: np.ndarray  # (queries, planes, pixels), float32, in units of their mean size
    scales: np.ndarray  # (queries, planes)
    offsets: np.ndarray


def new_planes(queries: int, planes: int, pixels: int) -> Planes:
    return Planes(np.empty((queries, planes, pixels), np.float32), *np.empty((2, queries, planes)))


@jit_fast
def set_plane(
    planes: Planes, query: int, plane: int, masses: np.ndarray, f: np.ndarray, g: np.ndarray
) -> None:
    # ⟨f, query⟩ is moved into g, which is then of the size of the costs themselves.
    centre, spread, size = 0.0, 0.0, 0.0
    for pixel in range(len(f)):
        centre += f[pixel] * masses[pixel]
        spread += abs(f[pixel]) * masses[pixel]
    for pixel in range(len(g)):
        size += abs(g[pixel] + centre) / len(g)
    scale = max(size, _TINY)
    if not size + spread < _HUGE:  # a forbidden move's cost has overflowed: the plane is left flat
        planes.slopes[query, plane, :] = 0
        planes.scales[query, plane] = planes.offsets[query, plane] = 0.0
        return
    slopes, shrink = planes.slopes[query, plane], 1 / scale
    for pixel in range(len(g)):
        slope = (g[pixel] + centre) * shrink
        slopes[pixel] = slope - _RELATIVE_SLACK * abs(slope)
    planes.scales[query, plane] = scale
    planes.offsets[query, plane] = -_ABSOLUTE_SLACK * (scale + spread)


@jit_inline
def plane_bound(planes: Planes, query: int, plane: int, pixels: np.ndarray, total: float) -> float:
    slopes, height = planes.slopes[query, plane], 0.0
    for start in range(0, len(pixels), _RUN):
        height += _dot(slopes[start : start + _RUN], pixels[start : start + _RUN])
    return planes.offsets[query, plane] + planes.scales[query, plane] * (height / total)


@jit_fast
def _dot(slopes: np.ndarray, pixels: np.ndarray) -> Any:
    total = np.float32(0)
    for pixel in range(len(pixels)):
        total += slopes[pixel] * np.float32(pixels[pixel])
    return total
