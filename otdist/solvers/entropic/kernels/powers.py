"""Powers and logarithms of vectors, in base 2. Numba's own take one number at a time."""

import math

from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.machine import exponent, two_to_the
from otdist.solvers.jit.decorators import jit_inline
from otdist.solvers.jit.simd import (
    Simd,
    at_least,
    at_most,
    polynomial,
    rounded,
    where,
)

LN2 = math.log(2)

_ROOT_TWO = math.sqrt(2)

# Taylor series of 2^x for |x| ≤ 1/2, and of log₂((1 + z)/(1 − z))/z in z² for |z| ≤ 0.172.
_POWER = tuple(math.log(2) ** k / math.factorial(k) for k in range(13))
_LOGARITHM = tuple(2 / math.log(2) / (2 * k + 1) for k in range(10))
_SINGLE_GROWTH = _POWER[1:7]
_SINGLE_LOGARITHM = _LOGARITHM[:3]


@jit_inline
def split_power(x: Simd) -> tuple[Simd, Simd]:
    """Return doubles m and n with 2ˣ = m·2ⁿ, where m is near 1 and n is whole."""
    whole = rounded(x)
    return polynomial(x - whole, _POWER), whole


@jit_inline
def exp2(x: Simd) -> Simd:
    """Return 2ˣ for doubles. The result is always finite."""
    mantissa, whole = split_power(at_most(at_least(x, -1023.0), 1000.0))
    return mantissa * two_to_the(whole)


@jit_inline
def log2(x: Simd) -> Simd:
    """Return log₂ x for doubles, or LOG_ZERO where x is 0."""
    whole = exponent(x * _ROOT_TWO)
    nearest = two_to_the(whole)
    z = (x - nearest) / (x + nearest)
    return where(x > 0.0, whole + z * polynomial(z * z, _LOGARITHM), LOG_ZERO)


@jit_inline
def power_and_excess(x: Simd) -> tuple[Simd, Simd]:
    """Return singles p = 2ⁿ and e with 2ˣ = p + e, for |x| ≤ 126. A tiny x keeps its digits."""
    whole = rounded(x)
    power, fraction = two_to_the(whole), x - whole
    return power, power * fraction * polynomial(fraction, _SINGLE_GROWTH)


@jit_inline
def log2_ratio(top: Simd, bottom: Simd, difference: Simd) -> Simd:
    """Return log₂(top/bottom) for positive singles.

    A ratio near 1 takes its digits from `difference`, which is top − bottom.
    """
    whole = exponent(top / bottom * _ROOT_TWO)
    nearest = bottom * two_to_the(whole)
    z = where(whole == 0.0, difference, top - nearest) / (top + nearest)
    return whole + z * polynomial(z * z, _SINGLE_LOGARITHM)
