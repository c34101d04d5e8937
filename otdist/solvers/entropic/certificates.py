"""Bounds on the exact optimum. They hold at any iterate, and allow for rounding errors."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.solvers.entropic.kernels.elementary import copy, dot, exp, larger, log, magnitude, total
from otdist.solvers.entropic.kernels.kernel import COSTS, LOG_TOTALS, PEAKS, Kernel, apply
from otdist.solvers.entropic.kernels.lines import COLUMNS, ROWS, PlanLines, span
from otdist.solvers.jit.decorators import jit_entry, jit_inner

NO_MASS = 1e-300  # stands for 0 where a logarithm is taken
_ULP = math.ulp(1.0)


class CertifiedBounds(NamedTuple):
    lower: float
    upper: float  # `cost`, and all that rounding errors could hide
    cost: float  # the plan's cost, once it is rounded onto the true marginals
    marginal_error: float  # the rounded plan's error


class RoundingNoise(NamedTuple):
    """The properties of a cost on which the rounding errors of its passes depend."""

    roundings: int  # how often the exponent of one term is rounded
    largest_cost: float

    @classmethod
    def of(cls, geometry: Geometry) -> "RoundingNoise":
        # Each axis rounds a few times. The recursive filters of cityblock add two for each step.
        axes = geometry.even_axes
        return cls(32 + (2 * sum(axes.shape) if axes and axes.power == 1 else 0), geometry.maximum)


@jit_entry
def certify(
    kernel: Kernel, noise: RoundingNoise, mass: np.ndarray, w: np.ndarray, work: np.ndarray
) -> tuple[float, float, float, float]:
    """Return the fields of `CertifiedBounds` for the plan B(w). `work` holds three vectors."""
    size, rows = len(w), kernel.lines.rows
    shrunk, lack, out = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    lower = _lower_bound(kernel, noise, mass, w, out)

    # The rounding of Altschuler, Weed and Rigollet (2017): shrink the lines that hold too much,
    # then spread what is still lacking as an outer product.
    copy(w, shrunk)
    for side in ROWS, COLUMNS, ROWS:
        _shrink(kernel, side, mass, shrunk, lack)
    error = abs(total(lack[:rows]) - total(lack[rows:]))
    apply(kernel, COSTS, ROWS, shrunk, out)
    cost = total(out[:rows]) + _cost_of_product(kernel, lack, out)
    return lower, upper_bound(noise, cost, magnitude(shrunk), size), cost, error


@jit_entry
def upper_bound(noise: RoundingNoise, cost: float, potential: float, terms: int) -> float:
    """Return a bound on the optimum from the computed `cost` of a rounded plan.

    `potential` is the size of the plan's largest potential. The plan's true marginals are within 4
    relative errors of the computed ones. Mending them costs at most twice that much, times the
    largest cost, and the cost itself is as precise as the marginals.
    """
    allowance = 10 * relative_error(noise, potential, terms) * noise.largest_cost
    return max(min(cost + allowance, noise.largest_cost), cost)


@jit_entry
def relative_error(noise: RoundingNoise, potential: float, terms: int) -> float:
    """Bound the relative error of a sum of `terms` entries of a plan.

    In an entry that is large enough to matter, the parts of the exponent are below 2·potential +
    50.
    """
    return _ULP * (noise.roundings * (2 * potential + 50) + terms)


@jit_entry
def make_feasible(kernel: Kernel, w: np.ndarray) -> None:
    """Turn the rows' potentials into a feasible point of the exact dual, by two c-transforms."""
    for side in COLUMNS, ROWS:
        apply(kernel, PEAKS, side, w, w)
        own = w[span(kernel.lines.rows, side)]
        for i in range(len(own)):
            own[i] = -own[i]


@jit_inner
def _lower_bound(
    kernel: Kernel, noise: RoundingNoise, mass: np.ndarray, w: np.ndarray, feasible: np.ndarray
) -> float:
    """The exact dual's value at a feasible point near `w`, less all that rounding could add."""
    copy(w, feasible)
    make_feasible(kernel, feasible)
    allowance = 2 * magnitude(feasible) * _ULP * (2 * noise.roundings + len(w))
    return max((dot(feasible, mass) - allowance) / kernel.lines.inverse_reg, 0.0)


@jit_inner
def _shrink(kernel: Kernel, side: int, mass: np.ndarray, w: np.ndarray, lack: np.ndarray) -> None:
    """Scale down each line of `side` that holds too much, and note what the others lack."""
    apply(kernel, LOG_TOTALS, side, w, lack)
    lines = span(kernel.lines.rows, side)
    own, masses, out = w[lines], mass[lines], lack[lines]
    for i in range(len(own)):
        own[i] = -larger(-own[i], out[i] - log(larger(masses[i], NO_MASS)))
        out[i] = larger(masses[i] - exp(own[i] + out[i]), NO_MASS)


@jit_inner
def _cost_of_product(kernel: Kernel, lack: np.ndarray, out: np.ndarray) -> float:
    """Return the cost of the outer product e·e′ᵀ/Σe of what the rows and the columns lack.

    That product is the plan whose potentials are the factors' logarithms, at an infinite reg.
    """
    rows = kernel.lines.rows
    log_total = math.log(total(lack[:rows]))
    for line in range(len(lack)):
        lack[line] = log(lack[line]) - (log_total if line < rows else 0.0)
    lines = PlanLines(rows, 0.0, kernel.lines.costs, kernel.lines.offsets)
    flat = Kernel(kernel.routine, lines, kernel.boxes, kernel.bands, kernel.stored, kernel.scratch)
    apply(flat, COSTS, ROWS, lack, out)
    return total(out[:rows])
