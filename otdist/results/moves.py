"""A transport plan as moves of mass between positions on a grid, summed up for a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

# A dense plan's entries below this share of their row's largest cannot be seen in a picture.
_VISIBLE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Moves:
    shape: tuple[int, ...]
    starts: np.ndarray  # (axes, moves), in pixels
    ends: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, plan: Any, shape: tuple[int, ...]) -> "Moves":
        """On the last two axes of `shape`: a volume is seen along its first."""
        if not sparse.issparse(plan):
            plan = plan * (plan >= _VISIBLE_SHARE * plan.max(axis=1, keepdims=True))
        entries = sparse.coo_array(plan)
        starts, ends = (np.array(np.unravel_index(flat, shape)[-2:]) for flat in entries.coords)
        return cls(shape[-2:], starts, ends, entries.data)

    def bundled(self, most_across: int) -> "Moves":
        """One mean move for each square of a coarser grid. Mass that stays takes no part."""
        side = -(-max(self.shape) // most_across)
        masses = self.masses * (self.starts != self.ends).any(axis=0)
        squares = np.ravel_multi_index(tuple(self.starts // side), self.shape)
        totals = np.bincount(squares, masses)
        moving = totals > 0

        def means(positions: np.ndarray) -> np.ndarray:
            sums = np.array([np.bincount(squares, masses * axis) for axis in positions])
            return sums[:, moving] / totals[moving]

        return Moves(self.shape, means(self.starts), means(self.ends), totals[moving])
