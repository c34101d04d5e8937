"""Anderson extrapolation of Sinkhorn's column fits.

The iterate is the logarithm of v. Its residual is the change that a column fit would make. Its
update is the residual plus the multilevel correction, where there is one. A step mixes the latest
iterates so that the product of their residual and their update, weighted by the masses, is least.
In that norm the smooth errors, which are the slow ones, count most. Only changes are kept, so
single precision serves any tolerance.
"""

import itertools
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.layout import per_pair, vectors
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    any_lane,
    at_least,
    fill,
    fma,
    load,
    singles,
    store,
    where,
)

MEMORY = 8  # steps; a power of two, and a multiple of the four that each loop below takes

_DAMPING = 1e-5  # keeps the normal equations solvable in single precision
_LEAST_PIVOT = 1e-36


class AndersonHistory(NamedTuple):
    """The latest steps, as finite singles. A step's row is its number modulo MEMORY."""

    residual: np.ndarray  # at the last accepted iterate
    update: np.ndarray  # the same, with the pyramid's correction
    update_changes: np.ndarray  # flat (MEMORY, size)
    target_changes: np.ndarray  # the same, of the iterate plus its update
    gram: np.ndarray  # flat (MEMORY, MEMORY, LANES): update changes times residual changes
    projections: np.ndarray  # flat (MEMORY, LANES): update changes times the residual
    factor: np.ndarray  # flat (MEMORY + 1, MEMORY, LANES), by age
    mix: np.ndarray  # flat (MEMORY, LANES), by age


def new_history(size: int) -> AndersonHistory:
    small = MEMORY * LANES
    sizes = (
        size,
        size,
        MEMORY * size,
        MEMORY * size,
        MEMORY * small,
        small,
        (MEMORY + 1) * small,
        small,
    )
    # One allocation, because eight would be a noticeable part of solving a small pair.
    memory, bounds = vectors(sum(sizes), np.float32), itertools.accumulate(sizes, initial=0)
    return AndersonHistory(*(memory[start:stop] for start, stop in itertools.pairwise(bounds)))


@jit_inline
def next_step(
    history: AndersonHistory,
    newest: int,
    size: int,
    last_step: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    depth: Simd,
    accepted: Simd,
    lanes: int,
    target: np.ndarray,
) -> None:
    """Add step number `newest` to the history, and write the extrapolated step into `target`.

    `last_step` holds the weights, the iterate's change, the residual that followed, and that
    residual's correction. Each pair mixes its latest `depth` steps. If that is 0 for all pairs,
    `target` is not written.
    """
    weights, change, residual, correction = last_step
    projection = _record(history, newest, size, weights, change, residual, correction, accepted)
    ages = int64(0)
    while any_lane(depth > ages):
        ages += 1
    if ages:
        _project(history, newest, ages, size, residual, projection, accepted, lanes)
        _solve_mix(history, newest, ages, depth)
        _extrapolate(history, newest, ages, size, target)


@jit_inline
def _row(newest: int, age: int) -> int:
    return (newest - age) & (MEMORY - 1)


@jit_inline
def _record(
    history: AndersonHistory,
    newest: int,
    size: int,
    weights: np.ndarray,
    change: np.ndarray,
    residual: np.ndarray,
    correction: np.ndarray,
    accepted: Simd,
) -> Simd:
    """Note that `change` led to `residual`, which is overwritten with its weighted change.

    A refused step is noted too. Returns the newest projection, for `_project`.
    """
    row = _row(newest, 0) * size
    projection = singles(0.0)
    for slot in range(0, size, LANES):
        new, old = load(residual, slot), load(history.residual, slot)
        new_update, old_update = new + load(correction, slot), load(history.update, slot)
        kept, update_change = where(accepted, new, old), new_update - old_update
        weight = load(weights, slot)
        store(history.update_changes, row + slot, update_change)
        store(history.target_changes, row + slot, load(change, slot) + update_change)
        store(history.residual, slot, kept)
        store(history.update, slot, where(accepted, new_update, old_update))
        store(residual, slot, (new - old) * weight)
        projection = fma(update_change * weight, kept, projection)
    return projection


@jit_inline
def _project(
    history: AndersonHistory,
    newest: int,
    ages: int,
    size: int,
    weighted: np.ndarray,
    projection: Simd,
    accepted: Simd,
    lanes: int,
) -> None:
    """Bring the normal equations up to date with the step just recorded."""
    changes = history.update_changes
    for age in range(0, ages, 4):
        rows = _four_rows(newest, age, size)
        first = second = third = fourth = singles(0.0)
        for slot in range(0, size, LANES):
            item = load(weighted, slot)
            first = fma(item, load(changes, rows[0] + slot), first)
            second = fma(item, load(changes, rows[1] + slot), second)
            third = fma(item, load(changes, rows[2] + slot), third)
            fourth = fma(item, load(changes, rows[3] + slot), fourth)
        _note_product(history, newest, age, per_pair(first, lanes), accepted)
        _note_product(history, newest, age + 1, per_pair(second, lanes), accepted)
        _note_product(history, newest, age + 2, per_pair(third, lanes), accepted)
        _note_product(history, newest, age + 3, per_pair(fourth, lanes), accepted)
    store(history.projections, _row(newest, 0) * LANES, per_pair(projection, lanes))


@jit_inline
def _four_rows(newest: int, age: int, size: int) -> tuple[int, int, int, int]:
    return (
        _row(newest, age) * size,
        _row(newest, age + 1) * size,
        _row(newest, age + 2) * size,
        _row(newest, age + 3) * size,
    )


@jit_inline
def _note_product(
    history: AndersonHistory, newest: int, age: int, product: Simd, accepted: Simd
) -> None:
    store(history.gram, (_row(newest, 0) * MEMORY + age) * LANES, product)
    at = _row(newest, age) * LANES
    store(history.projections, at, load(history.projections, at) + where(accepted, product, 0.0))


@jit_inner
def _solve_mix(history: AndersonHistory, newest: int, ages: int, depth: Simd) -> None:
    """Solve the normal equations by Gaussian elimination. Steps beyond a pair's `depth` get 0."""
    factor, mix, line = history.factor, history.mix, (MEMORY + 1) * LANES
    for age in range(ages):
        for older in range(age, ages):
            product = load(history.gram, (_row(newest, age) * MEMORY + older - age) * LANES)
            store(factor, age * line + older * LANES, where(depth > older, product, 0.0))
        projection = load(history.projections, _row(newest, age) * LANES)
        store(factor, age * line + ages * LANES, where(depth > age, projection, 0.0))
        store(
            mix, age * LANES, at_least(load(factor, age * (line + LANES)) * _DAMPING, _LEAST_PIVOT)
        )
    for age in range(ages):
        pivot = at_least(load(factor, age * (line + LANES)), 0.0) + load(mix, age * LANES)
        inverse = -1.0 / pivot
        store(factor, age * (line + LANES), inverse)
        for older in range(age + 1, ages):
            multiple = load(factor, age * line + older * LANES) * inverse
            for column in range(older * LANES, (ages + 1) * LANES, LANES):
                at = older * line + column
                store(
                    factor, at, fma(multiple, load(factor, age * line + column), load(factor, at))
                )
    fill(mix, ages * LANES, MEMORY * LANES, 0.0)
    for age in range(ages - 1, -1, -1):
        total = load(factor, age * line + ages * LANES)
        for older in range(ages - 1, age, -1):
            total = fma(load(factor, age * line + older * LANES), load(mix, older * LANES), total)
        store(mix, age * LANES, where(depth > age, total * load(factor, age * (line + LANES)), 0.0))


@jit_inline
def _extrapolate(
    history: AndersonHistory, newest: int, ages: int, size: int, target: np.ndarray
) -> None:
    """Write the extrapolated step."""
    changes, mix, source = history.target_changes, history.mix, history.update
    for age in range(0, ages, 4):
        rows = _four_rows(newest, age, size)
        first, second = load(mix, age * LANES), load(mix, (age + 1) * LANES)
        third, fourth = load(mix, (age + 2) * LANES), load(mix, (age + 3) * LANES)
        for slot in range(0, size, LANES):
            total = fma(first, load(changes, rows[0] + slot), load(source, slot))
            total = fma(second, load(changes, rows[1] + slot), total)
            total = fma(third, load(changes, rows[2] + slot), total)
            store(target, slot, fma(fourth, load(changes, rows[3] + slot), total))
        source = target
