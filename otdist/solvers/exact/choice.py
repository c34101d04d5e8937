"""Which exact solver serves which cost. Only the one in use is imported."""

from otdist.solvers.cost import Cost
from otdist.solvers.exact.solver import ExactSolver


def exact_solver(cost: Cost) -> ExactSolver:
    # On a line, the Euclidean distance is the cityblock distance.
    on_a_line = sum(length > 1 for length in cost.shape) <= 1
    if cost.name == "cityblock" or (cost.name == "euclidean" and on_a_line):
        from otdist.solvers.exact.cityblock.solver import CityblockSolver

        return CityblockSolver(cost)
    if cost.name == "sqeuclidean":
        from otdist.solvers.exact.bipartite.squared import squared_solver

        return squared_solver(cost)
    from otdist.solvers.exact.bipartite.dense import DenseSolver

    return DenseSolver(cost)
