"""The exact paths for the cityblock cost on an even grid."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import NO_RESERVOIR
from otdist.memory import require_memory
from otdist.solvers.exact.bipartite.path import PlanPath, sparse_plan
from otdist.solvers.exact.cityblock.duals import solve_with_potentials, write_true_heights
from otdist.solvers.exact.cityblock.lattice import Lattice
from otdist.solvers.exact.cityblock.plan import Moves, find_moves
from otdist.solvers.exact.cityblock.simplex import new_workspace, solve_each
from otdist.solvers.exact.path import Pairs, Path, PlanBuilder, Potentials
from otdist.solvers.exact.proof.plans import Plans
from otdist.solvers.exact.proof.verdict import new_verdicts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BYTES_PER_PIXEL = 170


class FlowPath(Path):
    """A network simplex on the graph of neighbouring pixels. Time is about linear in the pixels."""

    def __init__(self, lattice: Lattice) -> None:
        pixels = lattice.size[0] * lattice.size[1] * lattice.size[2]
        require_memory(
            _BYTES_PER_PIXEL * pixels,
            f"A pair of images of {pixels:,} pixels",
            "Make them smaller (resize).",
        )
        self.lattice, self.space = lattice, new_workspace(lattice)

    def prove(self, pairs: Pairs) -> np.ndarray:
        verdicts = new_verdicts(len(pairs))
        solve_each(pairs.rows, pairs.columns, pairs.indices, self.lattice, self.space, verdicts)
        return verdicts

    def prove_with_potentials(self, pairs: Pairs) -> Potentials:
        verdicts, f = new_verdicts(len(pairs)), np.empty((len(pairs), pairs.rows.shape[1]))
        solve_with_potentials(
            pairs.rows, pairs.columns, pairs.indices, self.lattice, self.space, verdicts, f
        )
        return verdicts, f, -f

    def prove_with_plan(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, PlanBuilder]:
        return self.prove(Pairs.one(a, b)), functools.partial(_solve_for_plan, self.lattice, a, b)

    def moves(self, a: np.ndarray, b: np.ndarray) -> tuple[Moves, int]:
        """Of the mass that does not stay where it is; and the number of pivots."""
        pivots = self.prove(Pairs.one(a, b))["pivots"][0]
        return find_moves(a, b, self.lattice, self.space), pivots


class OblongFlowPath(PlanPath):
    """For spacings so unlike that whole weights blur them. Its flows are checked as plans."""

    def __init__(self, geometry: Geometry, lattice: Lattice) -> None:
        self._flows = FlowPath(lattice)
        super().__init__(geometry, NO_RESERVOIR)

    def write_plans(self, pairs: Pairs, part: slice, plans: Plans, pivots: np.ndarray) -> None:
        lattice, space = self._flows.lattice, self._flows.space
        by_node, f = np.empty(len(space.tree.parent)), np.empty(pairs.rows.shape[1])
        for pair, (row, column) in enumerate(pairs.indices[part]):
            a, b = pairs.rows[row], pairs.columns[column]
            moves, pivots[pair] = self._flows.moves(a, b)
            write_true_heights(a, b, lattice, space, by_node, f)
            plans.ends[pair + 1] = plans.ends[pair] + len(moves.mass)
            for field, values in zip(plans[1:], (*moves, -f[moves.target]), strict=True):
                field[plans.ends[pair] : plans.ends[pair + 1]] = values


def _solve_for_plan(lattice: Lattice, a: np.ndarray, b: np.ndarray) -> csr_array:
    """Solving again is cheaper than having every result keep a tree."""
    return sparse_plan(FlowPath(lattice).moves(a, b)[0], np.minimum(a, b), (len(a), len(b)))
