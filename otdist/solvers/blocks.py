"""A solver over a block of pairs: the one way from checked pixels to values."""

import dataclasses
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otdist.distance.distance import Distance
from otdist.errors import naming_images
from otdist.solvers.result import PairValues, Posed, Result

# Progress is reported between batches of about this length.
_BATCH_SECONDS = 0.2
# Up to this size, setting a solver up costs about as much as a sparse pair, and keeping it little.
_KEPT_PIXELS = 2**16
_kept = threading.local()

OnPairs = Callable[[int], None]


class Images(NamedTuple):
    pixels: np.ndarray  # (count, *shape), of any real dtype, already checked
    self_costs: np.ndarray | None = None  # under `debias`: rows of `BlockSolver.self_costs`


class BlockSolver:
    """Serves one thread. Keep it between blocks: it holds the solver's work arrays."""

    def __init__(self, distance: Distance) -> None:
        self.distance = distance
        self.solver = distance.build_solver()
        self._batch = self.solver.least_batch

    def solve_one(self, a: np.ndarray, b: np.ndarray) -> Result:
        first, second = self.distance.masses(a[None])[0], self.distance.masses(b[None])[0]
        with naming_images(lambda _: "a", lambda _: "b"):
            result = self.solver.solve(first, second)
        # In place: the result is new, and `replace` is slow beside a small pair.
        vars(result)["_posed"] = Posed(
            self.distance, first.reshape(a.shape), second.reshape(b.shape)
        )
        if result.value == 0 and np.array_equal(a, b) and self.distance.method.exact:
            result = dataclasses.replace(result, upper=0.0)  # scaling rounded both alike
        if not self.distance.root:
            return result
        value, lower, upper = _root(np.array([result.value, result.lower, result.upper])).tolist()
        return dataclasses.replace(result, value=value, lower=lower, upper=upper)

    def self_costs(self, pixels: np.ndarray, on_pairs: OnPairs | None = None) -> np.ndarray:
        """Under `debias`: (count, 2), each image's W(a, a) and 1 or 0 for whether it converged."""
        masses = self.distance.masses(pixels)
        pairs = np.repeat(np.arange(len(masses)), 2).reshape(-1, 2)
        own = self._solve_in_batches(masses, masses, pairs, on_pairs)
        return np.column_stack([own.value, own.converged])

    def solve_block(
        self, rows: Images, columns: Images, wanted: np.ndarray, on_pairs: OnPairs | None = None
    ) -> PairValues:
        """Solve the cells where `wanted` (rows, columns) is true. The others are NaN.

        `on_pairs` hears the size of each finished batch, and may raise to give up the block.
        """
        pairs = np.ascontiguousarray(np.argwhere(wanted))
        value, converged, lower = self._solve_in_batches(
            self.distance.masses(rows.pixels), self.distance.masses(columns.pixels), pairs, on_pairs
        )
        if self.distance.method.needs_self_costs:
            assert rows.self_costs is not None and columns.self_costs is not None
            first, second = rows.self_costs[pairs[:, 0]], columns.self_costs[pairs[:, 1]]
            value = np.maximum(value - (first[:, 0] + second[:, 0]) / 2, 0.0)
            converged &= (first[:, 1] > 0) & (second[:, 1] > 0)
        if self.distance.root:
            value, lower = _root(value), None if lower is None else _root(lower)
        return PairValues(
            _spread(value, wanted, np.nan),
            _spread(converged, wanted, False),
            None if lower is None else _spread(lower, wanted, np.nan),
        )

    def _solve_in_batches(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, on_pairs: OnPairs | None
    ) -> PairValues:
        count = len(pairs)
        lower = np.empty(count) if self.distance.method.has_lower else None
        solved = PairValues(np.empty(count), np.empty(count, bool), lower)
        start = 0
        while start < count:
            batch = pairs[start : start + self._batch]
            began = time.perf_counter()
            parts = self.solver.solve_pairs(rows, columns, batch)
            self._resize_batch(len(batch), time.perf_counter() - began)
            for whole, part in zip(solved, parts, strict=True):
                if whole is not None:
                    whole[start : start + len(batch)] = part
            start += len(batch)
            if on_pairs is not None:
                on_pairs(len(batch))
        return solved

    def _resize_batch(self, pairs: int, seconds: float) -> None:
        fitting = int(pairs * _BATCH_SECONDS / max(seconds, 1e-6))
        # Growth is capped because the first pairs may be unusually easy, as a diagonal is.
        self._batch = max(self.solver.least_batch, min(fitting, 8 * self._batch))


def solver_for_a_loop(distance: Distance) -> BlockSolver:
    """This thread's last solver, where that is an exact one for the same small grid."""
    kept = getattr(_kept, "solver", None)
    if kept is not None and kept.distance is distance:
        return kept
    geometry = distance.geometry
    if not distance.method.exact or max(geometry.sizes) > _KEPT_PIXELS or not geometry.positions:
        return BlockSolver(distance)
    key = distance.to_json()
    if kept is None or _kept.key != key:
        _kept.solver, _kept.key = BlockSolver(distance), key
    _kept.solver.distance = distance  # so that the next call knows it at a glance
    return _kept.solver


def mirror_upper(block: PairValues) -> None:
    """Copy a square block's upper triangle onto its lower one, in place."""
    below = np.tri(len(block.value), k=-1, dtype=bool)
    for field in block:
        if field is not None:
            field[below] = field.T[below]


def _root(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(values, 0.0))


def _spread(values: np.ndarray, wanted: np.ndarray, elsewhere: float) -> np.ndarray:
    block = np.full(wanted.shape, elsewhere, values.dtype)
    block[wanted] = values
    return block
