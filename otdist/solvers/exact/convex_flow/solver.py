"""The entry point of the convex flow solver."""

import numpy as np

from otdist.distance.geometry.offers import Axis
from otdist.solvers.exact.convex_flow.claim import Claims

TO_OPTIMUM = 0  # as a number of blocks


class FlowSolver:
    """Work arrays for the pairs of one grid of two axes, each at least 2 long, rising and open.

    `largest_frame` is the argument for `new_claims`.
    """

    largest_frame: tuple[int, int]

    def __init__(self, axes: tuple[Axis, Axis]) -> None: ...

    def solve(
        self, images: tuple[np.ndarray, np.ndarray], pairs: np.ndarray, blocks: int, claims: Claims
    ) -> None:
        """Write a claim for each pair, in order.

        `images` are the rows and the columns: C-ordered flat float64 images, each of total 1. Each
        pair is three int64 (i, j, swapped): `rows[i]` is the source and `columns[j]` the target,
        or the reverse if swapped. The caller picks that order, so that values are symmetric.

        With `blocks` other than `TO_OPTIMUM`, the finish is left out, and the finest level gets
        that many blocks of iterations (try 2, then 5, then 15). Each call starts afresh. Pairs too
        sparse or too thin for this solver come back with `solved` unset.
        """
