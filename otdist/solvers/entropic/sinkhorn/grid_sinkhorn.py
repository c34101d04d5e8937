"""Sinkhorn for a batch of pairs: which domain to work in, and how to get down to a small reg."""

import math
from typing import Any, NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import STRIDE, arrange, capacity
from otdist.solvers.entropic.kernels.log_separable import new_log_band, new_log_filter
from otdist.solvers.entropic.kernels.separable import new_band, new_filter
from otdist.solvers.entropic.schedule import regs_down_to
from otdist.solvers.entropic.sinkhorn.batching import OVERFLOWED, BatchSide, PairBatch, new_lanes
from otdist.solvers.entropic.sinkhorn.extrapolated import extrapolate, new_stepping
from otdist.solvers.entropic.sinkhorn.pyramid import new_pyramid
from otdist.solvers.entropic.sinkhorn.textbook import alternate
from otdist.solvers.entropic.solver import Fitted
from otdist.solvers.jit.simd import LANES
from otdist.util.memory import require_memory

_BYTES_PER_ITEM = 196  # of all work arrays together
_LARGEST_RATE = 1e100
_MOST_SIDE_BY_SIDE = 100  # pixels; a larger image fills the lanes by itself
_LOOSEST_WARM_UP = 1e-2
_WARM_UP_TOL = 3.0  # times reg over the largest cost
# Under a KL penalty, a round of fits removes a share of every error: the leak. Beyond these
# leaks, the plain fits converge so quickly that the speed-up costs more than it saves.
_MOST_LEAK_FOR_PYRAMID = _MOST_LEAK_FOR_WARM_UP = 0.5
_MOST_LEAK_FOR_EXTRAPOLATION = 0.7


class _CostTuning(NamedTuple):
    """Constants that describe how the fits behave under one cost.

    The reach is reg over the cost of moving by one pixel. The values were chosen on digits, faces,
    DOTmark, lines and volumes together. The iterations change little within a factor of two around
    them.
    """

    cold_reach: float  # below it, a pair starts from its solution at a larger reg
    share: float  # what a fit removes of an error on the pyramid's first level, over the reach
    least_reach: float  # added to the reach: sharp plans still spread an error to their neighbours
    falloff: float  # of that share from level to level


_CITYBLOCK = _CostTuning(cold_reach=0.15, share=3.0, least_reach=0.3, falloff=0.5)
_SQUARED = _CostTuning(cold_reach=0.5, share=0.5, least_reach=0.5, falloff=0.25)


class _BatchRequest(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    pairs: np.ndarray
    budget: np.ndarray
    start: np.ndarray | None
    potentials: bool
    regularised: bool

    def part(self, chosen: np.ndarray) -> "_BatchRequest":
        start = None if self.start is None else self.start[chosen]
        return self._replace(pairs=self.pairs[chosen], budget=self.budget[chosen], start=start)


class GridSinkhorn:
    """For cityblock and sqeuclidean. An instance serves one thread.

    An iteration is one fit, of the rows or of the columns. Without `extrapolate` they simply
    alternate, rows first, from v = 1. With it, the plan that is returned has its rows fitted.
    """

    def __init__(
        self,
        axes: EvenAxes,
        largest: float,
        reg: float,
        tol: float,
        max_iter: int,
        extrapolate: bool,
        kl_penalty: float = math.inf,
    ) -> None:
        self._kl_penalty = kl_penalty
        self._largest, self._reg, self._tol, self._max_iter = largest, reg, tol, max_iter
        self._squared = axes.power == 2
        self._grid, spacing = arrange(axes.shape, axes.spacing)
        if self._grid.first_axis == 2 or axes.sizes[0] <= _MOST_SIDE_BY_SIDE:
            self._grid = self._grid._replace(lanes=LANES)
        self._unit_costs = spacing**2 if self._squared else spacing
        self._tuning = _SQUARED if self._squared else _CITYBLOCK
        regs = regs_down_to(reg, self._tuning.cold_reach * self._unit_costs.max(), largest)
        self._warm_ups = [each for each in regs if self._leak(each) < _MOST_LEAK_FOR_WARM_UP]
        extrapolate &= self._leak(reg) < _MOST_LEAK_FOR_EXTRAPOLATION
        require_memory(
            _BYTES_PER_ITEM * capacity(self._grid.shape, self._grid.lanes),
            f"Sinkhorn on images of {axes.sizes[0]:,} pixels",
            "Make the images smaller (resize).",
        )
        self._lanes = new_lanes(self._grid, tuple(self._unit_costs.tolist()), kl_penalty < math.inf)
        self._stepping = new_stepping(self._grid) if extrapolate else None
        self.least_batch = (
            8 * LANES if self._grid.lanes > 1 and axes.sizes[0] < 1000 else self._grid.lanes
        )

    def solve(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        pairs: np.ndarray,
        *,
        potentials: bool = False,
        regularised: bool = False,
        start: np.ndarray | None = None,
        budget: np.ndarray | None = None,
    ) -> Fitted:
        """`rows[i]` against `columns[j]` for each (i, j) of `pairs`, as `Solver.solve_pairs`.

        `start` is the potential g of an earlier solve of these pairs, at any reg. `budget` gives
        each pair its own `max_iter`.
        """
        budget = np.full(len(pairs), float(self._max_iter)) if budget is None else budget
        request = _BatchRequest(rows, columns, pairs, budget, start, potentials, regularised)
        if self._stepping is None or start is not None:
            return self._solve_at(self._reg, self._tol, request)
        # Warm-ups leave half of the budget, so that the result is always at the user's reg.
        allowance, used = budget // (2 * max(len(self._warm_ups), 1)), np.zeros(len(pairs), int)
        for reg in self._warm_ups if allowance.all() else ():
            warm_up = _BatchRequest(rows, columns, pairs, allowance, start, True, False)
            fitted = self._solve_at(reg, self._warm_up_tol(reg), warm_up)
            assert fitted.potentials is not None
            used, start = used + fitted.iterations, fitted.potentials[:, rows.shape[1] :]
        last = request._replace(start=start, budget=budget - used)
        fitted = self._solve_at(self._reg, self._tol, last)
        return fitted._replace(iterations=fitted.iterations + used)

    def _leak(self, reg: float) -> float:
        return 1 - (1 - reg / (self._kl_penalty + reg)) ** 2

    def _warm_up_tol(self, reg: float) -> float:
        """Tighten as reg falls, because an imbalance that is left over takes ever more fits to
        mend.
        """
        wanted = _WARM_UP_TOL * reg / max(self._largest, reg)
        return max(min(wanted, _LOOSEST_WARM_UP), self._tol)

    def _solve_at(self, reg: float, tol: float, request: _BatchRequest) -> Fitted:
        fitted = self._attempt(reg, tol, request, logarithmic=False)
        again = np.flatnonzero(fitted.iterations == OVERFLOWED)
        if len(again):
            _insert(fitted, again, self._attempt(reg, tol, request.part(again), logarithmic=True))
        return fitted

    def _attempt(self, reg: float, tol: float, request: _BatchRequest, logarithmic: bool) -> Fitted:
        bit = reg * math.log(2)  # in the cost's units
        yielding = reg / (self._kl_penalty + reg)
        batch = _new_batch(request, tol, yielding, bit, logarithmic)
        with np.errstate(over="ignore"):
            rates = np.minimum(self._unit_costs / reg, _LARGEST_RATE)
        kernel = self._kernel(rates, logarithmic)
        if self._stepping is None:
            alternate(kernel, self._lanes, batch)
        else:
            extrapolate(
                kernel, self._lanes, self._stepping, self._pyramid(rates, self._leak(reg)), batch
            )
        scalings = np.hstack([batch.rows.potentials, batch.columns.potentials])
        potentials = _potentials(scalings, bit, logarithmic) if request.potentials else None
        regularised = batch.entropic * bit if request.regularised else None
        value = np.fmin(batch.value, self._largest)
        log_mass = batch.log_totals * math.log(2) / (2 - yielding)
        state = batch.error <= tol, batch.iterations, batch.error
        return Fitted(value, regularised, *state, log_mass, potentials)

    def _kernel(self, rates: np.ndarray, logarithmic: bool) -> Any:
        shape = self._grid.shape
        if self._squared:
            return new_log_band(rates, shape) if logarithmic else new_band(rates, shape)
        return new_log_filter(rates, shape) if logarithmic else new_filter(rates)

    def _pyramid(self, rates: np.ndarray, leak: float) -> Any:
        reach = 1 / np.maximum(rates, 1e-10)
        share = (reach + self._tuning.least_reach) * self._tuning.share
        falloff, helps = self._tuning.falloff, leak < _MOST_LEAK_FOR_PYRAMID
        return new_pyramid(self._grid, tuple(share.tolist()), falloff, leak, helps)


def _new_batch(
    request: _BatchRequest, tol: float, yielding: float, bit: float, logarithmic: bool
) -> PairBatch:
    count, pixels = len(request.pairs), request.rows.shape[1]

    def images(masses: np.ndarray) -> BatchSide:
        potentials = np.full((count * request.potentials, pixels), LOG_ZERO if logarithmic else 0.0)
        boxes = np.zeros((len(masses), STRIDE), np.int64)
        return BatchSide(np.require(masses, np.float64, ["C", "W"]), boxes, potentials)

    return PairBatch(
        images(request.rows),
        images(request.columns),
        np.require(request.pairs, np.int64, ["C", "W"]),
        np.require(request.budget, np.float64, ["C", "W"]),
        np.empty((0, pixels)) if request.start is None else _centred(request.start, bit),
        float(tol),
        yielding,
        value=np.zeros(count),
        entropic=np.zeros(count * request.regularised),
        log_totals=np.zeros(count),
        error=np.full(count, np.inf),
        iterations=np.zeros(count, np.int64),
    )


def _centred(g: np.ndarray, bit: float) -> np.ndarray:
    """Potentials as log₂ v, in the middle of the range. -inf becomes a pair's least entry."""
    least = np.min(g, axis=1, keepdims=True, where=g > -np.inf, initial=np.inf)
    middle = (least + g.max(axis=1, keepdims=True)) / 2
    return np.ascontiguousarray((np.maximum(g, least) - middle) / bit)


def _potentials(scalings: np.ndarray, bit: float, logarithmic: bool) -> np.ndarray:
    with np.errstate(divide="ignore"):
        logs = (
            np.where(scalings > LOG_ZERO, scalings, -np.inf) if logarithmic else np.log2(scalings)
        )
    return logs * bit


def _insert(whole: Fitted, places: np.ndarray, part: Fitted) -> None:
    for field, entries in zip(whole, part, strict=True):
        if field is not None:
            field[places] = entries
