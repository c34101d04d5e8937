"""The kernel of a separable cost, applied along the leading axis of a flat array.

An array is a stack of slabs, each of `width` entries. A slab that lies d steps away counts with
the weight exp(−rate·d) for cityblock, and exp(−rate·d²) for sqeuclidean.
"""

import math

import numpy as np

from otdist.solvers.entropic.kernels.elementary import LOG_ZERO, copy, exp, fill, larger, log
from otdist.solvers.jit.decorators import constants, jit_fast, jit_inner

# The arithmetic of a sweep: sums of numbers, sums of numbers given by their logarithms, and the
# largest term of such a sum, which is a c-transform.
SUMS, LOG_SUMS, MAXIMA = constants(0, 1, 2)

_FORWARDS, _BACKWARDS = constants(1, -1)
_NEGLIGIBLE = -45.0  # the logarithm of a term's share of a sum


@jit_inner
def zero_of(arithmetic: int) -> float:
    return 0.0 if arithmetic == SUMS else LOG_ZERO


@jit_inner
def _weight(arithmetic: int, log_weight: float) -> float:
    return exp(log_weight) if arithmetic == SUMS else log_weight


@jit_inner
def _add_logs(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for i in range(len(target)):
        old, new = target[i], source[i] + weight
        target[i] = larger(old, new) + log(1.0 + exp(-abs(old - new)))


@jit_fast
def _add(arithmetic: int, target: np.ndarray, source: np.ndarray, weight: float) -> None:
    """target += weight · source."""
    if arithmetic == SUMS:
        for i in range(len(target)):
            target[i] += weight * source[i]
    elif arithmetic == MAXIMA:
        for i in range(len(target)):
            target[i] = larger(target[i], weight + source[i])
    else:
        _add_logs(target, source, weight)


@jit_inner
def _overlap(size: int, shift: int) -> tuple[slice, slice]:
    """Where an array that is moved by `shift` lands, and which part of it does."""
    return slice(max(shift, 0), size + min(shift, 0)), slice(max(-shift, 0), size - max(shift, 0))


@jit_inner
def _carry(arithmetic: int, values: np.ndarray, width: int, direction: int, decay: float) -> None:
    """Add to each slab the one before it, in turn: a recursive filter."""
    start = 0 if direction > 0 else len(values) - width
    for _ in range(len(values) // width - 1):
        before, start = start, start + direction * width
        _add(arithmetic, values[start : start + width], values[before : before + width], decay)


@jit_inner
def filter_both_ways(arithmetic: int, work: np.ndarray, width: int, rate: float) -> None:
    """cityblock, from work[0] to work[1]: y_i = (1 − λ²)·forward_i + λ·y_(i+1), λ = exp(−rate)."""
    values, decay = work[1], _weight(arithmetic, -rate)
    copy(work[0], values)
    _carry(arithmetic, values, width, _FORWARDS, decay)
    share = -math.expm1(-2 * rate)
    inner = values[: len(values) - width]
    if arithmetic != MAXIMA:
        factor, term = (share, 0.0) if arithmetic == SUMS else (1.0, max(math.log(share), LOG_ZERO))
        for i in range(len(inner)):
            inner[i] = factor * inner[i] + term
    _carry(arithmetic, values, width, _BACKWARDS, decay)


@jit_inner
def filter_with_cost(arithmetic: int, work: np.ndarray, width: int, rate: float) -> None:
    """cityblock times d, from work[0] to work[1]. Two filters one way weigh by (d + 1)·λ^d."""
    source, target, carried = work[0], work[1], work[2]
    decay = _weight(arithmetic, -rate)
    fill(target, zero_of(arithmetic))
    for direction in _FORWARDS, _BACKWARDS:
        copy(source, carried)
        for _ in range(2):
            _carry(arithmetic, carried, width, direction, decay)
        landing, moved = _overlap(len(source), direction * width)
        _add(arithmetic, target[landing], carried[moved], decay)


@jit_inner
def _log_weight(steps: int, rate: float, with_cost: bool) -> float:
    square = float(steps * steps)
    return max(math.log(square), LOG_ZERO) - rate * square if with_cost else -rate * square


@jit_inner
def _convolve(arithmetic: int, work: np.ndarray, width: int, rate: float, with_cost: bool) -> None:
    source, target = work[0], work[1]
    fill(target, zero_of(arithmetic))
    for steps in range(1 - len(source) // width, len(source) // width):
        weight = _weight(arithmetic, _log_weight(steps, rate, with_cost))
        if weight != zero_of(arithmetic):
            landing, moved = _overlap(len(source), steps * width)
            _add(arithmetic, target[landing], source[moved], weight)


@jit_fast
def _add_shares(shares: np.ndarray, source: np.ndarray, weight: float, peaks: np.ndarray) -> None:
    greatest = LOG_ZERO
    for i in range(len(shares)):
        greatest = larger(greatest, source[i] - peaks[i])
    if greatest + weight > _NEGLIGIBLE:
        for i in range(len(shares)):
            shares[i] += exp(source[i] - peaks[i] + weight)


@jit_inner
def convolve(arithmetic: int, work: np.ndarray, width: int, rate: float, with_cost: bool) -> None:
    """sqeuclidean, times d² if `with_cost`, from work[0] to work[1]."""
    _convolve(MAXIMA if arithmetic == LOG_SUMS else arithmetic, work, width, rate, with_cost)
    if arithmetic != LOG_SUMS:
        return
    source, peaks, shares = work[0], work[1], work[2]
    fill(shares, 1e-300)
    for steps in range(1 - len(source) // width, len(source) // width):
        landing, moved = _overlap(len(source), steps * width)
        weight = _log_weight(steps, rate, with_cost)
        _add_shares(shares[landing], source[moved], weight, peaks[landing])
    for i in range(len(peaks)):
        peaks[i] += log(shares[i])
