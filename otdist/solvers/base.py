"""What every solver provides."""

from abc import ABC, abstractmethod

import numpy as np

from otdist.solvers.result import PairValues, Result


class Solver(ABC):
    """Built by `Method.bind`, for one geometry.

    Masses are flat, C-ordered, writable float64 arrays that sum to 1, and are never modified.
    One instance serves one thread, so it may keep work arrays between calls. Building one is
    quick, and refuses with an `InputError` a cost that cannot fit in memory.
    """

    # The fewest pairs that `solve_pairs` needs to run at full speed.
    least_batch = 1

    @abstractmethod
    def solve(self, a: np.ndarray, b: np.ndarray) -> Result:
        """One pair, with its bounds and its plan."""

    @abstractmethod
    def solve_pairs(self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray) -> PairValues:
        """`rows[i]` against `columns[j]` for each (i, j) of `pairs`, an int64 array (count, 2).

        A pair's value depends on no other pair, to the bit. Under `debias` it is the regularised
        cost W(a, b), from which the caller takes the images' own terms.
        """
