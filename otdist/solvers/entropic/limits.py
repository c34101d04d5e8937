"""Checks that refuse options which float64, or this machine's memory, cannot serve."""

import math

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.util.errors import InputError
from otdist.util.memory import require_memory

# These are shares of the usual cost. Potentials grow as cost/reg, and so do their rounding errors.
_LEAST_REG = 1e-10
_LEAST_EPSILON = 1e-6
# This is a share of the largest cost, because the bounds' rounding errors grow with that cost.
_LEAST_EPSILON_OF_LARGEST = 1e-10
# The divergence is reg times a difference of potentials, which cancel more as reg grows.
_MOST_DEBIASED_REG = 1e6
# This is a multiple of the largest cost. A value is the penalty times a difference of masses, and
# those cancel too.
_MOST_KL_PENALTY = 1e9


def check_reg(reg: float, usual: float, largest: float, debias: bool) -> None:
    if reg < _LEAST_REG * usual:
        raise InputError(
            f"reg is {reg:g}, which is too small for float64 when costs are about {usual:g}. "
            f"Give at least {_LEAST_REG * usual:g}, or use the exact solver."
        )
    if debias and reg > _MOST_DEBIASED_REG * largest > 0:
        raise InputError(
            f"reg is {reg:g}, but no cost is above {largest:g}, so debias would give only "
            "rounding errors. Give reg in the cost's units."
        )


def check_kl_penalty(penalty: float, largest: float) -> None:
    if penalty > _MOST_KL_PENALTY * largest > 0:
        raise InputError(
            f"kl_penalty is {penalty:g}, too large for float64 beside costs of at most "
            f"{largest:g}. Give at most {_MOST_KL_PENALTY * largest:g}, or leave it out, which "
            "moves all mass."
        )


def check_epsilon(epsilon: float, usual: float, geometry: Geometry) -> None:
    least, cause = _LEAST_EPSILON * usual, f"costs of about {usual:g}"
    if least < _LEAST_EPSILON_OF_LARGEST * geometry.maximum:
        row, column = np.unravel_index(geometry.matrix().argmax(), geometry.sizes)
        least = _LEAST_EPSILON_OF_LARGEST * geometry.maximum
        cause = f"the cost {geometry.maximum:g} at [{row}, {column}]"
    if epsilon < least:
        raise InputError(
            f"epsilon is {epsilon:g}, too small to be proven in float64 beside {cause}. "
            f"Give at least {least:g}, or use the exact solver."
        )


def check_tables(geometry: Geometry, tables: int) -> None:
    """Refuse a solver whose `tables` do not fit in memory. Each has a number per pair of pixels."""
    if tables:
        require_memory(
            8 * tables * math.prod(geometry.sizes),
            f"This solver on {geometry.sizes[0]:,} x {geometry.sizes[1]:,} pixels",
            "Use smaller images (resize), or sinkhorn with the cityblock or sqeuclidean cost."
            if geometry.listed_points is None
            else geometry.way_to_shrink,
        )
