"""Which exact solver serves which geometry, by its offers. Only the one in use is imported."""

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import EvenAxes
from otdist.solvers.exact.solver import ExactSolver


def exact_solver(geometry: Geometry) -> ExactSolver:
    axes, grid = geometry.even_axes, geometry.euclidean_grid
    if grid and grid.is_line:  # where the Euclidean distance is the cityblock distance
        axes = EvenAxes(grid.shape, grid.spacing, power=1)
    if axes and axes.power == 1:
        from otdist.solvers.exact.cityblock.solver import CityblockSolver

        return CityblockSolver(axes)
    if axes and axes.power == 2:
        from otdist.solvers.exact.bipartite.squared import SquaredGridSolver
        from otdist.solvers.exact.bipartite.weights import whole_weights

        if weights := whole_weights(axes):  # unless the pixels are too oblong for 64-bit costs
            return SquaredGridSolver(axes, weights)
    from otdist.solvers.exact.bipartite.dense import DenseSolver

    return DenseSolver(geometry)
