"""How the cells of two divisions of one axis overlap, for resampling by area."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def overlap_lengths(new_edges: np.ndarray, old_edges: np.ndarray) -> "csr_array":
    """The sparse matrix (new cells, old cells) of the length that each pair of cells shares.

    The edges of either division may rise or fall, and the two need not cover the same stretch.
    Whole numbers as edges give exact lengths.
    """
    from scipy import sparse  # Importing it takes longer than reading most inputs.

    # Between two neighbouring cuts, the axis lies in one new cell and in one old cell.
    cuts = np.union1d(new_edges, old_edges)
    starts, lengths = cuts[:-1], np.diff(cuts).astype(float)
    new, old = _cells_from(starts, new_edges), _cells_from(starts, old_edges)
    shape = len(new_edges) - 1, len(old_edges) - 1
    shared = (new >= 0) & (new < shape[0]) & (old >= 0) & (old < shape[1])
    return sparse.csr_array((lengths[shared], (new[shared], old[shared])), shape)


def _cells_from(starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The number of the cell just above each of `starts`. It is out of range if there is none."""
    if edges[0] <= edges[-1]:
        return np.searchsorted(edges, starts, side="right") - 1
    return len(edges) - 1 - np.searchsorted(edges[::-1], starts, side="right")
