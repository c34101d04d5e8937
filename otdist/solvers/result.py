"""What a solver returns: for one pair, and for many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Result:
    """The transport between one pair of images."""

    value: float  # the transport cost ⟨C, P⟩, in the cost's units
    converged: bool
    iterations: int  # of the solver's own kind: pivots, fits, line updates
    marginal_error: float  # ℓ1 error of both marginals of the plan
    lower: float  # proven bounds on the exact optimum
    upper: float
    _build_plan: Callable[[], Any] = field(repr=False, compare=False)
    # Under `trace=True`: a record array of the solver's course, with a row for each look at it.
    trace: np.recarray | None = field(default=None, repr=False, compare=False)

    def plan(self) -> Any:
        """Mass moved from each pixel of `a` (rows) to each pixel of `b` (columns), in C order.

        A SciPy sparse array from the exact solver, a NumPy array from the entropic ones.
        It is built on each call.
        """
        return self._build_plan()


class PairValues(NamedTuple):
    """Arrays of one shape, with an entry for each pair."""

    value: np.ndarray
    converged: np.ndarray
    lower: np.ndarray | None = None  # under `epsilon` or `rtol` only
