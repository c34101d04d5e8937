"""A short cut for a cost matrix that seems to be a metric, though nothing guarantees it."""

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import NO_RESERVOIR
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.bipartite.dense import DenseSimplex
from otdist.solvers.exact.proof.c_transform import transform_rows
from otdist.solvers.exact.proof.plans import ClaimedPlans, new_plans

_RELATIVE_GAP = 1e-11  # tighter than a proof needs, since the whole problem is at hand


class AssumedMetric(DenseSimplex):
    """Leaves the mass that both images share in place, and solves only for the rest.

    The proof sees the whole pair, so it fails if some detour is cheaper than the direct move.
    """

    finds_optimum = False

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry, NO_RESERVOIR, cancels=True)

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        moving = new_plans(len(pivots), len(plans.amount))
        super().write_plans(pairs, part, moving, pivots)
        targets = self.duals_by_pixel(moving)[:, :-1]
        f = transform_rows(self.problem.costs, targets, targets.shape[1], of_targets=True)
        for pair, (row, column) in enumerate(pairs.indices[part]):
            moves = slice(moving.ends[pair], moving.ends[pair + 1])
            source, target, amount = (field[moves] for field in moving[1:4])
            shared = np.minimum(pairs.rows[row], pairs.columns[column])
            shared[source[source == target]] = 0.0  # equal images have their whole plan already
            stays = np.flatnonzero(shared)
            source, target = np.concatenate([source, stays]), np.concatenate([target, stays])
            whole = source, target, np.concatenate([amount, shared[stays]]), -f[pair, target]
            plans.ends[pair + 1] = plans.ends[pair] + len(source)
            for field, values in zip(plans[1:], whole, strict=True):
                field[plans.ends[pair] : plans.ends[pair + 1]] = values

    def check(self, pairs: Pairs, part: slice, plans: ClaimedPlans) -> np.ndarray:
        verdicts = super().check(pairs, part, plans)
        verdicts["proved"] &= verdicts["lower"] >= (1 - _RELATIVE_GAP) * verdicts["value"]
        return verdicts
