"""Which paths serve which geometry, by its offers. A path is imported when it is first used."""

import importlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import EvenAxes, Positions
from otdist.distance.mass.base import NO_RESERVOIR, Reservoir
from otdist.solvers.exact.algorithm import Algorithm, Route
from otdist.solvers.exact.bipartite.weights import whole_weights
from otdist.solvers.exact.grid_flow.lattice import is_faithful, make_lattice
from otdist.solvers.exact.grid_flow.network.axes import whole_axes
from otdist.solvers.exact.solver import ExactSolver
from otdist.solvers.exact.sparseness import sparse_pairs

_SAMPLED_TRIANGLES = 4096
_WIDEST_COST_RATIO = 1e4  # between single steps along two axes
_LEAST_BRACKETED_PIXELS = 2**13  # on fewer, the exact value takes no longer than bounds do


def exact_solver(
    geometry: Geometry, reservoir: Reservoir = NO_RESERVOIR, rtol: float = 0.0
) -> ExactSolver:
    return ExactSolver(list(_routes(geometry, reservoir, rtol)), rtol)


def _routes(geometry: Geometry, reservoir: Reservoir, rtol: float) -> Iterator[Route]:
    """From the fastest to the most general. The last one serves every geometry."""
    has_points = geometry.listed_points is not None or _has_like_steps(geometry.positions)
    points = _path("points.multiscale.MultiscaleSimplex", geometry, reservoir)
    if on_a_line := _line_routes(geometry, reservoir):
        yield from on_a_line
    else:
        axes = None if reservoir.share else geometry.even_axes
        if has_points and axes and (is_sparse := sparse_pairs(axes)):
            yield Route(points, is_sparse)
        yield from _flow_routes(geometry, reservoir, rtol)
        if axes:
            yield from _even_grid_routes(geometry, axes, rtol)
    if has_points:
        if rtol:
            yield Route(_path("points.multiscale.MultiscaleSimplex", geometry, reservoir, rtol))
        yield Route(points)
    elif not (geometry.positions or geometry.metric or reservoir.share) and _seems_metric(geometry):
        yield Route(_path("bipartite.assumed_metric.AssumedMetric", geometry))
    yield Route(_path("bipartite.dense.DenseSimplex", geometry, reservoir, cancels=geometry.metric))


def _even_grid_routes(geometry: Geometry, axes: EvenAxes, rtol: float) -> Iterator[Route]:
    if axes.power == 1:
        if is_faithful(lattice := make_lattice(axes)):
            yield Route(_path("grid_flow.grid_simplex.GridSimplex", lattice))
        else:
            yield Route(_path("grid_flow.grid_simplex.OblongGridSimplex", geometry, lattice))
    elif weights := whole_weights(axes):  # unless too oblong for 64-bit costs
        if rtol:
            yield Route(
                _path("bipartite.squared_bounds.SquaredBlockBounds", geometry, weights, rtol)
            )
        yield Route(_path("bipartite.squared.ShieldedSimplex", geometry, weights))


def _line_routes(geometry: Geometry, reservoir: Reservoir) -> list[Route]:
    offer = geometry.positions
    if not offer or offer.norm == "sphere" or len(offer.long_axes) != 1 or reservoir.share:
        return []
    (axis,) = offer.long_axes
    if offer.norm == "squared":
        return [Route(_path("line.squared.MonotoneMatching", geometry, axis))]
    shared = Route(_path("line.line_flow.SharedRunningSums", axis))
    each_pair = Route(_path("line.line_flow.LineFlow", axis))
    return [shared, each_pair] if axis.period == math.inf else [each_pair]


def _flow_routes(geometry: Geometry, reservoir: Reservoir, rtol: float) -> Iterator[Route]:
    """For the cityblock cost, which on a line is also the Euclidean and the Chebyshev one."""
    offer, (price, share) = geometry.positions, reservoir
    if not offer or not offer.long_axes:
        return
    norms = ("sum",) if len(offer.long_axes) > 1 else ("sum", "euclidean", "largest")
    if offer.norm not in norms:
        return
    is_open = all(axis.period == math.inf for axis in offer.long_axes)
    if rtol and is_open and not share and math.prod(offer.shape) >= _LEAST_BRACKETED_PIXELS:
        yield Route(_path("grid_flow.bracketing.BlockBounds", offer, rtol))
    price = price if share == 1 else math.inf
    if (share or not geometry.even_axes) and price > 0 and whole_axes(offer, price)[1]:
        if share in (0, 1):
            yield Route(_path("grid_flow.network.edge_list_simplex.EdgeListSimplex", offer, price))
        elif not reservoir.price:
            yield Route(_path("grid_flow.network.partial.PenaltySearch", offer, share))


def _path(name: str, *arguments: object, **keywords: object) -> Callable[[], Algorithm]:
    module, _, kind = f"{__package__}.{name}".rpartition(".")
    return lambda: getattr(importlib.import_module(module), kind)(*arguments, **keywords)


def _has_like_steps(offer: Positions | None) -> bool:
    """Whether one scale of whole costs serves all axes. A long step would drown a short one."""
    if offer is None:
        return False
    axes = offer.long_axes
    steps = [axis.step * np.abs(np.diff(axis.positions)).mean() for axis in axes] or [1.0]
    return max(steps) <= min(steps) * _WIDEST_COST_RATIO ** (0.5 if offer.norm == "squared" else 1)


def _seems_metric(geometry: Geometry) -> bool:
    """Whether staying is free, and no detour in a fixed sample is a short cut."""
    (rows, columns), cost = geometry.sizes, geometry.between
    if rows != columns or cost(np.arange(rows), np.arange(rows)).any():
        return False
    start, via, end = np.random.default_rng(0).integers(rows, size=(3, _SAMPLED_TRIANGLES))
    return bool(np.all(cost(start, end) * (1 - 1e-14) - cost(start, via) <= cost(via, end)))
