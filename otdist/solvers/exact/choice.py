"""Which paths serve which geometry, by its offers. A path is imported when it is first used."""

import importlib
from collections.abc import Callable, Iterator

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import EvenAxes, Positions
from otdist.distance.mass.base import NO_RESERVOIR, Reservoir
from otdist.solvers.exact.bipartite.weights import whole_weights
from otdist.solvers.exact.cityblock.lattice import is_faithful, make_lattice
from otdist.solvers.exact.path import Path, Route
from otdist.solvers.exact.solver import ExactSolver
from otdist.solvers.exact.sparseness import sparse_pairs

_SAMPLED_TRIANGLES = 4096
_WIDEST_COST_RATIO = 1e4  # between single steps along two axes


def exact_solver(
    geometry: Geometry, reservoir: Reservoir = NO_RESERVOIR, rtol: float = 0.0
) -> ExactSolver:
    return ExactSolver(list(_routes(geometry, reservoir, rtol)), rtol)


def _routes(geometry: Geometry, reservoir: Reservoir, rtol: float) -> Iterator[Route]:
    axes = None if reservoir.share else _even_axes(geometry)
    points = _path("points.path.PointsPath", geometry, reservoir)
    has_points = _has_like_steps(geometry.positions)
    if has_points and axes and (is_sparse := sparse_pairs(axes)):
        yield Route(points, is_sparse, may_fail=True)
    if axes and axes.power == 1:
        if is_faithful(lattice := make_lattice(axes)):
            yield Route(_path("cityblock.path.FlowPath", lattice))
        else:
            yield Route(_path("cityblock.path.OblongFlowPath", geometry, lattice))
    elif axes and (weights := whole_weights(axes)):  # unless too oblong for 64-bit costs
        yield Route(_path("bipartite.squared.SquaredGridPath", geometry, weights))
    else:
        if has_points:
            if rtol:
                near = _path("points.path.PointsPath", geometry, reservoir, rtol)
                yield Route(near, may_fail=True)
            yield Route(points, may_fail=True)
        elif not (geometry.metric or reservoir.share) and _seems_metric(geometry):
            yield Route(
                _path("bipartite.seeming_metric.SeemingMetricPath", geometry), may_fail=True
            )
        yield Route(
            _path("bipartite.dense.DensePath", geometry, reservoir, cancels=geometry.metric)
        )


def _path(name: str, *arguments: object, **keywords: object) -> Callable[[], Path]:
    module, _, kind = f"{__package__}.{name}".rpartition(".")
    return lambda: getattr(importlib.import_module(module), kind)(*arguments, **keywords)


def _even_axes(geometry: Geometry) -> EvenAxes | None:
    """On an even line, every norm but the squared one is the cityblock cost."""
    line, positions = geometry.layout, geometry.positions
    if line and line.is_line and positions and positions.norm in ("euclidean", "largest"):
        return EvenAxes(line.shape, line.spacing, power=1)
    return geometry.even_axes


def _has_like_steps(offer: Positions | None) -> bool:
    """Whether one scale of whole costs serves all axes. A long step would drown a short one."""
    if offer is None:
        return False
    axes = [axis for axis in offer.axes if len(axis.positions) > 1]
    steps = [axis.step * np.abs(np.diff(axis.positions)).mean() for axis in axes] or [1.0]
    return max(steps) <= min(steps) * _WIDEST_COST_RATIO ** (0.5 if offer.norm == "squared" else 1)


def _seems_metric(geometry: Geometry) -> bool:
    """Whether staying is free, and no detour in a fixed sample is a short cut."""
    (rows, columns), cost = geometry.sizes, geometry.between
    if rows != columns or cost(np.arange(rows), np.arange(rows)).any():
        return False
    start, via, end = np.random.default_rng(0).integers(rows, size=(3, _SAMPLED_TRIANGLES))
    return bool(np.all(cost(start, end) * (1 - 1e-14) - cost(start, via) <= cost(via, end)))
