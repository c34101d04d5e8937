"""Choosing the grid that covers all images."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otdist.distance.support import RectilinearGrid, Support
from otdist.images import limits
from otdist.images.frame import evened
from otdist.images.problems import AmbiguousInput
from otdist.images.regridding.axis_cells import POLE, TOLERANCE, TURN, AxisCells, Measure
from otdist.images.regridding.skewed_cells import SkewedCells

Extent = tuple[float, float]


class Span(NamedTuple):
    """How far a support reaches along one axis of the new grid, and how finely."""

    extent: Extent
    step: float
    positions: np.ndarray | None = None  # If the support has cells along this very axis.


def axes_of(grid: RectilinearGrid, on_globe: bool) -> list[AxisCells]:
    return list(map(AxisCells.at, grid.axes, _measures(grid, on_globe)))


def _measures(support: Support, on_globe: bool) -> list[Measure]:
    if on_globe:
        return [Measure.LATITUDE, Measure.LONGITUDE]
    return [Measure.LENGTH] * support.dimensions


def _spans(support: Support, on_globe: bool) -> list[Span]:
    if isinstance(support, RectilinearGrid):
        axes = zip(axes_of(support, on_globe), support.axes, strict=True)
        return [Span((it.edges[0], it.edges[-1]), it.step, positions) for it, positions in axes]
    cells = SkewedCells.of(support, on_globe)
    return list(map(Span, cells.extents(), cells.steps()))


def covering_grid(
    supports: Sequence[Support], regrid: str | float, on_globe: bool
) -> RectilinearGrid:
    """The grid that `regrid` asks for. Only "first" depends on the order of the supports."""
    first = supports[0]
    if len(supports) == 1 and isinstance(first, RectilinearGrid) and isinstance(regrid, str):
        return first
    ranked = [_spans(support, on_globe) for support in supports]
    own_spans = ranked[0]
    if regrid != "first":  # Equal steps are decided by the size of the cells, and then by place.
        ranked.sort(key=lambda spans: (-_rounded(math.prod(it.step for it in spans)), _ends(spans)))
    axes = []
    for place, measure in enumerate(_measures(first, on_globe)):
        spans = [each[place] for each in ranked]
        model = max(spans, key=lambda it: _rounded(it.step)) if regrid == "coarsest" else spans[0]
        if not isinstance(regrid, str):
            model = Span(model.extent, regrid)
        positions = _covering_axis(model, [span.extent for span in spans], measure)
        # The new images lie the same way up as the first does.
        own = own_spans[place].positions
        is_falling = own is not None and bool(np.median(np.diff(own, append=own[-1])) < 0)
        axes.append(positions[::-1] if is_falling else positions)
    _require_few_cells(math.prod(map(len, axes)))
    return RectilinearGrid(tuple(map(len, axes)), tuple(axes))


def covers(grid: RectilinearGrid, support: Support, on_globe: bool) -> bool:
    """Whether `grid` needs no further cell to hold all of `support`."""
    if support.dimensions != grid.dimensions:
        return False
    for axis, span in zip(axes_of(grid, on_globe), _spans(support, on_globe), strict=True):
        low, high = np.add(span.extent, axis.turns_towards(sum(span.extent) / 2))
        if not axis.is_circle and len(_extended(axis, low, high)) > len(axis.centres):
            return False
    return True


def _rounded(step: float) -> float:
    return float(f"{step:.4g}")


def _ends(spans: list[Span]) -> list[tuple[float, ...]]:
    return [(*span.extent, span.step) for span in spans]


def _covering_axis(model: Span, extents: list[Extent], measure: Measure) -> np.ndarray:
    """Rising positions whose cells cover all `extents`. They include the model's, if it has any."""
    if measure is Measure.LONGITUDE:
        low, high = _covering_arc(extents, model.extent)
    else:
        low, high = np.min(extents), np.max(extents)
    _require_few_cells((high - low) / model.step)
    if model.positions is None:
        step = min(model.step, (high - low) / 2)  # One cell alone would not show its size.
        count = math.ceil((high - low) / step - TOLERANCE)
        positions = (low + high) / 2 + (np.arange(count) - (count - 1) / 2) * step
        start = low
    else:
        axis = AxisCells.at(model.positions, measure)
        if axis.is_circle:
            return axis.centres
        positions, start = _extended(axis, low, high), axis.edges[0]
    if measure is Measure.LONGITUDE and np.ptp(positions) + model.step > TURN:
        count = max(round(TURN / model.step), 2)  # The cells must close the circle.
        positions = start + (np.arange(count) + 0.5) * TURN / count
    return evened(positions)


def _covering_arc(extents: list[Extent], own: Extent) -> Extent:
    """The shortest stretch of longitudes that holds all `extents`, counted as in `own`."""
    wests, easts = np.unique(extents, axis=0).T
    lengths = [((wests - west) % TURN + easts - wests).max() for west in wests]
    if min(lengths) >= TURN:
        return own[0], own[0] + TURN
    west = own[0] - (own[0] - wests[np.argmin(lengths)]) % TURN
    return west, west + min(lengths)


def _extended(axis: AxisCells, low: float, high: float) -> np.ndarray:
    """The centres of `axis`, with further cells like its outermost to reach `low` and `high`."""
    centres = axis.centres
    below, above = np.diff(centres)[[0, -1]] if len(centres) > 1 else (1.0, 1.0)
    before = np.arange(math.ceil((axis.edges[0] - low) / below - TOLERANCE), 0, -1)
    after = np.arange(math.ceil((high - axis.edges[-1]) / above - TOLERANCE)) + 1
    centres = np.concatenate([centres[0] - before * below, centres, centres[-1] + after * above])
    return centres[np.abs(centres) <= POLE] if axis.measure is Measure.LATITUDE else centres


def _require_few_cells(count: float) -> None:
    if count > limits.MAX_PIXELS:
        raise AmbiguousInput(
            f"needs a grid of more than {limits.MAX_PIXELS:,} cells to cover its images. Give "
            "--regrid a larger step"
        )
