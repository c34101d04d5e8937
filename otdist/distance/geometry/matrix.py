"""A user's own matrix of costs. Its pixels have an order, but no positions."""

import math
from dataclasses import dataclass

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import Shape
from otdist.util.errors import InputError
from otdist.util.options import option

_METRIC_SLACK = 1e-6  # a matrix may have been rounded to float32


def _real_array(name: str, value: object) -> np.ndarray:
    try:
        return np.asarray(value).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is a {type(value).__name__}. Use the name of a cost, such as cityblock, "
            "or a dense matrix of real numbers."
        ) from None


@dataclass(frozen=True, eq=False)
class CostMatrix(Geometry):
    name = "matrix"
    measure = "its entry in the given costs"

    cost: np.ndarray = option("The matrix.", _real_array, default=())

    @classmethod
    def refusal_of(cls, option: str) -> str:
        return f"{option} has no meaning with a cost matrix. Build it into the matrix instead."

    def require_fit(self, column_shape: Shape) -> None:
        sizes = math.prod(self.shape), math.prod(column_shape)
        if np.shape(self.cost) != sizes:
            raise InputError(
                f"The cost matrix has shape {np.shape(self.cost)}, but the images need {sizes}: "
                "a row for each pixel of the first, a column for each pixel of the second."
            )
        if len(bad := np.argwhere(~(np.isfinite(self.cost) & (self.cost >= 0)))):
            row, column = bad[0]
            raise InputError(
                f"The cost matrix holds {self.cost[row, column]} at [{row}, {column}]. Costs must "
                "be finite and not negative; to discourage a move, give it a large finite cost."
            )

    def why_no_metric(self) -> str | None:
        from scipy.spatial.distance import pdist, squareform

        cost = self.cost
        if cost.shape != cost.T.shape or cost.diagonal().any():
            return "the cost matrix is not square with a diagonal of zeros"
        # Under a metric, and only there, rows i and j differ by at most the cost between i and j.
        excess = squareform(pdist(cost, "chebyshev")) - cost
        row, column = np.unravel_index(excess.argmax(), cost.shape)
        if excess[row, column] <= _METRIC_SLACK * self.usual_cost:
            return None
        return f"the cost matrix breaks symmetry or the triangle inequality at [{row}, {column}]"

    @property
    def sizes(self) -> tuple[int, int]:
        return self.cost.shape[0], self.cost.shape[1]

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.cost[sources, targets]

    def matrix(self) -> np.ndarray:
        return self.cost

    def coarser(self, factor: int) -> "CostMatrix":
        costs = self.cost[::factor, ::factor]
        return CostMatrix(costs.shape[:1], costs)
